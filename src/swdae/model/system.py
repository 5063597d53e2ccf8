"""A family of modes that share their states, inputs and outputs."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from swdae._arrays import Array, freeze_fields, real_array
from swdae._errors import SwdaeError, unknown
from swdae._memo import remember
from swdae.model.inputs import as_source, by_name
from swdae.model.mode import Mode
from swdae.model.named import shared_names
from swdae.model.reduction import Reduction
from swdae.model.sources import Source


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


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SwitchedSystem:
    """The switched system E_σ x' = A_σ x + B_σ u, y = C_σ x + D_σ u.

    Parameters
    ----------
    modes
        Modes by name, a list of modes (named 0, 1, …), or one mode. A mode without B or C gets zeros.
    states, inputs, outputs
        Names for the signals. They default to those of modes from `from_statespace`, or else to x1, u1, y1 and so on.
    input_values
        Constants or sources, by input name, for use where a call gives no inputs.
    """

    modes: Mapping[Hashable, Mode]
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    input_values: Mapping[str, Source]
    _physics: Physics
    _reductions: dict[Hashable, Reduction]
    _views: dict[Hashable, Any]
    """The analysis keeps each mode's local subspaces here."""

    def __init__(
        self,
        modes: Mapping[Any, Mode] | Sequence[Mode] | Mode,
        states: Iterable[str] | None = None,
        inputs: Iterable[str] | None = None,
        outputs: Iterable[str] | None = None,
        *,
        input_values: Mapping[str, Any] | None = None,
    ) -> None:
        given = _by_label(modes)
        states, inputs, outputs = (
            shared_names(given, kind) if names is None else names
            for kind, names in (("states", states), ("inputs", inputs), ("outputs", outputs))
        )
        named = _conforming(given)
        first = next(iter(named.values()))
        states = _names(states, "states", "x", len(first.A))
        inputs = _names(inputs, "inputs", "u", first.B.shape[1])
        outputs = _names(outputs, "outputs", "y", len(first.C))
        values = by_name(input_values or {}, inputs, "input")
        if values is None:
            raise SwdaeError("input_values must map input names to values.")
        sources = {name: as_source(value, name) for name, value in values.items()}
        self._set(MappingProxyType(named), (states, inputs, outputs), sources, Physics())

    def _set(
        self,
        modes: Mapping[Hashable, Mode],
        names: Sequence[Sequence[str]],
        values: Mapping[str, Source],
        physics: Physics,
    ) -> "SwitchedSystem":
        signals = dict(zip(("states", "inputs", "outputs"), map(tuple, names), strict=True))
        values = MappingProxyType(dict(values))
        freeze_fields(self, modes=modes, **signals, input_values=values, _physics=physics, _reductions={}, _views={})
        return self

    @classmethod
    def _assemble(
        cls,
        modes: Mapping[Hashable, Mode],
        names: Sequence[Sequence[str]],
        values: Mapping[str, Source],
        physics: Physics,
    ) -> "SwitchedSystem":
        """Make a system without checks. Its modes may have algebraic variables after the states, and guards."""
        modes = MappingProxyType(modes) if isinstance(modes, dict) else modes
        return cls.__new__(cls)._set(modes, names, values, physics)

    def __reduce__(self) -> tuple[Any, ...]:
        modes = self.modes if isinstance(self.modes, LazyModes) else dict(self.modes)
        names = (self.states, self.inputs, self.outputs)
        return SwitchedSystem._assemble, (modes, names, dict(self.input_values), self._physics)

    def __repr__(self) -> str:
        return (
            f"SwitchedSystem(modes={list(self.modes)}, states={self.states}, inputs={self.inputs}, "
            f"outputs={self.outputs})"
        )

    def _scheduled(self) -> "SwitchedSystem":
        """Give the same system with its diodes operated by the schedule."""
        names = (self.states, self.inputs, self.outputs)
        system = SwitchedSystem._assemble(
            self.modes, names, self.input_values, replace(self._physics, commutation=None)
        )
        freeze_fields(system, _reductions=self._reductions)
        return system

    def _check_modes(self, names: Iterable[Hashable]) -> None:
        if not isinstance(self.modes, LazyModes):
            for name in names:
                if name not in self.modes:
                    raise unknown("mode", name, self.modes, "The schedule")

    def _reduction(self, name: Hashable) -> Reduction:
        """Reduce a mode on first use, and keep it."""
        self._check_modes([name])
        return remember(self._reductions, name, lambda _: self.modes[name]._reduce(f"Mode {name!r}", len(self.states)))

    def _state_vector(self, value: Any, name: str, default: Array | float = 0.0) -> Array:
        """Read one number for each state, from a vector or by name."""
        return named_vector(value, self.states, name, "state", default)


def named_vector(
    value: Any, names: Sequence[str], name: str, kind: str, default: Array | float, spread: bool = False
) -> Array:
    """Read one number for each of `names`, from a vector or a mapping. With `spread`, one number serves all."""
    vector = np.array(np.broadcast_to(default, len(names)), dtype=float)
    if value is None:
        return vector
    if (named := by_name(value, names, kind)) is not None:
        for key, entry in named.items():
            if entry is not None:
                vector[names.index(key)] = named_vector(entry, [key], f"{name} of {key}", kind, 0.0)[0]
        return vector
    array = real_array(value, name)
    if (array.size != len(names) or array.squeeze().ndim > 1) and not (spread and array.ndim == 0):
        raise SwdaeError(f"{name} has shape {array.shape}, but must have one number for each {kind}: {len(names)}.")
    vector[:] = array.ravel()
    return vector


def as_system(system: Any) -> SwitchedSystem:
    """Accept a single mode in place of a system."""
    if isinstance(system, Mode):
        return SwitchedSystem(system)
    if not isinstance(system, SwitchedSystem):
        raise SwdaeError(f"Expected a SwitchedSystem or a Mode, not {type(system).__name__}.")
    return system


def _by_label(modes: Any) -> dict[Hashable, Mode]:
    if isinstance(modes, Mode):
        modes = [modes]
    if not isinstance(modes, Mapping | list | tuple) or not modes:
        raise SwdaeError(
            "A system needs at least one mode: give a Mode, a list of them, or a mapping from names to them."
        )
    return dict(modes if isinstance(modes, Mapping) else enumerate(modes))


def _conforming(modes: Mapping[Hashable, Mode]) -> dict[Hashable, Mode]:
    """Give the modes all the same inputs and outputs, and check their sizes."""
    named = dict(modes)
    sizes: dict[str, tuple[Hashable, int]] = {}
    for name, mode in named.items():
        if not isinstance(mode, Mode):
            raise SwdaeError(f"Mode {name!r} must be a swdae.Mode, not {type(mode).__name__}.")
        for kind, size in {"states": len(mode.A), "inputs": mode.B.shape[1], "outputs": len(mode.C)}.items():
            if size and sizes.setdefault(kind, (name, size))[1] != size:
                raise SwdaeError(f"Mode {name!r} has {size} {kind}, but mode {sizes[kind][0]!r} has {sizes[kind][1]}.")
    n, m, p = (sizes.get(kind, (None, 0))[1] for kind in ("states", "inputs", "outputs"))
    for name, mode in named.items():
        if mode.D.shape != (p, m):
            B = mode._matrix("B") if mode.B.size else np.zeros((n, m))
            C = mode._matrix("C") if mode.C.size else np.zeros((p, n))
            named[name] = Mode(E=mode._matrix("E"), A=mode._matrix("A"), B=B, C=C, tolerance=mode.tolerance)
    return named


def _names(given: Any, kind: str, prefix: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{prefix}{k + 1}" for k in range(count))
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(name, str) and name for name in names):
        raise SwdaeError(f"{kind} must be a list of names, not {given!r}.")
    if len(names) != count:
        raise SwdaeError(f"There are {len(names)} names for the {kind}, but the matrices have {count} {kind}.")
    for name in names:
        if names.count(name) > 1 or name == "time":
            raise SwdaeError(f"The name {name!r} in {kind} is taken; each signal needs its own, other than 'time'.")
    return tuple(map(str, names))
