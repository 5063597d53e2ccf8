"""Put further states into a mode, or into its reduction."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array
from swdae.model.family import Shortcut
from swdae.model.modes.mode import Mode, descriptor_of
from swdae.model.modes.reduction import Reduction
from swdae.model.system import SwitchedSystem
from swdae.pencil.rational import Rational


class Placement(NamedTuple):
    """The old inputs are known u + absorbed c, the outputs gain fed u + shifted c, and c' = driven u + rates c."""

    known: Array
    absorbed: Array
    shifted: Array
    fed: Array
    rates: Array
    driven: Array


@dataclass(frozen=True, eq=False)
class WidenedShortcut:
    """Adds the new states to another shortcut's reductions."""

    inner: Shortcut
    placement: Placement

    def reduction(self, name: Hashable, drift: float = 0.0) -> Reduction | None:
        old = self.inner.reduction(name, drift)
        return old and _widened_reduction(old, self.placement)


def _widened_reduction(old: Reduction, placement: Placement) -> Reduction:
    """Insert the new states after the old ones, and their slow coordinates too."""
    known, absorbed, shifted, fed, rates, driven = placement
    n, count = old.size, len(rates)
    shown, F = np.zeros((len(old.R), count)), old.F @ known
    for order, feed in enumerate(old.F):
        shown += feed @ absorbed @ np.linalg.matrix_power(rates, order)
    if len(old.F) > 1:
        F[0] += old.F[1] @ absorbed @ driven
    shown[n : n + len(shifted)] += shifted
    F[0, n : n + len(fed)] += fed
    J, G = (
        np.block([[old.J, old.G @ absorbed], [np.zeros((count, old.order)), rates]]),
        np.vstack([old.G @ known, driven]),
    )
    R = np.insert(np.hstack([old.R, shown]), n, np.eye(count, len(J), old.order), axis=0)
    K = np.concatenate([old.K, -old.K @ shown[:n]], axis=2)  # which keeps K Π = 0
    F, K = (np.insert(each, [n] * count, 0.0, axis=1) for each in (F, K))
    return replace(old, J=J, G=G, P=scipy.linalg.block_diag(old.P, np.eye(count)), R=R, F=F, K=K, certain=None)


def _over_guards(matrix: Array, rows: int) -> Array:
    """The guards come last among a mode's rows of C, and gain nothing."""
    return np.vstack([matrix, np.zeros((rows - len(matrix), matrix.shape[1]))])


def widened(system: SwitchedSystem, placement: Placement, name: Hashable) -> Mode:
    """Insert the new states after the old, ahead of any algebraic variables, and keep exact entries exact."""
    mode, n, count = system.modes[name], len(system.states), len(placement.rates)
    size = len(mode.A)
    identity = np.eye(size + count)
    old, new = identity[[*range(n), *range(n + count, size + count)]], identity[n : n + count]
    constants = (
        identity[:, :size],
        identity[:, size:],
        old,
        new,
        placement.absorbed @ new,
        placement.known,
        _over_guards(placement.shifted, len(mode.C)) @ new,
        _over_guards(placement.fed, len(mode.C)),
        placement.rates @ new,
        placement.driven,
    )
    descriptor = descriptor_of(mode)
    matrices: list[Any] = [*constants, mode.E, mode.A, mode.B, mode.C, mode.D]
    if descriptor.fractions and descriptor.is_exact("EABCD"):
        matrices = [*map(Rational.from_binary, constants), *map(descriptor.rational, "EABCD")]
    above, below, spread, picked, absorbed, known, shifted, fed, rates, driven, E, A, B, C, D = matrices
    return Mode(
        E=above @ E @ spread + below @ picked,
        A=above @ (A @ spread + B @ absorbed) + below @ rates,
        B=above @ B @ known + below @ driven,
        C=C @ spread + D @ absorbed + shifted,
        D=D @ known + fed,
        tolerance=mode.tolerance,
    )
