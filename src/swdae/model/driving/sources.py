"""Input signals."""

from dataclasses import dataclass
from typing import overload

import numpy as np

from swdae._arrays import Array, Numbers, Times, freeze_fields, real_array, real_number
from swdae._errors import SwdaeError
from swdae._faces import record_of
from swdae.model.driving.generators import Oscillator, Polyline
from swdae.model.times import check_times, slack


@dataclass(frozen=True)
class Sine:
    """u = offset + amplitude × exp(−damping × s) × sin(2π × frequency × s + phase), with s = t − delay.

    `frequency` is in cycles per unit of time, and `phase` in radians. With a `delay`, u keeps its value at s = 0 until
    then; without one the sinusoid has always been running.
    """

    amplitude: float
    frequency: float
    phase: float = 0.0
    offset: float = 0.0
    delay: float | None = None
    damping: float = 0.0

    def __post_init__(self) -> None:
        freeze_fields(
            self, **{name: real_number(value, name) for name, value in vars(self).items() if value is not None}
        )


@dataclass(frozen=True, eq=False, init=False)
class PiecewiseLinear:
    """Straight lines through the points (time, values), keeping the end values outside them.

    A time given twice makes a step. With `hold`, each value is kept until the next. With a `period`, the stretch of
    that length that ends at the last point repeats for ever.
    """

    time: Array
    values: Array
    hold: bool
    period: float | None
    _record: Polyline

    def __init__(self, time: Times, values: Numbers, *, hold: bool = False, period: float | None = None) -> None:
        time, values = (
            np.array(check_times(time, "The input's time")),
            np.array(real_array(values, "The input's values")),
        )
        if values.shape != time.shape:
            raise SwdaeError(f"An input has {len(time)} times but values of shape {values.shape}.")
        if period is not None:
            period = real_number(period, "period")
            if not 0 < period <= time[-1] - time[0] + slack(time[-1], time[0]):
                raise SwdaeError(
                    f"An input's period must be positive and at most the span of its points, not {period:g}."
                )
        record = Polyline(time, values, bool(hold), period)
        freeze_fields(self, time=time, values=values, hold=record.hold, period=period, _record=record)


Source = float | Sine | PiecewiseLinear


@overload
def generator_of(source: PiecewiseLinear) -> Polyline: ...
@overload
def generator_of(source: Sine) -> Oscillator: ...
def generator_of(source: Sine | PiecewiseLinear) -> Oscillator | Polyline:
    """Give the record behind a source that varies."""
    if isinstance(source, Sine):
        return Oscillator(**vars(source))
    return record_of(source)


def level_range(source: Source) -> tuple[float, float]:
    """Give a source's lowest and highest value."""
    if isinstance(source, Sine):
        return source.offset - abs(source.amplitude), source.offset + abs(source.amplitude)
    if isinstance(source, PiecewiseLinear):
        return source.values.min(), source.values.max()
    return source, source


def sampled(time: Array, values: Array, hold: bool) -> PiecewiseLinear:
    """Make the source of a checked recording, whose arrays it shares. Its last slope runs on, as the signal did."""
    source, time, values = object.__new__(PiecewiseLinear), time.view(), values.view()
    record = Polyline(time, values, hold, None, runs_on=True)
    freeze_fields(source, time=time, values=values, hold=hold, period=None, _record=record)
    return source
