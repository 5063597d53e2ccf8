"""The switched system that a circuit's equations make."""

from collections.abc import Callable

import numpy as np

from swdae._arrays import Array, frozen
from swdae.circuits.equations.nodal import UNIT, Equations
from swdae.circuits.equations.shared_structure import SharedStructure
from swdae.model.family import Commutation, Gating, LazyModes, Physics
from swdae.model.modes.cheap_modes import CheapModes
from swdae.model.modes.rough_modes import RoughModes
from swdae.model.system import SwitchedSystem, assemble

_UNITS = {"C": "V", "L": "A", "V": "V", "I": "A"}


def system_of(
    equations: Equations,
    states: tuple[str, ...],
    commutate: bool,
    gating: Callable[[int], Gating],
    rough: bool = False,
    closed_at_first: Callable[[], frozenset[str]] = frozenset,
) -> SwitchedSystem:
    """Give the system. With `commutate`, the state operates the free switches. A `rough` one is for a fit."""
    units = {element.state: _UNITS[element.kind] for element in equations.storage}
    units |= {element.name: _UNITS[element.kind] for element in equations.sources}
    units |= {probe.name: probe.unit for probe in equations.probes}
    commutation = None
    if equations.free and commutate:
        free = tuple(element.name for element in equations.free)
        commutation = Commutation(free, equations.label, equations.tolerance, closed_at_first)
    weight = frozen(np.sqrt([float(element.value) for element in equations.storage]))
    tableau = SharedStructure(equations, rough).tableau
    shortcut = RoughModes(tableau) if rough else CheapModes(tableau)
    physics = Physics(units, weight, commutation, shortcut, gating, _passive_energy(equations))
    sources = {UNIT: 1.0} | {element.name: element.waveform.source for element in equations.sources}
    values = {name: sources[name] for name in equations.inputs}
    names = (states, equations.inputs, tuple(probe.name for probe in equations.probes))
    modes = LazyModes(equations.mode, len(equations.storage) + len(equations.nodes))
    return assemble(modes, names, values, physics)


def _passive_energy(equations: Equations) -> Array | None:
    if any(each.kind in "EFGH" or each.value < 0 for each in equations.elements):
        return None
    return frozen(np.asarray(equations.energy(len(equations.storage))))
