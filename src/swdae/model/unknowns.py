"""Unknown inputs and sensor offsets as further states."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from swdae._errors import SwdaeError
from swdae.model.family import LazyModes
from swdae.model.inputs import chosen_names
from swdae.model.mode import Mode, descriptor_of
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
    build = partial(_widened, system, inputs, offsets)
    modes: Mapping[Hashable, Mode] = LazyModes(build)
    if not isinstance(system.modes, LazyModes):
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
    return assemble(modes, signals, values, replace(physics, units=units, weight=weight))


def _widened(system: SwitchedSystem, inputs: list[str], offsets: list[str], name: Hashable) -> Mode:
    """Insert the new states after the old, ahead of any algebraic variables, and keep exact entries exact."""
    mode, n, count = system.modes[name], len(system.states), len(inputs) + len(offsets)
    size, (p, m) = len(mode.A), mode.D.shape
    kept = [k for k, each in enumerate(system.inputs) if each not in inputs]
    rows = np.eye(size + count, size)
    old = np.eye(size + count)[[*range(n), *range(n + count, size + count)]]
    new = np.eye(size + count)[n : n + count]
    unknown_inputs, output_offsets = np.zeros((m, size + count)), np.zeros((p, size + count))
    for each, row in zip(inputs, new, strict=False):
        unknown_inputs[system.inputs.index(each)] = row
    for each, row in zip(offsets, new[len(inputs) :], strict=True):
        if each in system.outputs:
            output_offsets[system.outputs.index(each)] = row
        else:
            unknown_inputs[system.inputs.index(each)] -= row
    constants = (
        rows,
        old,
        unknown_inputs,
        np.eye(m)[:, kept],
        np.eye(size + count)[:, size:] @ new,
        output_offsets,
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
