"""The same system with other outputs."""

from collections.abc import Sequence

import numpy as np

from swdae._names import match_name
from swdae.model.modes.mode import Mode, descriptor_of
from swdae.model.system import SwitchedSystem


def with_outputs(system: SwitchedSystem, names: Sequence[str]) -> SwitchedSystem:
    """Make the named outputs or states the outputs."""
    known = list(dict.fromkeys([*system.outputs, *system.states]))
    chosen = list(dict.fromkeys(match_name(name, known, "output or state") for name in names))
    if tuple(chosen) == system.outputs:
        return system
    rows, n = [[*system.outputs, *system.states].index(name) for name in chosen], len(system.states)
    modes = {}
    for name, mode in system.modes.items():
        C, D = np.vstack([mode.C, np.eye(n)])[rows], np.vstack([mode.D, np.zeros_like(mode.B)])[rows]
        E, A, B = map(descriptor_of(mode).matrix, "EAB")
        modes[name] = Mode(E=E, A=A, B=B, C=C, D=D, tolerance=mode.tolerance)
    return SwitchedSystem(modes, system.states, system.inputs, chosen, input_values=system.input_values)
