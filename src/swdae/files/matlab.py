"""A MATLAB model, put in the shape of a TOML one."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy

from swdae._errors import SwdaeError, listing, unknown, warn
from swdae._text import PathLike
from swdae.captures.binary.containers import read_mat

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
    names = [str(k + 1) for k in range(count)]
    if "modes" in variables:
        names = _words(variables["modes"])
    for letter, pages in stacks.items():
        if len(pages) not in (1, len(names)):
            raise SwdaeError(f"{path}: {letter} has {len(pages)} matrices, but there are {len(names)} modes.")
    if len(set(names)) < len(names):
        raise SwdaeError(
            f"{path}: modes must name each mode once. Put the order of a schedule in the variable sequence."
        )
    modes = {}
    for k, name in enumerate(names):
        matrices = {letter: pages[k % len(pages)] for letter, pages in stacks.items()}
        modes[name] = {letter: matrix for letter, matrix in matrices.items() if 0 not in np.shape(matrix)}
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
        document["switching"] = _switching(variables, names)
    return document


def _switching(variables: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Read the schedule, whose sequence may give the modes by name or by number."""
    sequence = names
    if "sequence" in variables:
        by_number = {str(k + 1): name for k, name in enumerate(names)} | {name: name for name in names}
        sequence = [by_number.get(word, word) for word in _words(variables["sequence"])]
    word = "".join(_words(variables.get("periodic", 0))).lower()
    periodic = {"1": True, "true": True, "0": False, "false": False, "": False}.get(word, word)
    return {"modes": sequence, "durations": np.ravel(variables["durations"]), "periodic": periodic}


def _pages(value: Any) -> list[Any]:
    if scipy.sparse.issparse(value):
        return [value]
    if value.dtype == object:
        return list(value.ravel(order="F"))
    if value.ndim == 3:
        return list(np.moveaxis(value, 2, 0))
    return [value]


def _words(value: Any) -> list[str]:
    """Read a cell array of text, a character matrix, or whole numbers."""
    return [_word(np.asarray(cell)) for cell in np.ravel(value, order="F")]


def _word(cell: Any) -> str:
    if cell.size == 1:
        cell = cell.item()
    if isinstance(cell, float):
        return f"{cell:g}"
    return str(cell).strip()
