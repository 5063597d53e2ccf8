"""A passive circuit with its sources off cannot gain energy: ‖U V exp(J τ) P x‖ ≤ ‖U x‖, where UᵀU = E."""

from collections.abc import Hashable
from weakref import WeakSet

import numpy as np

from swdae._arrays import Array
from swdae.flow.flow_table import Exponential
from swdae.model.modes.reduction import Reduction

_STEPS = np.array([0.0, 1e-6, 1e-3])
"""In seconds: the jump, a switching period, and a run."""
_MOST_GAIN = 1.001
"""Rounding stays far below this, and a mode that rounding has spoiled is far above."""
_NO_ENERGY = 1e-13
"""A combination of currents with less than this share of their own energies is that of perfectly coupled windings."""

_passed: WeakSet[Reduction] = WeakSet()


def require_passive(reduction: Reduction, energy: Array | None, label: Hashable) -> None:
    """Fail on a mode that rounding has made active. `energy` is E, or None if the circuit need not be passive."""
    has_further_states = energy is not None and len(energy) != reduction.size
    if energy is None or has_further_states or not reduction.order or reduction in _passed:
        return
    sizes = np.sqrt(np.diag(energy))
    shares, directions = np.linalg.eigh(energy / sizes / sizes[:, None])
    stores = shares > _NO_ENERGY
    roots, directions = np.sqrt(shares[stores]), directions[:, stores]
    leaving, entering = (directions * roots).T * sizes @ reduction.V, reduction.P / sizes @ (directions / roots)
    with np.errstate(all="ignore"):
        maps = leaving @ Exponential(reduction.J)(_STEPS) @ entering
    if not (np.isfinite(maps).all() and np.linalg.norm(maps, 2, axis=(1, 2)).max() <= _MOST_GAIN):
        raise ArithmeticError(f"The circuit is passive, but its mode {label!r} gains energy.")
    _passed.add(reduction)
