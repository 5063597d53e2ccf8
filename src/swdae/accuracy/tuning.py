"""The process noise that makes a filter's true error least."""

from collections.abc import Callable, Sequence

import numpy as np

from swdae._arrays import Array
from swdae.accuracy.augmented import AugmentedModel

LEVELS = np.logspace(-6, -0.5, 12)
"""Of process noise, in a state's size per root of a period: from none to speak of, to a model that says nothing."""
_FACTORS = np.array([1, 0.56, 1.8, 0.3, 3, 0.1, 10, 0.01, 100])
"""By which the level of one group of states is tried to differ. Of equal errors, the first counts."""
_NEGLIGIBLE = 1e-6
"""An error below this share of the largest state is none, so that a state which diodes hold at zero has no say."""


def best_levels(
    variances: Callable[[Array], Array], augmented: AugmentedModel, given: Array, sizes: Array, turns: int = 2
) -> Array:
    """Fill in the levels that are NaN, so that the geometric mean of the states' errors is least.

    `variances` gives those of the signals for each row of levels. States of one unit share a level, but for unknowns.
    """
    free, floor = np.isnan(given), (_NEGLIGIBLE * sizes.max()) ** 2
    if not free.any():
        return given

    def best(trials: Array) -> Array:
        levels = np.where(free, trials, given)
        errors = np.log(variances(levels)[:, : len(given)] + floor).sum(1)
        return levels[np.round(errors, 3).argmin()]

    levels = best(LEVELS[:, None] * sizes)
    for group in [*_groups(augmented)] * turns:
        if (free & group).any():
            trials = levels * np.where(group, _FACTORS[:, None], 1.0)
            levels = best(np.clip(trials, LEVELS[0] * sizes, LEVELS[-1] * sizes))
    return levels


def _groups(augmented: AugmentedModel) -> Sequence[np.ndarray]:
    kinds = [name if name in augmented.unknowns else augmented.units[name] or name for name in augmented.system.states]
    return [np.array(kinds) == kind for kind in dict.fromkeys(kinds)]
