"""Sources moved in time."""

import math
from dataclasses import replace

from swdae.model.driving.sources import PiecewiseLinear, Sine, Source


def source_period(source: Source) -> float | None:
    """Give the period of a source that repeats for ever."""
    if isinstance(source, PiecewiseLinear):
        return source.period
    if isinstance(source, Sine) and source.frequency and not source.damping:
        return 1 / abs(source.frequency)
    return None


def running_since(source: Source, time: float) -> Source:
    """Make a source that repeats do so from `time` on, in the same phase. Any other stays as it is."""
    period = source_period(source)
    if period is None:
        return source
    if isinstance(source, Sine):
        angle = 2 * math.pi * source.frequency * (source.delay or 0.0)
        return replace(source, phase=source.phase - angle, delay=None)
    assert isinstance(source, PiecewiseLinear)
    pattern_start = source.time[-1] - period
    turns = max(0, math.ceil((pattern_start - time) / period))
    return PiecewiseLinear(source.time - turns * period, source.values, hold=source.hold, period=period)


def retimed(source: Source, origin: float, stretch: float) -> Source:
    """Let what a source does at t happen at origin + stretch × t."""
    if isinstance(source, PiecewiseLinear):
        period = source.period and source.period * stretch
        return PiecewiseLinear(origin + stretch * source.time, source.values, hold=source.hold, period=period)
    if not isinstance(source, Sine):
        return source
    slower = replace(source, frequency=source.frequency / stretch, damping=source.damping / stretch)
    if source.delay is None and not source.damping:
        return replace(slower, phase=source.phase - 2 * math.pi * slower.frequency * origin)
    return replace(slower, delay=origin + stretch * (source.delay or 0.0))
