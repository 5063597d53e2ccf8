"""How the update watches its samples and its states while it runs."""

from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.export.update.designing.design import UpdateDesign

_MEMORY, _LEAST_TURNS = 64, 8
"""The running misfit holds so many samples, and no fewer periods with samples."""
_WILD = 8.0
"""In deviations. One sample adds no more to the misfit than such a one, which alone takes it from 1 to 1.4."""
_FINE_STEP = 1.5
"""In deviations of the noise. An ADC whose steps are no larger repeats a code with a chance of at most 0.6."""
_BEYOND = 0.5
"""A state may pass the ends that it was seen to have by this share of their distance, or of its size."""
_LEAST_SWING = 0.2
"""Of a state's size. One that moved less has that margin too."""


class FaultThresholds(NamedTuple):
    """`wild` and `wildest` are squared errors, in their expected variance. The rest count periods with samples.

    Attributes
    ----------
    memory, fading
        Of the misfit: its samples, and what a period leaves of it.
    settled
        Before this, a wild sample only shows that the first guess was off.
    dead_after
        A converter that is busy with another channel may miss two or three periods.
    frozen_after
        Noise leaves a code so long with a chance of 1e-13.
    in_range_after
        Until then the states may be anywhere, on their way from the first guess.
    """

    wild: float
    wildest: float
    memory: int
    fading: float
    settled: int = 10
    dead_after: int = 4
    frozen_after: int = 60
    in_range_after: int = 64

    @classmethod
    def of(cls, design: UpdateDesign) -> "FaultThresholds":
        per_turn = design.timing.trigger_count * len(design.augmented.sensors)
        memory, wild = (
            max(_MEMORY, _LEAST_TURNS * per_turn),
            float(design.survey.span.board.settings.outliers or _WILD) ** 2,
        )
        return cls(wild, 16 * wild, memory, 1 - per_turn / memory)


def fine_steps(design: UpdateDesign) -> dict[int, float]:
    """Give, for each channel that may freeze, the change that shows it to be too noisy to stand still.

    Any change will do for one that swings. An input that is constant may well stand still, and does no harm by it.
    """
    span, working, sensors = design.survey.span, design.survey.working, len(design.augmented.sensors)
    steps = dict(enumerate((_FINE_STEP * working.noise).tolist()))
    if span.course and span.alternates:
        changes = np.abs(np.diff(span.course.readings[:: design.timing.trigger_count], axis=0))
        steps |= {k: np.inf for k in range(sensors) if np.nanmedian(changes[:, k]) > 2 * steps[k]}
    return steps | {sensors + k: np.inf for k in np.flatnonzero(design.leads).tolist() if span.alternates}


def state_limits(design: UpdateDesign) -> Array:
    """Give the lowest and the highest validated value of each state. An unknown value has no limits."""
    survey, augmented = design.survey, design.augmented
    validated = [each for each in design.tunings if survey.is_validated(each.cell)]
    reach = np.max([each.reach for each in validated], 0)
    ends = np.outer([-1 - _BEYOND, 1 + _BEYOND], reach)
    if course := survey.span.course:
        seen = course.states[min(FaultThresholds.of(design).in_range_after, course.found) :]
        margin = _BEYOND * np.maximum(np.ptp(seen, axis=0), _LEAST_SWING * reach)
        margin += 3 * np.sqrt(np.max([each.variance[: len(reach)] for each in validated], 0))
        ends = np.array([seen.min(0) - margin, seen.max(0) + margin])
    return np.where(np.isin(augmented.system.states, augmented.values), [[-np.inf], [np.inf]], ends)
