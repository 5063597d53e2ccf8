"""Put a log's rows on its triggers."""

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing, warn
from swdae.model.schedules.sampling import Sampling

_ON_TIME = 2e-4
"""Of a period. A row this near a period's start missed it by the rounding of its time, and belongs to that period."""
_NEAR_TRIGGER = 0.02
"""Of a period. A row that lies this near a stated trigger was sampled at it."""
_ROWS_AT_ONCE = 2**18
_MOST_PHASES = 16


def rows_in_periods(time: Array, period: float, sampling: Sampling) -> Array:
    """Count the rows' times in periods. Those that miss a stated trigger or a period's start narrowly are put on it."""
    marks, reach = np.array([0.0, 1.0]), _ON_TIME
    if sampling.phases and not sampling.middles and not sampling.moving:
        stated = np.array([sampling.phases[-1] - 1, *sampling.phases, sampling.phases[0] + 1])
        early = time[:_ROWS_AT_ONCE] / period
        if np.abs(_to_nearest(early, stated)).max() < min(_NEAR_TRIGGER, np.diff(stated).min() / 4):
            marks, reach = stated, _NEAR_TRIGGER
        else:
            warn(
                f"The log's times put its rows at {_described(early)}, and not where --sample says. The times are "
                "used. If they only stamp the period, give the trigger's delay with --shift."
            )
    rows = time / period
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[start : start + _ROWS_AT_ONCE]
        moves = _to_nearest(part, marks)
        near = np.abs(moves) < reach
        part[near] += moves[near]
    return np.maximum.accumulate(rows, out=rows)


def _to_nearest(rows: Array, marks: Array) -> Array:
    phases = rows % 1
    return marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, phases)] - phases


def fixed_phases(rows: Array) -> tuple[float, ...]:
    """Give the phases at which these rows lie, unless they are so many that the triggers must move."""
    phases = np.unique(np.round(rows % 1, 4) % 1)
    if len(phases) > _MOST_PHASES:
        return ()
    return tuple(phases.tolist())


def _described(rows: Array) -> str:
    if phases := fixed_phases(rows):
        return f"phase {listing(f'{phase:g}' for phase in phases)}"
    return "phases that change"
