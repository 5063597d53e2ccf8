"""The verdict for a system with laws: that of its errors around the course that it takes.

An error e at the start shows in the samples as O Φᵏ e, where Φ is the map of one cycle. A value that only a transient
would show counts as hidden, as a board runs for long in its steady state.
"""

import math

import numpy as np
import scipy

from swdae._arrays import Array
from swdae.accuracy.course_kernel import Linearised
from swdae.accuracy.cycle import Cycle
from swdae.analysis.verdicts.verdict import Verdict, rate_of_decay

_FAINT = 1e-5
"""Of a sensor's peak. An error of a state's whole size that shows as less is below the step of a 16-bit ADC."""
_LASTING = 0.5
"""The share of an error that is left after the long run, if it does not decay."""
_DOUBLINGS = 17
"""The long run is so many doublings of a period: a second, at 130 kHz."""
_NAMED = 0.1
"""The least weight of a state in a direction, beside the largest, that is worth naming."""


def local_verdict(
    cycle: Cycle | Linearised,
    states: tuple[str, ...],
    sizes: Array,
    peaks: dict[str, float],
    period: float,
    periods: int,
) -> Verdict:
    """Judge a cycle of so many `periods` by its last sensors, with these `peaks`. The `states` come first in it."""
    n, total = len(states), cycle.transition.shape[1]
    scales, lap, rows = np.append(sizes, np.ones(total - n)), np.eye(total), []
    levels = np.array([peak or 1.0 for peak in peaks.values()])[:, None]
    for transition, readout in zip(cycle.transition, cycle.readout, strict=True):
        lap = transition * scales / scales[:, None] @ lap
        rows.append(readout[len(readout) - len(peaks) :] * scales / levels @ lap)
    seen = np.vstack(rows) / math.sqrt(len(rows))
    later, stretch = lap, seen
    for _ in range(max(_DOUBLINGS - periods.bit_length(), 3)):
        if np.abs(later).max() < 1 / _FAINT:
            stretch, later = scipy.linalg.qr(np.vstack([stretch, stretch @ later]), mode="r")[0][:total], later @ later
    hidden = _faint(stretch[:, :n], np.eye(n))
    lasts, sizes_left, _ = np.linalg.svd(later[:, :n])
    lasts = lasts[:, sizes_left > _LASTING]
    ahead = np.vstack([seen @ np.linalg.matrix_power(lap, k) for k in range(lasts.shape[1] + 1)])
    lasting = _faint(ahead / math.sqrt(lasts.shape[1] + 1), lasts)[:n]
    left = np.abs(np.linalg.eigvals(hidden.T @ lap[:n, :n] @ hidden)).max(initial=0.0)
    fading = hidden[:, : hidden.shape[1] * bool(left > _FAINT)]
    is_detectable = not lasting.shape[1]
    return Verdict(
        detectable=is_detectable,
        determinable=is_detectable and not fading.shape[1],
        observable=is_detectable and not hidden.shape[1],
        practical=is_detectable,
        hidden=_named(hidden if is_detectable else lasting, states),
        undetectable=_named(lasting, states),
        decay_rate=rate_of_decay(left * bool(fading.shape[1]), periods * period) if is_detectable else 0.0,
        margin=float(
            np.linalg.svd(stretch[:, :n], compute_uv=False)[: n - hidden.shape[1]].min(initial=math.inf) / _FAINT
        )
        if is_detectable
        else 1.0,
        period=period * (periods if isinstance(cycle, Cycle) else 1),
        windows=(),
        contraction=math.inf,
        overshoot=math.inf,
        norm="balanced",
        stretch=None,
        outputs=tuple(peaks),
        notes=(),
    )


def _faint(rows: Array, basis: Array) -> Array:
    """Give the directions within a basis that these rows hardly show."""
    if not basis.shape[1]:
        return basis
    _, values, right = np.linalg.svd(np.vstack([rows @ basis, np.zeros((basis.shape[1],) * 2)]), full_matrices=False)
    return basis @ right[values < _FAINT].T


def _named(directions: Array, states: tuple[str, ...]) -> tuple[str, ...]:
    """Name each direction of a sparse basis by the states that move in it."""
    if not directions.shape[1]:
        return ()
    pivots = scipy.linalg.qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]]
    rows = np.abs(np.linalg.solve(directions.T[:, pivots], directions.T))
    return tuple(" with ".join(states[k] for k in np.argsort(-row) if row[k] > _NAMED * row.max()) for row in rows)
