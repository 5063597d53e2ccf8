"""How long to run a circuit for our own purposes, and the pattern that it has settled into by then."""

from collections.abc import Sequence

import numpy as np

from swdae.circuits.gates import schedule as gates
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.spice.elements import Waveform

_DEFAULT_CYCLES = 500
"""Without a .tran line, this many switching cycles span several time constants of a usual output filter."""
_DEFAULT_SECONDS = 1e-3
"""With no .tran line and no source that moves, nothing gives a scale of time."""
_PERIODS_TO_REPEAT = 3
"""A pattern shows that it repeats within this many of the sources' whole periods."""
_SLIVER = 1e-9
"""A segment below this share of the period is the rounding of an edge at the period's start."""
_COMPARED = 64
"""Periods. An unstable modulator may stay on for many in a row, which then look alike."""
_UNLIKE = 0.05
"""Of the period. A mode's time changes far less from one period to the next while an output filter settles."""


def horizon(waveforms: Sequence[Waveform], stop: float, least: int, most: int) -> float:
    """Keep the .tran line's `stop` within these numbers of cycles, and no shorter than the sources' whole period."""
    rate = gates.cycles(waveforms, 1.0)
    if not rate:
        last_change = max((float(waveform.delay) for waveform in waveforms), default=0.0)
        return stop or last_change or _DEFAULT_SECONDS
    settled, period = gates.repetition(waveforms) or (0.0, 0.0)
    wanted = stop or _DEFAULT_CYCLES / rate
    bounded = float(np.clip(wanted, least / rate, settled + most / rate))
    whole_periods = settled + period * min(least, _PERIODS_TO_REPEAT)
    return max(bounded, whole_periods)


def last_period(run: Switching, stop: float, period: float) -> Switching:
    """Repeat the period before `stop` of the modes that a run went through."""
    schedule = schedule_of(run)
    first = schedule.count(stop - period * (1 + _SLIVER))
    if first == len(run.durations):
        return Switching(run.modes[-1:], [period], periodic=True, start=stop - period)
    start = schedule.edges[first]
    durations = np.diff(schedule.edges[first:-1], append=start + period)
    lasting = durations > _SLIVER * period
    modes = [mode for mode, kept in zip(run.modes[first:], lasting, strict=True) if kept]
    return Switching(modes, durations[lasting], periodic=True, start=start)


def repeats(run: Switching, settled: float, stop: float, period: float) -> bool:
    """Whether the last periods before `stop` are alike. The sources repeat from the time `settled` on."""
    schedule = schedule_of(run)
    bounds = stop - period * np.arange(min(_COMPARED, (stop - settled) / period // 2) + 1)
    for code in np.unique(schedule.codes):
        spent = np.append(0.0, np.cumsum(run.durations * (schedule.codes == code)))
        if np.abs(np.diff(np.interp(bounds, schedule.edges, spent), 2)).max(initial=0.0) > _UNLIKE * period:
            return False
    return True
