"""A circuit's modes for a fit, which builds them anew at each step and needs far fewer digits than a simulation.

`CheapModes` leaves a stiff mode to exact arithmetic. Here its time scales are separated in extended precision instead.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array
from swdae.model.modes.cheap_modes import CheapModes, solve_tableau
from swdae.model.modes.reduction import Reduction
from swdae.model.modes.tableau import Flags, Tableau
from swdae.pencil.balance import balance_similar
from swdae.pencil.timescales import split_fastest

_DRIFT = 1e-4
"""The error of a pole, per second, that a fit can bear. A part's tolerance moves the slowest of a converter's more."""
_FASTEST = _DRIFT / float(np.finfo(np.longdouble).eps)


@dataclass(frozen=True, eq=False)
class RoughModes(CheapModes):
    """Also reduces the stiff modes of a circuit, and those with perfectly coupled windings."""

    def reduction(self, name: Hashable, drift: float = 0.0) -> Reduction | None:
        """Give a mode's reduction, or None if it needs the exact route."""
        tableau = self.tableau()
        if tableau is None or (closed := tableau.closed_in(name)) is None:
            return None
        if tableau.fluxes is None and not len(tableau.guards.switch) and (mild := super().reduction(name, drift)):
            return mild
        with np.errstate(all="ignore"):
            solved = solve_tableau(tableau, closed)
        if solved is None:
            return None
        unknowns = solved[0].astype(np.longdouble)
        rates = tableau.rates @ unknowns
        if not np.abs(rates[:, : tableau.order] * tableau.weight[:, None] / tableau.weight).max() <= _FASTEST:
            return None
        reduction = _separated(tableau, closed, unknowns, rates)
        return reduction.in_states or reduction


def _time_scales(J: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give T and its inverse, such that each time scale has its own block in T⁻¹ J T."""
    order = size = len(J)
    scales = balance_similar(J.astype(float))[1].astype(np.longdouble)
    basis, inverse = np.diag(scales), np.diag(1 / scales)
    while found := split_fastest((inverse @ J @ basis)[:size, :size].astype(float)):
        step = np.eye(order)
        step[:size, :size] = found[0]
        back = np.linalg.inv(step).astype(np.longdouble)
        back += back @ (np.eye(order) - step @ back)  # one of Newton's steps gives the further digits
        basis, inverse, size = basis @ step, back @ inverse, found[1]
    return basis, inverse


def _separated(tableau: Tableau, closed: Flags, unknowns: np.ndarray, rates: np.ndarray) -> Reduction:
    """Form the maps in coordinates that keep the time scales apart, and round them last."""
    order, guards = tableau.order, tableau.guards
    inputs = (unknowns.shape[1] - order) // 2
    guard_rows = np.where(closed[guards.switch, None], guards.if_closed, guards.if_open)
    read = np.vstack([tableau.probes, guard_rows[:, :-1]])
    outputs = read @ unknowns
    if len(guard_rows):
        outputs[len(tableau.probes) :, order + tableau.unit] += guard_rows[:, -1]
    P, states = _states(tableau, unknowns)
    from_z, from_u, from_slopes = np.split(np.vstack([states, outputs]), [order, order + inputs], axis=1)
    F, K = from_u[None], np.zeros((0, len(from_z), len(states)))
    if tableau.constraints:
        kicks = np.vstack([np.zeros((len(states),) * 2), read @ tableau.constraints.impulse])
        F, K = np.array([from_u, from_slopes]), kicks[None][: int(kicks.any())]
    basis, inverse = _time_scales(rates[:, :order])
    J, G = inverse @ rates[:, :order] @ basis, inverse @ rates[:, order : order + inputs]
    J, G, P, R, F = (each.astype(float) for each in (J, G, inverse @ P, from_z @ basis, F))
    return Reduction(J, G, P, R, F, K, 0.0, None)


def _states(tableau: Tableau, unknowns: np.ndarray) -> tuple[Array, np.ndarray]:
    """Give P, which takes x to z, and the rows that take [z, u, u'] to x."""
    if tableau.fluxes:
        return tableau.fluxes.P, tableau.fluxes.states @ unknowns
    if constraints := tableau.constraints:
        return constraints.P, np.hstack([constraints.V, constraints.F, np.zeros_like(constraints.F)])
    return np.eye(tableau.order), np.eye(tableau.order, unknowns.shape[1])
