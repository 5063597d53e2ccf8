"""A MATLAB model, put in the shape of a TOML one."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse

from swdae._errors import SwdaeError, listing, unknown, warn
from swdae._text import PathLike
from swdae.captures.containers import read_mat

_BLAMED = re.compile(r"\b([EBCD]|modes|states|inputs|outputs) (?:has|must) |names for the (states|inputs|outputs)")
"""Finds the optional variable that an error is about."""


@contextmanager
def suggesting_ignore(path: PathLike) -> Iterator[None]:
    """Add to an error about an optional variable that it can be left out."""
    try:
        yield
    except SwdaeError as error:
        blamed = _BLAMED.search(str(error).removeprefix(str(path)))
        if not blamed:
            raise
        name = blamed[1] or blamed[2]
        raise SwdaeError(
            f"{error} If the variable {name} is no part of the model, leave it out with --ignore {name}, or "
            f'ignore=["{name}"] in Python.'
        ) from None


def read_mat_model(path: PathLike, ignore: Sequence[str] = ()) -> dict[str, Any]:
    """Read E, A, B, C and D as cell arrays, as 3-D arrays with the mode last, or as one matrix for all modes."""
    variables = read_mat(path)
    for name in ignore:
        if name not in variables:
            raise unknown("variable", name, variables, f"{path}: --ignore")
    variables = {name: value for name, value in variables.items() if name not in ignore}
    if "A" not in variables:
        raise SwdaeError(f"{path}: there is no variable A. The file has: {listing(variables)}.")
    for letter in "EBCD":
        if letter.lower() in variables and letter not in variables and letter not in ignore:
            warn(f"{path}: the variable {letter.lower()} is not used. If it is the model's {letter}, rename it.")
    stacks = {letter: _pages(variables[letter]) for letter in "EABCD" if letter in variables}
    count = max(map(len, stacks.values()))
    names = _words(variables["modes"]) if "modes" in variables else [str(k + 1) for k in range(count)]
    for letter, pages in stacks.items():
        if len(pages) not in (1, len(names)):
            raise SwdaeError(f"{path}: {letter} has {len(pages)} matrices, but there are {len(names)} modes.")
    if len(set(names)) < len(names):
        raise SwdaeError(
            f"{path}: modes must name each mode once. Put the order of a schedule in the variable sequence."
        )
    modes = {
        name: {
            letter: pages[k % len(pages)]
            for letter, pages in stacks.items()
            if 0 not in np.shape(pages[k % len(pages)])
        }
        for k, name in enumerate(names)
    }
    document: dict[str, Any] = {"modes": modes}
    document |= {key: _words(variables[key]) for key in ("states", "inputs", "outputs") if key in variables}
    if "initial_state" in variables:
        document["initial_state"] = np.ravel(variables["initial_state"])
    if "input_values" in variables:
        values = np.ravel(variables["input_values"])
        inputs = document.get("inputs", [f"u{k + 1}" for k in range(len(values))])
        if len(inputs) != len(values):
            raise SwdaeError(f"{path}: there are {len(inputs)} inputs, but {len(values)} input_values.")
        document["input_values"] = dict(zip(inputs, values, strict=True))
    if "durations" in variables:
        by_number = {str(k + 1): name for k, name in enumerate(names)} | {name: name for name in names}
        sequence = (
            [by_number.get(word, word) for word in _words(variables["sequence"])] if "sequence" in variables else names
        )
        word = "".join(_words(variables.get("periodic", 0))).lower()
        periodic = {"1": True, "true": True, "0": False, "false": False, "": False}.get(word, word)
        document["switching"] = {"modes": sequence, "durations": np.ravel(variables["durations"]), "periodic": periodic}
    return document


def _pages(value: Any) -> list[Any]:
    if scipy.sparse.issparse(value):
        return [value]
    if value.dtype == object:
        return list(value.ravel(order="F"))
    return list(np.moveaxis(value, 2, 0)) if value.ndim == 3 else [value]


def _words(value: Any) -> list[str]:
    """Read a cell array of text, a character matrix, or whole numbers."""
    cells = [cell.item() if np.size(cell) == 1 else cell for cell in map(np.asarray, np.ravel(value, order="F"))]
    return [f"{cell:g}" if isinstance(cell, float) else str(cell).strip() for cell in cells]
