"""The DC, PULSE, PWL and SIN specifications of independent sources."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from swdae._quantities import format_quantity
from swdae.model.driving.retiming import retimed
from swdae.model.driving.sources import PiecewiseLinear, Sine, generator_of
from swdae.spice.elements import Transient, Waveform
from swdae.spice.text.cards import Card
from swdae.spice.text.dialect import LTSPICE, NGSPICE, Dialect
from swdae.spice.text.settings import LineParameters

_KEYWORDS = {"dc", "ac", "distof1", "distof2", "pulse", "pwl", "sin", "sine"}
_UNSUPPORTED = {"exp", "sffm", "am", "trnoise", "trrandom", "external", "step", "table", "tbl"}
_RISE, _WIDTH = 3, 5
"""Places among the numbers of a PULSE."""
_MOST_CORNERS = 400_000
_EDGE_SHARE = Fraction(1, 10)
"""LTspice makes an edge of zero this share of the pulse's shorter phase."""
_CHORDS = 256
"""In each cycle of a sine that stops. They stay within 1e-4 of its amplitude."""

Points = list[tuple[Fraction, Fraction]]


def read_waveform(
    words: list[str],
    settings: LineParameters,
    value: Callable[[str], Fraction],
    transient: Transient,
    dialect: Dialect,
    as_ltspice: bool = False,
) -> Waveform:
    """Read what follows a source's nodes. With `as_ltspice`, a pulse is reshaped as LTspice does."""
    card = settings.card
    groups: dict[str, list[str]] = {"dc": list(filter(None, [settings.text("dc")]))}
    current = "dc"
    for word in words:
        if word.lower() in _UNSUPPORTED:
            raise card.error(f"{word} sources are not supported. Use DC, PULSE, PWL (with r=0 to repeat) or SIN.")
        if word.lower() in _KEYWORDS:
            groups.setdefault(current := word.lower().replace("sine", "sin"), [])
        else:
            groups[current].append(word)
    shapes = [name for name in ("pulse", "pwl", "sin") if name in groups]
    if len(shapes) > 1 or len(groups["dc"]) > 1:
        raise card.error("a source takes one DC value, and one of PULSE, PWL and SIN.")
    if not shapes and not groups["dc"]:
        return Waveform(0.0)
    if not shapes:
        return Waveform(float(value(groups["dc"][0])))
    if shapes == ["pwl"]:
        if "file" in settings:
            raise card.error("a PWL file is not supported. Write the points in the netlist, or in an included file.")
        return _pwl(groups["pwl"], settings, value, dialect)
    numbers = [value(word) for word in groups[shapes[0]]]
    if shapes == ["sin"]:
        return _sine(card, numbers, transient)
    if as_ltspice and len(numbers) > _WIDTH and (reshaped := _reshaped(card, numbers, dialect.notices)):
        return replace(pulse(card, reshaped, replace(transient, step=Fraction(0))), reshaped=True)
    return pulse(card, _in_dialect(card, numbers, transient, dialect), transient)


def _reshaped(card: Card, numbers: list[Fraction], notices: list[str]) -> list[Fraction] | None:
    """Give a PULSE's numbers as LTspice takes them, if it changes any."""
    *start, rise, fall, width, period, cycles = stated = _padded(card, "PULSE", numbers, 8)
    phases = [each for each in (width, period - width - rise - fall) if each > 0]
    edge = _EDGE_SHARE * min(phases, default=Fraction(0))
    if edge and not (rise and fall):
        notices.append(f"{card.place}: as in LTspice, a PULSE edge of zero takes {format_quantity(float(edge), 's')}.")
        rise, fall = rise or edge, fall or edge
    if 0 < period < rise + width + fall:
        period = rise + width + fall
        notices.append(
            f"{card.place}: as in LTspice, the period grows to {format_quantity(float(period), 's')} to hold the pulse."
        )
    taken = [*start, rise, fall, width, period, cycles]
    return None if taken == stated else taken


def _in_dialect(card: Card, numbers: list[Fraction], transient: Transient, dialect: Dialect) -> list[Fraction]:
    """Settle what the zeros of a PULSE mean."""
    if len(numbers) <= _WIDTH:
        return numbers
    if not all(numbers[_RISE:_WIDTH]) and dialect.name != NGSPICE and (dialect.sign or not dialect.name):
        dialect.notices.append(
            f"{card.place}: a PULSE edge of zero takes one .tran step here, as in ngspice. With --dialect ltspice it "
            f"is "
            "longer, which changes the duty."
        )
    if numbers[_WIDTH] or not transient.stop:
        return numbers
    if dialect.choose(card, "a PULSE width of zero is", "the whole run", "zero", LTSPICE) == LTSPICE:
        return numbers
    return [*numbers[:_WIDTH], transient.stop, *numbers[_WIDTH + 1 :]]


def _padded(card: Card, name: str, numbers: list[Fraction], most: int) -> list[Fraction]:
    if not 2 <= len(numbers) <= most:
        raise card.error(f"{name} takes 2 to {most} values, not {len(numbers)}.")
    return numbers + [Fraction(0)] * (most - len(numbers))


def polyline(points: Points, period: Fraction | None = None) -> Waveform:
    """Make a waveform of exact corners, whose last `period` repeats."""
    times, values = ([float(point[k]) for point in points] for k in (0, 1))
    if min(values) == max(values):
        return Waveform(values[0])
    end = points[-1][0]
    if not period:
        return Waveform(PiecewiseLinear(times, values), period, max(Fraction(0), end))
    source = PiecewiseLinear(times, values, period=float(period))
    return Waveform(source, period, max(Fraction(0), end - period))


def pulse(card: Card, numbers: list[Fraction], transient: Transient) -> Waveform:
    """Make PULSE(low high delay rise fall width period cycles). As in ngspice, an edge of zero takes one .tran step."""
    low, high, delay, rise, fall, width, period, cycles = _padded(card, "PULSE", numbers, 8)
    if min(rise, fall, width, period, cycles) < 0:
        raise card.error("PULSE cannot have a negative rise, fall, width, period or count.")
    rise, fall = rise or transient.step, fall or transient.step
    shape = [(Fraction(0), low), (rise, high)]
    if len(numbers) > _WIDTH:
        shape += [(rise + width, high), (rise + width + fall, low)]
    if not period:
        return polyline([(delay + time, level) for time, level in shape])
    shape = _cut([*shape, (max(period, shape[-1][0]), shape[-1][1])], period)
    if not cycles:
        return polyline([(delay + time, level) for time, level in shape], period)
    if cycles * len(shape) > _MOST_CORNERS:
        endless = polyline([(delay + time, level) for time, level in shape], period)
        return _outlasting(card, endless, delay + cycles * period, transient)
    points = [(delay + k * period + time, level) for k in range(math.ceil(cycles)) for time, level in shape]
    return polyline([*points, (points[-1][0], low)])


def _outlasting(card: Card, endless: Waveform, end: Fraction, transient: Transient) -> Waveform:
    """Leave out a count of cycles that does not end within the .tran line's run."""
    if end < transient.stop:
        raise card.error(f"this source has more than the limit of {_MOST_CORNERS} corners. Leave out its count.")
    return replace(endless, until=float(end))


def _cut(points: Points, end: Fraction) -> Points:
    kept = [point for point in points if point[0] < end]
    (t0, v0), (t1, v1) = kept[-1], points[len(kept)]
    return [*kept, (end, v0 + (v1 - v0) * (end - t0) / (t1 - t0))]


def _pwl(words: list[str], settings: LineParameters, value: Callable[[str], Fraction], dialect: Dialect) -> Waveform:
    card, repeat, delay = settings.card, settings.value("r"), settings.get("td", 0)
    stretch, gain = settings.get("time_scale_factor", 1), settings.get("value_scale_factor", 1)
    points: Points = []
    period = Fraction(0)
    for count, block in _blocks(card, words, value):
        if period:
            raise card.error("nothing can follow a PWL's REPEAT FOREVER.")
        start = points[-1][0] if points else Fraction(0)
        if count == 0:
            points += _corners(card, block, value, dialect, start)
            continue
        pattern = _corners(card, block, value, dialect, Fraction(0))
        length = pattern[-1][0]
        if length <= 0 or len(points) + (count or 1) * len(pattern) > _MOST_CORNERS:
            raise card.error(f"a PWL's REPEAT must take some time, and make at most {_MOST_CORNERS} corners.")
        # A pattern that starts late is reached from its own last point, so only its second turn is like the rest.
        turns = range(2 if count is None else count)
        points += [(start + turn * length + time, level) for turn in turns for time, level in pattern]
        period = length * (count is None)
    for (earlier, _), (later, _) in pairwise(points):
        if later < earlier:
            raise card.error(f"the PWL times run backwards at {float(later):g}.")
    points = [(delay + stretch * time, gain * level) for time, level in points]
    if period:
        return polyline(points, stretch * period)
    if repeat is None or repeat == -1:
        return polyline(points)
    if not points[0][0] <= repeat + delay < points[-1][0]:
        raise card.error("the r= of a PWL must lie within its times, before the last.")
    return polyline(points, points[-1][0] - repeat - delay)


def _blocks(card: Card, words: list[str], value: Callable[[str], Fraction]) -> Iterator[tuple[int | None, list[str]]]:
    """Give a PWL's stretches, and how often each repeats: zero for plain points, and None for ever."""
    lowered = [word.lower() for word in words]
    done = 0
    while "repeat" in lowered[done:]:
        begin = lowered.index("repeat", done)
        how = lowered[begin + 1 : begin + 2]
        if "endrepeat" not in lowered[begin:] or how not in (["for"], ["forever"]):
            raise card.error("write PWL REPEAT FOR n (...) ENDREPEAT, or REPEAT FOREVER.")
        if begin > done:
            yield 0, words[done:begin]
        done = lowered.index("endrepeat", begin) + 1
        if how == ["forever"]:
            yield None, words[begin + 2 : done - 1]
        elif (count := round(value(words[begin + 2]))) > 0:
            yield count, words[begin + 3 : done - 1]
        else:
            raise card.error("a PWL must REPEAT FOR a count of one or more.")
    if done < len(words) or not words:
        yield 0, words[done:]


def _corners(
    card: Card, words: list[str], value: Callable[[str], Fraction], dialect: Dialect, last: Fraction
) -> Points:
    """Read pairs of a time and a value. A relative time counts from the one before, which is at first `last`."""
    if not words or len(words) % 2 or len(words) > 2 * _MOST_CORNERS:
        raise card.error(f"PWL needs pairs of a time and a value, up to {_MOST_CORNERS}, but has {len(words)} numbers.")
    relative = any(time.startswith("+") for time in words[0 if last else 2 :: 2])
    if relative:
        relative = dialect.choose(card, "a PWL time with a + is", "absolute", "relative", LTSPICE) == LTSPICE
    points: Points = []
    for time, level in zip(words[::2], words[1::2], strict=True):
        last = last * (relative and time.startswith("+")) + value(time)
        points.append((last, value(level)))
    return points


def _sine(card: Card, numbers: list[Fraction], transient: Transient) -> Waveform:
    offset, amplitude, frequency, delay, damping, phase, cycles = _padded(card, "SIN", numbers, 7)
    if not frequency and not transient.stop:
        raise card.error("SIN needs a frequency.")
    frequency = frequency or 1 / transient.stop
    source = Sine(
        float(amplitude), float(frequency), math.radians(phase), float(offset), float(delay) or None, float(damping)
    )
    period = None  # a damped sine never repeats
    if not damping:
        period = abs(1 / frequency)
    endless, end = Waveform(source, period, max(delay, Fraction(0))), delay + cycles / abs(frequency)
    if cycles <= 0:
        return endless
    if 0 < transient.stop <= end or cycles * _CHORDS > _MOST_CORNERS:
        return _outlasting(card, endless, end, transient)
    time = np.linspace(float(delay), float(end), math.ceil(cycles * _CHORDS) + 1)
    sine = generator_of(source)
    return Waveform(PiecewiseLinear(time, sine.state(time, 0.0) @ sine.matrices()[1]), None, max(end, Fraction(0)))


def delayed(waveform: Waveform, time: Fraction) -> Waveform:
    """Let a waveform begin later."""
    source = waveform.source
    if isinstance(source, Sine):
        source = replace(source, delay=source.delay or 0.0)
    return replace(
        waveform, source=retimed(source, float(time), 1.0), delay=waveform.delay + time * bool(waveform.period != 0)
    )


def common_period(waveforms: Iterable[Waveform]) -> Fraction | None:
    """The least time after which all repeat: zero if all are constant, and None if one never repeats."""
    periods = [waveform.period for waveform in waveforms if waveform.period != 0]
    if None in periods:
        return None
    exact = [period for period in periods if period]
    if not exact:
        return Fraction(0)
    numerator = math.lcm(*(period.numerator for period in exact))
    denominator = math.gcd(*(period.denominator for period in exact))
    return Fraction(numerator, denominator)
