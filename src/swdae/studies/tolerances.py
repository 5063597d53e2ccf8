"""Models with their parts drawn within a tolerance."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from swdae._arrays import Array, real_number
from swdae._errors import SwdaeError
from swdae._names import match_name
from swdae.circuits.circuit import Circuit
from swdae.model.mode import Mode
from swdae.model.system import SwitchedSystem


def read_tolerances(model: Circuit | SwitchedSystem, tolerance: Any) -> Array:
    """Give one tolerance for each R, L and C of a circuit, or for each state of a system. A name beats a kind."""
    parts = (
        [(e.name, e.kind) for e in model._stated.of("RLC")]
        if isinstance(model, Circuit)
        else [(s, s) for s in model.states]
    )
    given = tolerance if isinstance(tolerance, Mapping) else {"*": tolerance}
    known = ["*", *dict.fromkeys(word for part in parts for word in part)]
    levels = {
        match_name(name, known, "part", "tolerance"): real_number(value, "tolerance") for name, value in given.items()
    }
    if not all(0 <= level < 1 for level in levels.values()):
        raise SwdaeError("A tolerance must be at least 0 and below 1. Write five percent as 0.05 or 5%.")
    return np.array([levels.get(name, levels.get(kind, levels.get("*", 0.0))) for name, kind in parts])


def varied_circuit(circuit: Circuit, factors: Array) -> Circuit:
    """Multiply each R, L and C by its factor. Couplings keep their coefficients, and diodes their fit."""
    netlist = circuit._netlist
    roots = {e.name: Fraction(f"{np.sqrt(factor):.6f}") for e, factor in zip(netlist.of("RLC"), factors, strict=True)}
    elements = tuple(replace(e, value=e.value * roots[e.name] ** 2) if e.name in roots else e for e in netlist.elements)
    mutual = {(a, b): value * roots[a] * roots[b] for (a, b), value in netlist.mutual.items()}
    return Circuit(replace(netlist, elements=elements, mutual=mutual), circuit._timings, False)


def varied_system(system: SwitchedSystem, factors: Array) -> SwitchedSystem:
    """Multiply each state's column of E by its factor, as a capacitance or inductance would."""
    modes = {
        name: Mode(E=mode.E * factors, A=mode._matrix("A"), B=mode.B, C=mode.C, D=mode.D, tolerance=mode.tolerance)
        for name, mode in system.modes.items()
    }
    return SwitchedSystem(modes, system.states, system.inputs, system.outputs, input_values=system.input_values)
