"""Unknown inputs and sensor offsets as further states."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.model.driving.inputs import chosen_names
from swdae.model.family import LazyModes, Shortcut
from swdae.model.modes.mode import Mode, descriptor_of
from swdae.model.modes.reduction import Reduction
from swdae.model.system import SwitchedSystem, as_system, assemble, physics_of
from swdae.pencil.rational import Rational


def with_unknowns(
    system: SwitchedSystem | Mode, *, inputs: Iterable[str] = (), offsets: Iterable[str] = ()
) -> SwitchedSystem:
    """Make constant states of unknown inputs and sensor offsets, so that they are judged and estimated with the rest.

    An input's state keeps its name. An offset may be on an output or on a measured input, is what its sensor reads too
    high, and is named ``offset(NAME)``. To let one drift, give it a `process_std` in the filter.
    """
    system = as_system(system)
    inputs = chosen_names(inputs, system.inputs, "input")
    kept = [name for name in system.inputs if name not in inputs]
    offsets = chosen_names(offsets, [*system.outputs, *kept], "output")
    added = [*inputs, *(f"offset({name})" for name in offsets)]
    if clash := set(added) & set(system.states):
        raise SwdaeError(f"There is a state named {clash.pop()!r} already.")
    placement = _placement(system, inputs, offsets)
    build = partial(_widened, system, placement)
    modes: Mapping[Hashable, Mode]
    if isinstance(system.modes, LazyModes):
        modes = LazyModes(build, system.modes.size + len(added))
    else:
        modes = {name: build(name) for name in system.modes}
    physics = physics_of(system)
    units = {
        **physics.units,
        **{new: physics.units.get(old, "") for new, old in zip(added, [*inputs, *offsets], strict=True)},
    }
    weight = physics.weight
    if weight is not None:
        alike = [
            [w for w, state in zip(weight, system.states, strict=True) if units[state] == units[name]] for name in added
        ]
        weight = np.append(weight, [max(weights or weight) for weights in alike])
    values = {name: value for name, value in system.input_values.items() if name in kept}
    signals = ([*system.states, *added], kept, system.outputs)
    if physics.shortcut:
        physics = replace(physics, shortcut=_WidenedShortcut(physics.shortcut, placement))
    return assemble(modes, signals, values, replace(physics, units=units, weight=weight))


class _Placement(NamedTuple):
    """How the new states c enter: the old inputs are known u + absorbed c, and the outputs gain shifted c."""

    known: Array
    absorbed: Array
    shifted: Array

    def shifting(self, rows: int) -> Array:
        """Give `shifted` for a mode's rows of C, of which the guards come last and gain nothing."""
        return _over_zeros(self.shifted, rows - len(self.shifted))


def _placement(system: SwitchedSystem, inputs: list[str], offsets: list[str]) -> _Placement:
    count, m = len(inputs) + len(offsets), len(system.inputs)
    absorbed, shifted = np.zeros((m, count)), np.zeros((len(system.outputs), count))
    for column, name in enumerate(inputs):
        absorbed[system.inputs.index(name), column] = 1.0
    for column, name in enumerate(offsets, len(inputs)):
        if name in system.outputs:
            shifted[system.outputs.index(name), column] = 1.0
        else:
            absorbed[system.inputs.index(name), column] = -1.0
    kept = [k for k, name in enumerate(system.inputs) if name not in inputs]
    return _Placement(np.eye(m)[:, kept], absorbed, shifted)


@dataclass(frozen=True, eq=False)
class _WidenedShortcut:
    """Adds the new states to another shortcut's reductions."""

    inner: Shortcut
    placement: _Placement

    def reduction(self, name: Hashable, drift: float = 0.0) -> Reduction | None:
        old = self.inner.reduction(name, drift)
        return old and _widened_reduction(old, self.placement)


def _widened_reduction(old: Reduction, placement: _Placement) -> Reduction:
    """Insert the new states after the old ones, and their slow coordinates too."""
    known, absorbed, _ = placement
    n, count = old.size, absorbed.shape[1]
    shown = old.F[0] @ absorbed
    shown[n:] += placement.shifting(len(shown) - n)
    J, G = _over_zeros(np.hstack([old.J, old.G @ absorbed]), count), _over_zeros(old.G @ known, count)
    R = np.insert(np.hstack([old.R, shown]), n, np.eye(count, len(J), old.order), axis=0)
    K = np.concatenate([old.K, -old.K @ shown[:n]], axis=2)  # which keeps K Π = 0
    F, K = (np.insert(each, [n] * count, 0.0, axis=1) for each in (old.F @ known, K))
    return replace(old, J=J, G=G, P=scipy.linalg.block_diag(old.P, np.eye(count)), R=R, F=F, K=K, certain=None)


def _over_zeros(matrix: Array, rows: int) -> Array:
    return np.vstack([matrix, np.zeros((rows, matrix.shape[1]))])


def _widened(system: SwitchedSystem, placement: _Placement, name: Hashable) -> Mode:
    """Insert the new states after the old, ahead of any algebraic variables, and keep exact entries exact."""
    mode, n, count = system.modes[name], len(system.states), placement.absorbed.shape[1]
    size = len(mode.A)
    identity = np.eye(size + count)
    old, new = identity[[*range(n), *range(n + count, size + count)]], identity[n : n + count]
    constants = (
        identity[:, :size],
        old,
        placement.absorbed @ new,
        placement.known,
        identity[:, size:] @ new,
        placement.shifting(len(mode.C)) @ new,
    )
    descriptor = descriptor_of(mode)
    matrices: list[Any] = [*constants, mode.E, mode.A, mode.B, mode.C, mode.D]
    if descriptor.fractions and descriptor.is_exact("EABCD"):
        matrices = [*map(Rational.from_binary, constants), *map(descriptor.rational, "EABCD")]
    down, spread, absorbed, known, still, shifted, E, A, B, C, D = matrices
    return Mode(
        E=down @ E @ spread + still,
        A=down @ (A @ spread + B @ absorbed),
        B=down @ B @ known,
        C=C @ spread + D @ absorbed + shifted,
        D=D @ known,
        tolerance=mode.tolerance,
    )
