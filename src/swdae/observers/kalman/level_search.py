"""The search for the likeliest noise levels, on their logarithms, by SciPy's L-BFGS-B."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array
from swdae.model.system import SwitchedSystem, physics_of

_NO_PROCESS, _MOST_PROCESS = -25.0, 6.0
"""Logarithms of the wandering over the capture, in sizes of the state: from rounding to a model that says nothing."""
_DECADES = np.log(10.0) * np.arange(-7.0, 2.0)
"""The same, at which the search may begin."""
_LEVEL_RESOLUTION = 0.03
"""In logarithms. Error bars need be no more exact than three percent."""
_MOST_OWN_LEVELS = 6
"""Each further level of process noise costs one more run for every gradient."""
_WORST_COST, _HOPELESS = 1e300, 30.0
"""What stands for an overflow, and the cost of a value, some eight deviations off, beyond which a model is far off."""
_SIGNIFICANT = 4.0
"""The gain in log-likelihood for which process noise is taken on. By chance it occurs about once in 400 fits."""
_UNDETECTED = 0.5
"""The log-likelihood given up for process noise that the capture does not show, but cannot rule out."""
_MISFIT = 0.005
"""The same for each measured value, where it does show. It makes the predictions half a percent worse."""
_PROCESS_SPREAD = 1.5
"""How far, in natural logarithms, a state's process noise is expected to lie from the common level."""


class FoundLevels(NamedTuple):
    """The logarithms of the other levels, each state's process noise, and whether the model alone was rejected."""

    logs: Array
    process: Array
    is_needed: bool


def state_groups(system: SwitchedSystem, free: np.ndarray, each_its_own: bool = True) -> Array:
    """Mark, in a row each, the `free` states that share a level: those of one unit, or each alone if there are few."""
    units = physics_of(system).units
    is_simple = (each_its_own or not units) and not physics_of(system).commutation
    if free.sum() <= _MOST_OWN_LEVELS and is_simple:
        return np.eye(len(free))[free]
    by_state = np.array([units.get(name, "") for name in system.states])
    return np.array([(by_state == unit) & free for unit in sorted(set(by_state[free]))], dtype=float)


@dataclass(frozen=True, eq=False)
class LevelSearch:
    """Finds the process noise of some `groups` of states, beside any other levels whose logarithms `start` gives.

    Attributes
    ----------
    cost
        The negative log-likelihood of `count` values, from those logarithms and each state's process noise.
    unit
        The process noise with which each state wanders by its size over the capture.
    sharp
        How many of the leading logarithms are sensors', in which the likelihood is far sharper than in the rest.
    """

    cost: Callable[[Array, Array], float]
    count: int
    unit: Array
    groups: Array
    start: Array = field(default_factory=lambda: np.zeros(0))
    bounds: Array = field(default_factory=lambda: np.zeros((0, 2)))
    sharp: int = 0

    def _cost(self, logs: Array, levels: Array | None) -> float:
        """A model that is far off costs astronomically. The logarithm keeps the search's steps sensible there."""
        cost = self.cost(logs, self._process(levels))
        if not np.isfinite(cost):
            cost = _WORST_COST
        limit = _HOPELESS * self.count + 100
        if cost < limit:
            return cost
        return float(limit * (1 + np.log(cost / limit)))

    def _process(self, levels: Array | None) -> Array:
        if levels is None:
            return 0 * self.unit
        return np.exp(levels) @ self.groups * self.unit

    def _search(self, start: Array) -> tuple[float, Array]:
        """Minimise over the logarithms. Any after the other levels' are those of the groups."""
        count = len(self.start)

        def cost(logs: Array) -> float:
            levels = logs[count:]
            if not len(levels):
                return self._cost(logs, None)
            return self._cost(logs[:count], levels) + 0.5 * np.sum((levels - levels.mean()) ** 2) / _PROCESS_SPREAD**2

        if not len(start):
            return cost(start), start
        stretch = np.where(np.arange(len(start)) < self.sharp, np.sqrt(self.count + 1) / 10, 1.0).clip(1.0)
        bounds = np.vstack([self.bounds, *[(_NO_PROCESS, _MOST_PROCESS)] * (len(start) - count)]) * stretch[:, None]
        options = {"eps": 1e-3, "gtol": 0.05, "ftol": 1e-7, "maxfun": 40 + 25 * len(start)}
        if not count:  # with the sensors' levels known, the cautious level is far from the likeliest anyway
            options |= {"gtol": max(1.0, _MISFIT * self.count / 10), "maxfun": 4 * (len(start) + 1), "maxls": 3}
        found = scipy.optimize.minimize(
            lambda x: cost(x / stretch), start * stretch, method="L-BFGS-B", bounds=bounds, options=options
        )
        return float(found.fun), found.x / stretch

    def best(self, significant: float = _SIGNIFICANT, cautious: bool = True) -> FoundLevels:
        """Maximise the likelihood, then raise the process noise as far as the capture allows.

        Unless `cautious`, process noise that gains less than `significant` is none.
        """
        plain, logs = self._search(self.start)
        if not len(self.groups):
            return FoundLevels(logs, 0 * self.unit, False)
        sensors, count = np.minimum(logs, self.start), len(logs)
        cost, shared = min((self._cost(sensors, np.full(len(self.groups), level)), level) for level in _DECADES)
        found = np.append(sensors, np.full(len(self.groups), shared))
        if count or cost < plain - 1:
            cost, found = self._search(found)
        if cost <= plain - significant:
            allowance = max(_SIGNIFICANT, _MISFIT * self.count)
            return FoundLevels(found[:count], self._cautious(found[:count], found[count:], allowance), True)
        if not cautious:
            return FoundLevels(logs, 0 * self.unit, False)
        return FoundLevels(logs, self._cautious(logs, np.full(len(self.groups), _NO_PROCESS), _UNDETECTED), False)

    def _cautious(self, logs: Array, levels: Array, allowance: float) -> Array:
        """Raise the process noise until the log-likelihood has fallen by `allowance`. The lowest levels rise fastest.

        A wrong part value gives errors that are coherent, not white. The likeliest white noise then makes error bars
        too narrow, and where no misfit shows, it would let them shrink to nothing.
        """

        def raised(step: float) -> Array:
            return levels + step + (levels.max() - levels) * min(1.0, step)

        limit, low, high = self._cost(logs, raised(0.0)) + allowance, 0.0, max(1.0, -levels.max())
        while high - low > _LEVEL_RESOLUTION:
            middle = (low + high) / 2
            if self._cost(logs, raised(middle)) <= limit:
                low = middle
            else:
                high = middle
        return self._process(raised(low))
