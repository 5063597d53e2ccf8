"""A family of modes that share their states, inputs and outputs."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from swdae._arrays import Array, Numbers, freeze_fields, real_array
from swdae._errors import SwdaeError
from swdae._faces import record_of
from swdae.model.driving.inputs import as_source, by_name, one_or_many
from swdae.model.driving.sources import Source
from swdae.model.family import LazyModes, ModeFamily, Physics
from swdae.model.given import StateLike
from swdae.model.modes.mode import Mode, descriptor_of
from swdae.model.modes.named import shared_names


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
    _record: ModeFamily

    def __init__(
        self,
        modes: Mapping[Any, Mode] | Sequence[Mode] | Mode,
        states: Iterable[str] | None = None,
        inputs: Iterable[str] | None = None,
        outputs: Iterable[str] | None = None,
        *,
        input_values: Mapping[str, Numbers | Source] | None = None,
    ) -> None:
        given = _by_label(modes)
        if states is None:
            states = shared_names(given, "states")
        if inputs is None:
            inputs = shared_names(given, "inputs")
        if outputs is None:
            outputs = shared_names(given, "outputs")
        named = _conforming(given)
        first = next(iter(named.values()))
        states = _names(states, "states", "x", len(first.A))
        inputs = _names(inputs, "inputs", "u", first.B.shape[1])
        outputs = _names(outputs, "outputs", "y", len(first.C))
        values = by_name(input_values or {}, inputs, "input")
        if values is None:
            raise SwdaeError("input_values must map input names to values.")
        sources = {name: as_source(value, name) for name, value in values.items()}
        _show(self, ModeFamily(MappingProxyType(named), len(states), Physics()), (states, inputs, outputs), sources)

    def __reduce__(self) -> tuple[Any, ...]:
        modes = self.modes
        if not isinstance(modes, LazyModes):
            modes = dict(modes)
        names = (self.states, self.inputs, self.outputs)
        return assemble, (modes, names, dict(self.input_values), self._record.physics)

    def __repr__(self) -> str:
        return (
            f"SwitchedSystem(modes={list(self.modes)}, states={self.states}, inputs={self.inputs}, "
            f"outputs={self.outputs})"
        )


def family_of(system: SwitchedSystem) -> ModeFamily:
    """Give the record behind a system."""
    return record_of(system)


def physics_of(system: SwitchedSystem) -> Physics:
    """Give what a system knows beyond its matrices."""
    return family_of(system).physics


def assemble(
    modes: Mapping[Hashable, Mode], names: Sequence[Sequence[str]], values: Mapping[str, Source], physics: Physics
) -> SwitchedSystem:
    """Make a system without checks. Its modes may have algebraic variables after the states, and guards."""
    if isinstance(modes, dict):
        modes = MappingProxyType(modes)
    return _show(SwitchedSystem.__new__(SwitchedSystem), ModeFamily(modes, len(names[0]), physics), names, values)


def scheduled_system(system: SwitchedSystem) -> SwitchedSystem:
    """Give the same system with its diodes operated by the schedule. The two share their reductions."""
    family = family_of(system)
    laws = family.physics.laws and replace(family.physics.laws, opened=scheduled_system(family.physics.laws.opened))
    scheduled = replace(family, physics=replace(family.physics, commutation=None, laws=laws), views={})
    names = (system.states, system.inputs, system.outputs)
    return _show(SwitchedSystem.__new__(SwitchedSystem), scheduled, names, system.input_values)


def _show(
    system: SwitchedSystem, family: ModeFamily, names: Sequence[Sequence[str]], values: Mapping[str, Source]
) -> SwitchedSystem:
    signals = dict(zip(("states", "inputs", "outputs"), map(tuple, names), strict=True))
    freeze_fields(system, modes=family.modes, **signals, input_values=MappingProxyType(dict(values)), _record=family)
    return system


def state_vector(system: SwitchedSystem, value: StateLike | None, name: str, default: Array | float = 0.0) -> Array:
    """Read one number for each state, from a vector or by name."""
    return named_vector(value, system.states, name, "state", default)


def require_free(system: SwitchedSystem, inputs: Iterable[str]) -> None:
    """Refuse to change an input whose level is built into the modes."""
    factors = physics_of(system).factors
    if name := next((name for name in inputs if name in factors), None):
        raise SwdaeError(
            f"{name} is a constant factor in {factors[name]}. To let it move, make the system with inputs=[{name!r}]."
        )


def first_state(system: SwitchedSystem, value: StateLike | None) -> Array:
    """Read an `initial_state`. What it leaves out is zero, but an unknown value is as the model states it."""
    unknowns = physics_of(system).unknowns
    stated = np.array([unknowns[name].guess if name in unknowns else 0.0 for name in system.states])
    return state_vector(system, value, "initial_state", stated)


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


def as_system(system: object) -> SwitchedSystem:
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
    if isinstance(modes, Mapping):
        return dict(modes)
    return dict(enumerate(modes))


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
            matrices = {"B": np.zeros((n, m)), "C": np.zeros((p, n))}
            given = {letter: descriptor_of(mode).matrix(letter) for letter in "EABC" if getattr(mode, letter).size}
            named[name] = Mode(**(matrices | given), tolerance=mode.tolerance)
    return named


def _names(given: Any, kind: str, prefix: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{prefix}{k + 1}" for k in range(count))
    names = tuple(one_or_many(given))
    if not all(isinstance(name, str) and name for name in names):
        raise SwdaeError(f"{kind} must be a list of names, not {given!r}.")
    if len(names) != count:
        raise SwdaeError(f"There are {len(names)} names for the {kind}, but the matrices have {count} {kind}.")
    for name in names:
        if names.count(name) > 1 or name == "time":
            raise SwdaeError(f"The name {name!r} in {kind} is taken; each signal needs its own, other than 'time'.")
    return tuple(map(str, names))
