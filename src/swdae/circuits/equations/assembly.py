"""The switched system that a circuit's equations make."""

from collections.abc import Callable, Mapping

import numpy as np

from swdae._arrays import Array, frozen
from swdae.circuits.equations.nodal import UNIT, Equations
from swdae.circuits.equations.opened import with_law_ports
from swdae.circuits.equations.shared_structure import SharedStructure
from swdae.circuits.graph import integrators
from swdae.model.family import Commutation, Gating, LazyModes, Physics
from swdae.model.laws.formulas import Formula
from swdae.model.laws.record import Laws, with_laws
from swdae.model.modes.cheap_modes import CheapModes
from swdae.model.modes.rough_modes import RoughModes
from swdae.model.system import SwitchedSystem, assemble
from swdae.spice.expressions import laws

_UNITS = {"C": "V", "L": "A", "V": "V", "I": "A"}


def system_of(
    equations: Equations,
    states: tuple[str, ...],
    commutate: bool,
    gating: Callable[[int], Gating],
    rough: bool,
    closed_at_first: Callable[[], frozenset[str]],
    factors: Mapping[str, Formula],
) -> SwitchedSystem:
    """Give the system. With `commutate`, the state operates the free switches. A `rough` one is for a fit.

    Some values may be multiplied by `factors`, whose states the caller must add.
    """

    def linear(each: Equations) -> SwitchedSystem:
        return _linear_system(each, states, closed_at_first if commutate else None, gating, rough)

    opened, found = with_law_ports(equations, factors)
    return with_laws(linear(equations), Laws(linear(opened), tuple(found))) if found else linear(equations)


def _linear_system(
    equations: Equations,
    states: tuple[str, ...],
    closed_at_first: Callable[[], frozenset[str]] | None,
    gating: Callable[[int], Gating],
    rough: bool,
) -> SwitchedSystem:
    """With no `closed_at_first`, the schedule operates the free switches."""
    units = {element.state: _UNITS[element.kind] for element in equations.storage}
    units |= {element.name: _UNITS[element.kind] for element in equations.sources}
    units |= {probe.name: probe.unit for probe in equations.probes}
    units |= {f"v({name})": "" for name in integrators(equations.elements)}
    commutation = None
    if equations.free and closed_at_first:
        free = tuple(element.name for element in equations.free)
        commutation = Commutation(free, equations.label, equations.tolerance, closed_at_first)
    weight = frozen(np.sqrt([float(element.value) for element in equations.storage]))
    tableau = SharedStructure(equations, rough).tableau
    shortcut = RoughModes(tableau) if rough else CheapModes(tableau)
    parts = [(part, each.name) for each in equations.elements if each.law for part in laws.parts(each.law)]
    levels = {part.source: name for part, name in parts if isinstance(part, laws.Level)}
    physics = Physics(units, weight, commutation, shortcut, gating, _passive_energy(equations), factors=levels)
    sources = {UNIT: 1.0} | {element.name: element.waveform.source for element in equations.sources}
    values = {name: sources.get(name, 0.0) for name in equations.inputs}
    names = (states, equations.inputs, tuple(probe.name for probe in equations.probes))
    modes = LazyModes(equations.mode, len(equations.storage) + len(equations.nodes))
    return assemble(modes, names, values, physics)


def _passive_energy(equations: Equations) -> Array | None:
    if any(each.kind in "EFGH" or each.value < 0 for each in equations.elements):
        return None
    return frozen(np.asarray(equations.energy(len(equations.storage))))
