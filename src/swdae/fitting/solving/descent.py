"""Least squares by a trust-region method, for a Jacobian that costs as much as some tens of residuals.

SciPy's methods take one step for each Jacobian. Here each Jacobian also serves to lengthen its step, and to bend it
back into a curved valley, as parts that trade off against each other make one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array

_FIRST_RADIUS = 3.0
"""The unknowns are in prior deviations, and few truths lie further off than this."""
_RADIUS_FACTOR = 3.0
"""By how much a step is lengthened or shortened."""
_AS_PROMISED = 0.7
"""A step that brings this share of the gain that the Jacobian promised needs no bending, and may be lengthened."""
_MOST_JACOBIANS = 10
"""A search needs two to six as a rule. One that is still creeping goes on in the fit's next round."""
_MOST_BENDS = 4
"""Each costs one residual, and shrinks the distance from the valley's floor by a like factor."""


def sum_of_squares(values: Array) -> float:
    """It is infinite if any value is not finite."""
    return float(np.nan_to_num(values @ values, nan=np.inf, posinf=np.inf))


class Point(NamedTuple):
    """The unknowns, and the residuals there."""

    place: Array
    residuals: Array

    @property
    def cost(self) -> float:
        """The sum of squares. It is infinite where there are no residuals."""
        return sum_of_squares(self.residuals)


class _Tangent:
    """The residuals as a linear function about one point."""

    def __init__(self, residuals: Callable[[Array], Array], centre: Point, jacobian: Array) -> None:
        self._residuals, self._centre = residuals, centre
        self._left, self._values, self._right = np.linalg.svd(jacobian, full_matrices=False)
        self._reachable = self._left.T @ centre.residuals
        self._length = float(np.linalg.norm(self._reachable / self._values))
        """Of the whole step to the least cost."""

    def _gains(self, radius: float) -> Array:
        """Give the factors that turn residuals into a step, damped so that the first step is at most `radius` long."""

        def damped(damping: float) -> Array:
            gains: Array = self._values / (self._values**2 + damping)
            return gains

        def excess(damping: float) -> float:
            return float(np.linalg.norm(damped(damping) * self._reachable)) - radius

        if excess(0.0) <= 0:
            return damped(0.0)
        enough = 2 * float(np.linalg.norm(self._values * self._reachable)) / radius
        return damped(scipy.optimize.brentq(excess, 0.0, enough, disp=False))

    def promise(self, radius: float) -> float:
        """Give the gain in cost of a step, were the residuals linear."""
        removed = self._values * self._gains(radius)
        return float(self._reachable**2 @ (removed * (2 - removed)))

    def step(self, radius: float) -> Point:
        """Take a step, and bend it towards the residuals that it promised."""
        gains = self._gains(radius)
        promised = self._reachable * (1 - self._values * gains)
        good_enough = self._centre.cost - _AS_PROMISED * self.promise(radius)
        best = self._moved(self._centre, gains * self._reachable)
        for _ in range(_MOST_BENDS):
            if not good_enough < best.cost < np.inf:
                break
            bent = self._moved(best, gains * (self._left.T @ best.residuals - promised))
            if not bent.cost < best.cost:
                break
            best = bent
        return best

    def _moved(self, point: Point, against: Array) -> Point:
        place = point.place - self._right.T @ against
        return Point(place, self._residuals(place))

    def search(self, radius: float, negligible: float) -> tuple[Point, float]:
        """Give the best point along steps of several lengths, and the length to go on with."""
        centre = self._centre
        best = self.step(radius)
        while not best.cost < centre.cost:
            radius = min(radius, self._length) / _RADIUS_FACTOR
            if self.promise(radius) < negligible:
                return centre, radius
            best = self.step(radius)
        while centre.cost - best.cost > _AS_PROMISED * self.promise(radius):
            longer = radius * _RADIUS_FACTOR
            if self.promise(longer) < self.promise(radius) + negligible:
                break
            further = self.step(longer)
            if not further.cost < best.cost:
                break
            best, radius = further, longer
        return best, radius


def descend(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Point], Array],
    point: Point,
    negligible: Callable[[float], float],
) -> tuple[Point, Array]:
    """Give the lowest point found, and the last Jacobian. A gain below `negligible(cost)` ends the search."""
    radius = _FIRST_RADIUS
    for _ in range(_MOST_JACOBIANS):
        slopes, before = jacobian(point), point.cost
        point, radius = _Tangent(residuals, point, slopes).search(radius, negligible(before))
        if before - point.cost < negligible(before):
            break
    return point, slopes
