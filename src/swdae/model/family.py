"""A switched system as the package works on it: its modes, their reductions, and what a circuit knows beyond them."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from swdae._arrays import Array
from swdae._errors import unknown
from swdae._memo import remember
from swdae.model.mode import Mode, descriptor_of
from swdae.model.reduction import Reduction


class LazyModes(Mapping[Hashable, Mode]):
    """Modes that are built when they are asked for. Iterating gives those built so far."""

    def __init__(self, build: Callable[[Hashable], Mode]) -> None:
        self._build = build
        self._built: dict[Hashable, Mode] = {}

    def __getitem__(self, name: Hashable) -> Mode:
        return remember(self._built, name, self._build)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._built)

    def __len__(self) -> int:
        return len(self._built)


@dataclass(frozen=True)
class Commutation:
    """Switches that the state itself operates, such as diodes.

    Each mode has one further row of C and D for each: its guard, which is nonnegative while that switch stays as it is.
    """

    names: tuple[str, ...]
    label: Callable[[Hashable, tuple[bool, ...]], Hashable]
    """Gives the mode for a scheduled mode and a choice of which of these switches are closed."""
    tolerance: Callable[[tuple[bool, ...]], Array]
    """Gives how far below zero each guard may go."""


@dataclass(frozen=True)
class Physics:
    """What a circuit knows beyond its matrices."""

    units: Mapping[str, str] = field(default_factory=dict)
    weight: Array | None = None
    """The states' natural weights, whose norm measures stored energy."""
    commutation: Commutation | None = None


@dataclass(frozen=True, eq=False)
class ModeFamily:
    """The modes of a `SwitchedSystem`, and what has been worked out about them so far.

    The leading `size` variables of each mode are the states. A circuit's modes have algebraic variables after them.
    """

    modes: Mapping[Hashable, Mode]
    size: int
    physics: Physics
    reductions: dict[Hashable, Reduction] = field(default_factory=dict)
    views: dict[Hashable, Any] = field(default_factory=dict)
    """The analysis keeps each mode's local subspaces here."""

    def check_modes(self, names: Iterable[Hashable]) -> None:
        """Refuse a name that no mode has. Modes that are built on demand check their own."""
        if isinstance(self.modes, LazyModes):
            return
        for name in names:
            if name not in self.modes:
                raise unknown("mode", name, self.modes, "The schedule")

    def reduction(self, name: Hashable) -> Reduction:
        """Reduce a mode on first use, and keep it."""
        self.check_modes([name])
        return remember(self.reductions, name, self._reduce)

    def _reduce(self, name: Hashable) -> Reduction:
        return descriptor_of(self.modes[name]).reduce(f"Mode {name!r}", self.size)
