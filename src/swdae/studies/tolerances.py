"""The tolerances within which a study draws its parts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swdae._arrays import Array, real_number
from swdae._errors import SwdaeError
from swdae._names import match_name
from swdae.circuits.circuit import Circuit, network_of
from swdae.fitting.hypotheses.plant import column_name
from swdae.model.system import SwitchedSystem


def read_tolerances(model: Circuit | SwitchedSystem, tolerance: Any) -> Array:
    """Give one tolerance for each R, L and C of a circuit, or for each state of a system. A name beats a kind."""
    if isinstance(model, Circuit):
        parts = [(e.name, e.kind) for e in network_of(model).stated.of("RLC")]
    else:
        parts = [(state, state) for state in model.states]
    if not isinstance(tolerance, Mapping):
        tolerance = {"*": tolerance}
    known = ["*", *dict.fromkeys(word for part in parts for word in part)]
    levels = {
        match_name(name, known, "part", "tolerance"): real_number(value, "tolerance")
        for name, value in tolerance.items()
    }
    if not all(0 <= level < 1 for level in levels.values()):
        raise SwdaeError("A tolerance must be at least 0 and below 1. Write five percent as 0.05 or 5%.")
    return np.array([levels.get(name, levels.get(kind, levels.get("*", 0.0))) for name, kind in parts])


def part_names(model: Circuit | SwitchedSystem) -> list[str]:
    """Name the values that `read_tolerances` gives a tolerance, as a `Plant` does."""
    if isinstance(model, Circuit):
        return [element.name for element in network_of(model).stated.of("RLC")]
    return [column_name(state) for state in model.states]
