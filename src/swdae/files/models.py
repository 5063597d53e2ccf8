"""Models given as matrices, in TOML or MATLAB files."""

import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from swdae._arrays import Array, frozen
from swdae._errors import SwdaeError
from swdae._names import match_name
from swdae._quantities import parse_quantity
from swdae._text import PathLike, read_text
from swdae.files.matlab import read_mat_model, suggesting_ignore
from swdae.files.schedules import in_modes_of
from swdae.model.driving.sources import PiecewiseLinear, Sine
from swdae.model.modes.mode import Mode
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, state_vector

FORMAT = 1
_MOST_BYTES = 2**28
_KEYS = ("format", "title", "states", "inputs", "outputs", "input_values", "initial_state", "modes", "switching")
_SINE = ("amplitude", "frequency", "phase", "offset", "delay", "damping")
_LINES = ("time", "values", "hold", "period")


@dataclass(frozen=True, eq=False)
class Model:
    """What a model file holds. The schedule and the initial state are None if it gives none."""

    system: SwitchedSystem
    switching: Switching | None
    initial_state: Array | None


def read_model(path: PathLike, *, ignore: Iterable[str] | None = None) -> Model:
    """Read a .toml or .mat model. `ignore` names variables of a .mat file that are no part of it."""
    check_ignorable(path, ignore)
    if _is_mat(path):
        if isinstance(ignore, str):
            ignore = [ignore]
        ignored = list(ignore or ())
        with suggesting_ignore(path):
            document = read_mat_model(path, ignored)
            with _within(str(path)):
                return _model(document)
    try:
        document = tomllib.loads(read_text(path, _MOST_BYTES).replace("\u00a0", " "))
    except SwdaeError:
        raise
    except (ValueError, RecursionError) as error:
        raise SwdaeError(f"{path}: this is not valid TOML: {error}.") from None
    with _within(str(path)):
        return _model(document)


def check_ignorable(model: Any, ignore: Iterable[str] | None) -> None:
    """Refuse to ignore variables of a model that has none."""
    if ignore and not _is_mat(model):
        raise SwdaeError("--ignore leaves out variables of a .mat file, but this model is not one.")


def _is_mat(model: Any) -> bool:
    return isinstance(model, str | os.PathLike) and Path(model).suffix.lower() == ".mat"


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except SwdaeError as error:
        raise SwdaeError(f"{place}: {error}") from None


def _table(value: Any, keys: tuple[str, ...] | None, needed: tuple[str, ...] = (), kind: str = "key") -> dict[str, Any]:
    """Check a table's keys, whatever their letter case."""
    if not isinstance(value, Mapping):
        raise SwdaeError(f"expected a table, not {str(value)[:40]!r}.")
    table = dict(value)
    if keys is not None:
        table = {match_name(key, keys, kind): entry for key, entry in value.items()}
    if len(table) < len(value):
        raise SwdaeError(f"a {kind} comes twice, in different letter cases.")
    for key in needed:
        if key not in table:
            raise SwdaeError(f"the key {key!r} is missing.")
    return table


def _numbers(value: Any, name: str) -> Any:
    """Read numbers that are written as text: fractions like "1/3", or with a prefix like "22u"."""
    if isinstance(value, list):
        return [_numbers(entry, name) for entry in value]
    if isinstance(value, bool | dict):
        raise SwdaeError(f"{name} must hold numbers, not {str(value)[:40]}.")
    if not isinstance(value, str):
        return value
    top, slash, bottom = value.partition("/")
    numerator = Fraction(repr(parse_quantity(top, name)))
    if not slash:
        return numerator
    denominator = Fraction(repr(parse_quantity(bottom, name)))
    if not denominator:
        raise SwdaeError(f"{name}: {value!r} divides by zero.")
    return numerator / denominator


def _model(document: Mapping[str, Any]) -> Model:
    version = next((value for key, value in document.items() if key.lower() == "format"), FORMAT)
    if str(version).strip() not in (str(FORMAT), f"{FORMAT}.0"):
        raise SwdaeError(f"format is {version!r}, but this version of swdae reads format {FORMAT}.")
    document, modes = _table(document, _KEYS, ("modes",)), {}
    for name, entry in _table(document["modes"], None).items():
        with _within(f"mode {name!r}"):
            matrices = _table(entry, (*"EABCD", "tolerance"), ("A",))
            modes[name] = Mode(**{key: _numbers(value, key) for key, value in matrices.items()})
    names = [document.get(key) for key in ("states", "inputs", "outputs")]
    bare, values = SwitchedSystem(modes, *names), {}
    with _within("input_values"):
        for name, value in _table(document.get("input_values", {}), bare.inputs, kind="input").items():
            values[name] = _source(value, name)
    system = SwitchedSystem(bare.modes, *names, input_values=values)
    switching = initial = None
    if "switching" in document:
        with _within("switching"):
            switching = _switching(document["switching"], ("periodic", "lead_in", "start"))
        switching = in_modes_of(system, switching, "switching")
    if (given := document.get("initial_state")) is not None:
        if isinstance(given, Mapping):
            given = {name: _numbers(value, name) for name, value in _table(given, system.states, kind="state").items()}
        else:
            given = _numbers(given, "initial_state")
        initial = frozen(state_vector(system, given, "initial_state"))
    return Model(system, switching, initial)


def _source(value: Any, name: str) -> Any:
    if not isinstance(value, Mapping):
        return _numbers(value, name)
    with _within(name):
        keys = _table(value, _SINE + _LINES).keys()
        if keys & {"time", "values"}:
            return PiecewiseLinear(**_fields(value, _LINES))
        return Sine(**_fields(value, _SINE))


def _fields(value: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    """Read a source's table, which needs the first two `keys`."""
    fields = _table(value, keys, keys[:2])
    for key, entry in fields.items():
        if key != "hold":
            fields[key] = _numbers(entry, key)
    return fields


def _switching(value: Any, optional: tuple[str, ...]) -> Switching:
    table = _table(value, ("modes", "durations", *optional), ("modes", "durations"))
    lead_in = None
    if "lead_in" in table:
        lead_in = _switching(table["lead_in"], ())
    durations, start = _numbers(table["durations"], "durations"), _numbers(table.get("start", 0.0), "start")
    return Switching(table["modes"], durations, table.get("periodic", False), lead_in=lead_in, start=start)
