"""A circuit's mode in floating point, from its `Tableau`. What rounding could harm is left to the exact route."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from swdae._arrays import EPS, Array
from swdae.model.modes.reduction import Reduction
from swdae.model.modes.tableau import Flags, Tableau

_SLOW_ENOUGH = 1e5
"""Below this rate, per second, rounding moves no pole by more than `_DRIFT`."""
_DRIFT = EPS * _SLOW_ENOUGH
"""An error in a pole, per second, that would take half a day of simulated time to reach a millionth."""
_FASTEST = 1e9
"""A faster pole is an inductor against ROFF or the like, where a voltage is ROFF times the states' rounding."""
_POLE_ERROR, _SLOW_POLE_ERROR, _STILL = 1e-12, 1e-6, 1e-14
"""Any pole may be off by the first share of itself, and by the second if that is below `_DRIFT`. `_STILL` is the error
per second that is allowed for a pole at zero."""
_CONVERGED = 1e-7
"""A correction of this relative size leaves its square as the error, which is near rounding."""
_UNREFINED = 1e-12
"""A large mode is not refined if its error is below this share of its fastest rate."""

Solver = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class CheapModes:
    """Reduces the modes of one circuit. Its `Tableau` is made on first use, and is None if the modes share none."""

    tableau: Callable[[], Tableau | None]

    def reduction(self, name: Hashable, drift: float = 0.0) -> Reduction | None:
        """Give a mode's reduction, or None if it needs the exact route. Its poles may be off by `drift` in any case."""
        tableau = self.tableau()
        if tableau is None:
            return None
        closed = tableau.closed_in(name)
        if closed is None:
            return None
        with np.errstate(all="ignore"):
            solved = solve_tableau(tableau, closed)
        if solved is None:
            return None
        reduction = _reduction(tableau, closed, *solved)
        J = reduction.J * tableau.weight[:, None] / tableau.weight
        if EPS * np.abs(J).sum(1).max() < drift or _is_mild(J, tableau.is_large):
            return reduction
        return None


def _factor(matrix: Any) -> Solver | None:
    """Give a solver, unless the matrix is singular."""
    if isinstance(matrix, np.ndarray):
        factors, pivots, singular = scipy.linalg.lapack.dgetrf(matrix)
        if singular:
            return None
        return lambda side: scipy.linalg.lapack.dgetrs(factors, pivots, side)[0]
    from scipy.sparse.linalg import splu

    try:
        solve: Solver = splu(matrix, relax=1, panel_size=1).solve
    except RuntimeError:
        return None
    return solve


def solve_tableau(tableau: Tableau, closed: Flags) -> tuple[np.ndarray, float] | None:
    """Give the unknowns for each entry of v, and the error of J in energy's norm. None means no sound solution."""
    matrix, side = tableau.matrix(closed), tableau.right_side(closed)
    solve = _factor(matrix)
    if solve is None:
        return None
    unknowns, precise = solve(side), matrix.astype(np.longdouble)

    def correction(solution: np.ndarray, wanted: Array) -> Array:
        return solve((wanted - precise @ solution).astype(float))

    if tableau.is_large and not len(tableau.guards.switch):
        error = _probed_error(tableau, unknowns, side, correction)
        if error is not None:
            return unknowns, error
    step = correction(unknowns, side)
    if not (np.abs(step).max(0) <= _CONVERGED * np.abs(unknowns).max(0)).all():
        return None
    # The readout takes differences of node voltages, so the further digits are kept until then.
    return unknowns.astype(np.longdouble) + step, 0.0


def _probed_error(
    tableau: Tableau, unknowns: Array, side: Array, correction: Callable[[Array, Array], Array]
) -> float | None:
    """Refine one mixture of the columns in place of all. Give J's error, if that shows no need to refine the rest."""
    order = tableau.order
    mixture = np.cos(np.arange(side.shape[1]) ** 2)  # no circuit's symmetry cancels this
    mixture[:order] /= tableau.weight
    mixed = unknowns @ mixture
    step = correction(mixed, side @ mixture)
    error, rate = (np.abs((tableau.readout @ each)[:order] * tableau.weight).max() for each in (step, mixed))
    if error <= _UNREFINED * rate and np.abs(step).max() <= _UNREFINED * np.abs(mixed).max():
        return float(error)
    return None


def _reduction(tableau: Tableau, closed: Flags, unknowns: np.ndarray, error: float) -> Reduction:
    order, guards, constraints = tableau.order, tableau.guards, tableau.constraints
    inputs = (unknowns.shape[1] - order) // 2
    read = (tableau.readout @ unknowns).astype(float)
    rates, outputs = read[:order], read[order:]
    guard_rows = np.where(closed[guards.switch, None], guards.if_closed, guards.if_open)
    if len(guard_rows):
        values = guard_rows[:, :-1] @ unknowns
        values[:, order + tableau.unit] += guard_rows[:, -1]
        outputs = np.vstack([outputs, values.astype(float)])
    J, G = rates[:, :order].copy(), rates[:, order : order + inputs].copy()
    if tableau.is_large:
        error = _drop_rounding(J, tableau.weight, error)
    from_z, from_u, from_slopes = np.split(outputs, [order, order + inputs], axis=1)
    if constraints is None:
        identity = np.eye(order)
        R, F = np.vstack([identity, from_z]), np.vstack([np.zeros((order, inputs)), from_u])
        return Reduction(J, G, identity, R, F[None], np.zeros((0, len(R), order)), error, None, is_direct=True)
    V, n = constraints.V, len(constraints.V)
    F = np.array([np.vstack([constraints.F, from_u]), np.vstack([np.zeros((n, inputs)), from_slopes])])
    K = np.vstack([np.zeros((n, n)), np.vstack([tableau.probes, guard_rows[:, :-1]]) @ constraints.impulse])[None]
    return Reduction(J, G, constraints.P, np.vstack([V, from_z]), F, K[: int(K.any())], error, None)


def _drop_rounding(J: Array, weight: Array, error: float) -> float:
    """Clear the entries that are no larger than their error, so that a sparse J stays so. Give that size."""
    sizes = np.abs(J) * weight[:, None] / weight
    floor = max(EPS * sizes.max(), error)
    J[sizes <= floor] = 0.0
    return float(floor)


def _is_mild(J: Array, is_large: bool) -> bool:
    """Whether the rounding of J's entries leaves every pole as good as the exact route's."""
    rate = np.abs(J).sum(1).max()
    if not rate <= _FASTEST:
        return False
    if is_large and rate <= _SLOW_ENOUGH:
        return True
    poles, right = np.linalg.eig(J)
    try:
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:
        return False
    # To first order, pole k moves by left[k] δJ right[:, k], and each entry of δJ is at most ε times J's.
    with np.errstate(all="ignore"):
        moved = EPS * (np.abs(left) @ np.abs(J) * np.abs(right).T).sum(1)
    sizes = np.abs(poles)
    allowed = np.maximum(_POLE_ERROR * sizes, np.clip(_SLOW_POLE_ERROR * sizes, _STILL, _DRIFT))
    return bool((moved <= allowed).all())
