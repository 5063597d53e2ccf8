"""A switched system as the package works on it: its modes, their reductions, and what a circuit knows beyond them."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from swdae._arrays import Array
from swdae._errors import unknown
from swdae._memo import most_kept, remember
from swdae.model.modes.mode import Mode, descriptor_of
from swdae.model.modes.reduction import Reduction

if TYPE_CHECKING:
    from swdae.model.laws.record import Laws

_NUMBERS_PER_SQUARE = 24
"""A mode's matrices, reduction and series take about this many numbers for each entry of its A."""


def modes_to_keep(size: int) -> int:
    """Say how many modes of this size a cache may hold."""
    return most_kept(_NUMBERS_PER_SQUARE * size**2)


class LazyModes(Mapping[Hashable, Mode]):
    """Modes of about `size` variables, built when they are asked for. Iterating gives those reached so far."""

    def __init__(self, build: Callable[[Hashable], Mode], size: int) -> None:
        self._build, self.size = build, size
        self._built: dict[Hashable, Mode] = {}
        self._reached: dict[Hashable, None] = {}

    def __getitem__(self, name: Hashable) -> Mode:
        mode = remember(self._built, name, self._build, modes_to_keep(self.size))
        self.reach(name)
        return mode

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._reached)

    def __len__(self) -> int:
        return len(self._reached)

    def reach(self, name: Hashable) -> None:
        """List a mode without building it."""
        remember(self._reached, name, lambda _: None)


class Shortcut(Protocol):
    """A way to a mode's reduction that spares building the mode."""

    def reduction(self, name: Hashable, drift: float = 0.0) -> Reduction | None:
        """Give it in floating point, or None if this mode needs the exact route. Its poles may be off by `drift`."""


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
    closed_at_first: Callable[[], frozenset[str]] = frozenset
    """Names those that are closed before a run begins, which decides one with hysteresis."""


class Combination(NamedTuple):
    """One state of a circuit's gates."""

    name: str
    """The switches that the gates close."""
    label: str
    """The mode, with the diodes that then conduct."""
    is_scheduled: bool
    """Whether the netlist's own timing makes it, after any lead-in."""
    problem: str
    """Why the gates do not decide the diodes, if so."""


class Gating(NamedTuple):
    """A circuit as its controller sees it."""

    gates: Mapping[str, str]
    """What each gate does, by its name, from the lowest bit up."""
    combinations: Sequence[Combination]
    """By bit mask."""
    condition: str
    """When the diodes conduct as the combinations say, if there are any."""
    facts: Mapping[str, str]
    """What to record of the circuit."""
    files: Sequence[Path]


class Unknown(NamedTuple):
    """A state's first guess, and a size of half its deviation.

    It moves as its `leader` is said to, or else by its own `drift` per root of a second, if it has one.
    """

    guess: float
    size: float
    leader: str = ""
    drift: float = 0.0


@dataclass(frozen=True)
class Physics:
    """What a circuit knows beyond its matrices."""

    units: Mapping[str, str] = field(default_factory=dict)
    weight: Array | None = None
    """The states' natural weights, whose norm measures stored energy."""
    commutation: Commutation | None = None
    shortcut: Shortcut | None = None
    gating: Callable[[int], Gating] | None = None
    """Works out the combinations of the gates, up to so many."""
    energy: Array | None = None
    """The E of the stored energy xᵀ E x / 2, if nothing but the inputs can raise that."""
    laws: "Laws | None" = None
    unknowns: Mapping[str, Unknown] = field(default_factory=dict)
    """The states that stand for values, or for parts of a sine."""
    factors: Mapping[str, str] = field(default_factory=dict)
    """The constant sources whose levels are built into the modes, each with an element that it is a factor in."""


@dataclass(frozen=True, eq=False)
class ModeFamily:
    """The modes of a `SwitchedSystem`, and what has been worked out about them so far.

    The leading `size` variables of each mode are the states. A circuit's modes have algebraic variables after them.
    """

    modes: Mapping[Hashable, Mode]
    size: int
    physics: Physics
    reductions: dict[Hashable, Reduction] = field(default_factory=dict)
    flows: dict[Hashable, Reduction] = field(default_factory=dict)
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
        if isinstance(self.modes, LazyModes):
            return remember(self.reductions, name, self._reduce, modes_to_keep(self.size))
        return remember(self.reductions, name, self._reduce)

    def flow(self, name: Hashable) -> Reduction:
        """Give the reduction to propagate with: the cheapest that is accurate, with z = x where that is safe."""
        return remember(self.flows, name, self._flow, modes_to_keep(self.size))

    def rough_flow(self, name: Hashable, drift: float) -> Reduction:
        """Give the same for a caller that can bear poles which are off by `drift`. It is not kept."""
        shortcut = self.physics.shortcut
        return (shortcut and shortcut.reduction(name, drift)) or self.flow(name)

    def reach(self, name: Hashable) -> None:
        """Note that a run went through a mode that was never built."""
        if isinstance(self.modes, LazyModes):
            self.modes.reach(name)

    def _flow(self, name: Hashable) -> Reduction:
        shortcut = self.physics.shortcut
        if shortcut and (cheap := shortcut.reduction(name)):
            self.reach(name)
            return cheap
        exact = self.reduction(name)
        return exact.in_states or exact

    def _reduce(self, name: Hashable) -> Reduction:
        return descriptor_of(self.modes[name]).reduce(f"Mode {name!r}", self.size)
