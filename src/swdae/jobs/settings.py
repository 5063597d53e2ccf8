"""The options that describe a board and its capture, and how those given by name are read."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from swdae._arrays import real_number, whole_number
from swdae._errors import SwdaeError, unknown
from swdae._names import find_name, match_name
from swdae._quantities import parse_quantity
from swdae._text import PathLike
from swdae.circuits.values import read_number
from swdae.model.given import Deviations, Timings
from swdae.model.impulses import Impulses
from swdae.model.schedules.sampling import Phases
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, physics_of
from swdae.model.unknowns.named import UnknownNames
from swdae.options.given import Names, NumbersByName, Orders, Pairs, Quantity, Ranges, Unknowns
from swdae.options.table import METHODS, STARTS

if TYPE_CHECKING:
    from swdae.captures.capture import CaptureLike

_LONGEST_LAG = 100
"""In periods. A timer's shadow register makes one or two, and a slow control task some tens."""

GateColumns = Timings | Pairs
"""With a capture, a gate may be a column too."""
SwitchingLike = Switching | PathLike
ImpulsesLike = Impulses | PathLike


@dataclass(frozen=True, eq=False)
class Extent:
    """What a board will meet: the course of a log that it runs `over`, or the `range` of some values."""

    over: "CaptureLike | None" = None
    range: Ranges | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Extent":
        """Take these from a call's arguments."""
        return cls(arguments.get("over"), arguments.get("range"))

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """Read ``NAME=LOW:HIGH``, or a mapping to ``"LOW:HIGH"`` or to a pair."""
        given = self.range
        if not isinstance(given, Mapping):
            given = {name.strip(): ends for name, _, ends in (text.partition("=") for text in names_in(given))}
        return {str(name): _ends(f"--range {name}", ends) for name, ends in given.items()}


def _ends(place: str, ends: object) -> tuple[float, float]:
    if isinstance(ends, str):
        ends = ends.split(":")
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise SwdaeError(f"{place}: give its lowest and its highest value, like duty=0.1:0.9.")
    low, high = (read_number(each, place) for each in ends)
    if low > high:
        raise SwdaeError(f"{place}: the lower end comes first, but {low:g} is above {high:g}.")
    return low, high


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """A board and its capture. Each field is a keyword of `estimate_capture`."""

    measure: Pairs | None = None
    gates: GateColumns | None = None
    probe: Names | None = None
    compare: Pairs | None = None
    need: Mapping[str, Quantity] | None = None
    method: str = "kalman"
    tolerance: NumbersByName | None = None
    start: str = "auto"
    switching: SwitchingLike | None = None
    infer: Names | None = None
    dwell: float = 0.0
    clock: float | None = None
    gate_threshold: float | None = None
    gate_hysteresis: float | None = None
    gate_delay: float = 0.0
    inputs: Pairs | None = None
    hold: bool = False
    scale: NumbersByName | None = None
    offset: NumbersByName | None = None
    shift: float | None = None
    between: tuple[float | None, float | None] = (None, None)
    decimate: int = 1
    interval: float | None = None
    run: int | None = None
    impulses: ImpulsesLike | None = None
    spike_width: float | None = None
    unknown: Unknowns | None = None
    harmonics: Orders | None = None
    initial: NumbersByName | None = None
    noise: Deviations | None = None
    initial_std: Deviations | None = None
    process_noise: Deviations | None = None
    impulse_noise: Deviations | None = None
    outliers: float | None = None
    window: int | None = None
    delay: float | None = None
    duty: Pairs | None = None
    command: Pairs | None = None
    duty_lag: int = 0
    loads: int | None = None
    sample: Phases | None = None
    every: int = 1
    average: float | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any], *namesakes: str) -> "Settings":
        """Take those of a call's arguments that are settings. Its `namesakes` of settings mean something else."""
        names = cls.__dataclass_fields__.keys() - set(namesakes)
        return cls(**{name: value for name, value in arguments.items() if name in names})

    def __post_init__(self) -> None:
        for kind, value, known in (("method", self.method, METHODS), ("start", self.start, STARTS)):
            if value not in known:
                raise unknown(kind, value, known)
        if not isinstance(self.between, tuple | list | np.ndarray) or len(self.between) != 2:
            raise SwdaeError(f"between must be a pair of times, either of which may be None, not {self.between!r}.")
        if whole_number(self.duty_lag, "--duty-lag", 0) > _LONGEST_LAG:
            raise SwdaeError(f"--duty-lag {self.duty_lag} is above the limit of {_LONGEST_LAG} periods.")
        if self.loads is not None and whole_number(self.loads, "--loads", 1) > 2:
            raise SwdaeError(f"--loads {self.loads}: a timer loads its commands once or twice in a period.")
        if twice := [name for name in pairs_in(self.duty) if find_name(name, pairs_in(self.command))]:
            raise SwdaeError(f"{twice[0]} is both a --duty and a --command, so leave out one of them.")
        limits_in(self.need)
        if self.impulses is not None and self.spike_width is not None:
            raise SwdaeError("Give --impulses or --spike-width, not both.")
        if self.start in ("steady", "rest") and self.initial_std:
            raise SwdaeError(f"--start {self.start} fixes the first state, so leave out --initial-std.")

    @property
    def commands(self) -> dict[str, str]:
        """The column of all that the firmware sets: the duties, and then the other commands."""
        return pairs_in(self.duty) | pairs_in(self.command)

    @property
    def wanted(self) -> UnknownNames:
        """The unknowns that are to be states."""
        return UnknownNames.read(unknowns_in(self.unknown), self.harmonics)

    @property
    def tables(self) -> list[Path]:
        """The files of switching and of impulses that are to be read."""
        return [Path(each) for each in (self.switching, self.impulses) if isinstance(each, str | os.PathLike)]

    @property
    def describe_a_log(self) -> bool:
        """Whether the options say that the samples are a firmware's, and not a scope's."""
        return bool(self.commands or self.sample is not None)


def names_in(given: Iterable[object] | None) -> list[str]:
    """Accept one name, several, or none."""
    if given is None:
        return []
    if isinstance(given, str):
        return [given]
    return [str(name) for name in given]


def limits_in(need: Mapping[str, Quantity] | None) -> dict[str, float]:
    """Read the largest error that will do, by signal."""
    if need and (not isinstance(need, Mapping) or "*" in need):
        raise SwdaeError("--need: name the signal whose error is limited, like i(L1)=0.5.")
    limits = {name: read_number(given, f"--need {name}") for name, given in (need or {}).items()}
    for name, limit in limits.items():
        if limit <= 0:
            raise SwdaeError(f"--need {name}: the error must be positive, not {limit:g}.")
    return limits


def movements_in(given: Unknowns | None) -> dict[str, tuple[float, float] | None]:
    """Read ``NAME`` or ``NAME=SIZE/TIME``, or a mapping to ``"SIZE/TIME"``, to a pair or to None."""
    if not isinstance(given, Mapping):
        parts = [text.partition("=") for text in names_in(given)]
        given = {name.strip(): movement or None for name, _, movement in parts}
    return {str(name): _movement(str(name), movement) for name, movement in given.items()}


def unknowns_in(given: Unknowns | None) -> dict[str, float | None]:
    """Give each unknown's drift, per square root of a second: that of a random walk which moves by SIZE in TIME."""
    movements = movements_in(given)
    drifts = {name: float(each[0] / np.sqrt(each[1])) for name, each in movements.items() if each}
    return dict.fromkeys(movements) | drifts


def drifts_in(unknown: Unknowns | None, system: SwitchedSystem) -> dict[str, float]:
    """Give the process noise of those unknowns whose movement was said, by state. A sine's two parts move alike."""
    moving = {name: drift for name, drift in unknowns_in(unknown).items() if drift is not None}
    found = by_name(moving, system.states, "--unknown", "unknown")
    unknowns = physics_of(system).unknowns
    return {name: found.get(each.leader, each.drift) for name, each in unknowns.items() if each.drift} | found


def _movement(name: str, movement: object) -> tuple[float, float] | None:
    if movement is None:
        return None
    place = f"--unknown {name}"
    if isinstance(movement, str):
        movement = [parse_quantity(word, place) for word in movement.split("/")]
    if not isinstance(movement, list | tuple) or len(movement) != 2:
        raise SwdaeError(f"{place}: say how far it may move and in what time, like {name}=3/1m.")
    size, time = (real_number(each, place) for each in movement)
    if size < 0 or time <= 0:
        raise SwdaeError(f"{place}: the size must not be negative, and the time must be positive.")
    return size, time


def pairs_in(given: Any) -> dict[str, Any]:
    """Accept a mapping from names to columns, or names that are their columns' names too."""
    if not isinstance(given, Mapping):
        return {name: name for name in names_in(given)}
    pairs = {}
    for name, column in given.items():
        if isinstance(column, int) and not isinstance(column, bool):
            column = str(column)
        pairs[str(name)] = column
    return pairs


def by_name(
    given: Deviations | None, names: Iterable[str] | Mapping[str, str], option: str, kind: str
) -> dict[str, Any]:
    """Read values by name. One alone, or under "*", serves for the rest. A mapping gives names a meaning."""
    if not isinstance(names, Mapping):
        names = {name: name for name in names}
    if given is None:
        return {}
    named: dict[str, object] = {"*": given}
    if isinstance(given, Mapping):
        named = dict(given)
    found = {}
    if "*" in named:
        found = dict.fromkeys(names.values(), named.pop("*"))
    for name, value in named.items():
        found[names[match_name(name, names, kind, option)]] = value
    return found
