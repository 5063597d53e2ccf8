"""The DC, PULSE, PWL and SIN specifications of independent sources."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import pairwise

from swdae.model.driving.sources import PiecewiseLinear, Sine
from swdae.spice.elements import Transient, Waveform
from swdae.spice.text.cards import Card
from swdae.spice.text.dialect import LTSPICE, NGSPICE, Dialect
from swdae.spice.text.settings import Settings

_KEYWORDS = {"dc", "ac", "distof1", "distof2", "pulse", "pwl", "sin", "sine"}
_UNSUPPORTED = {"exp", "sffm", "am", "trnoise", "trrandom", "repeat", "external", "load", "table", "tbl"}
_RISE, _WIDTH = 3, 5
"""Places among the numbers of a PULSE."""
_MOST_CORNERS = 400_000

Points = list[tuple[Fraction, Fraction]]


def read_waveform(
    words: list[str], settings: Settings, value: Callable[[str], Fraction], transient: Transient, dialect: Dialect
) -> Waveform:
    """Read what follows a source's nodes."""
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
        return _pwl(card, groups["pwl"], value, settings.value("r"), settings.get("td", 0), dialect)
    numbers = [value(word) for word in groups[shapes[0]]]
    if shapes == ["sin"]:
        return _sine(card, numbers, transient)
    return pulse(card, _in_dialect(card, numbers, transient, dialect), transient)


def _in_dialect(card: Card, numbers: list[Fraction], transient: Transient, dialect: Dialect) -> list[Fraction]:
    """Settle what the zeros of a PULSE mean."""
    if len(numbers) <= _WIDTH:
        return numbers
    if not all(numbers[_RISE:_WIDTH]) and dialect.name != NGSPICE:
        dialect.notices.append(
            f"{card.place}: a PULSE edge of zero takes one .tran step here, as in ngspice. LTspice makes it longer, "
            "which changes the duty. State the edge times."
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
        raise card.error(f"this PULSE has more than the limit of {_MOST_CORNERS} corners. Leave out its count.")
    points = [(delay + k * period + time, level) for k in range(math.ceil(cycles)) for time, level in shape]
    return polyline([*points, (points[-1][0], low)])


def _cut(points: Points, end: Fraction) -> Points:
    kept = [point for point in points if point[0] < end]
    (t0, v0), (t1, v1) = kept[-1], points[len(kept)]
    return [*kept, (end, v0 + (v1 - v0) * (end - t0) / (t1 - t0))]


def _pwl(
    card: Card,
    words: list[str],
    value: Callable[[str], Fraction],
    repeat: Fraction | None,
    delay: Fraction,
    dialect: Dialect,
) -> Waveform:
    if not words or len(words) % 2 or len(words) > 2 * _MOST_CORNERS:
        raise card.error(f"PWL needs pairs of a time and a value, up to {_MOST_CORNERS}, but has {len(words)} numbers.")
    points: Points = []
    relative = any(time.startswith("+") for time in words[2::2])
    if relative:
        relative = dialect.choose(card, "a PWL time with a + is", "absolute", "relative", LTSPICE) == LTSPICE
    for time, level in zip(words[::2], words[1::2], strict=True):
        base = delay
        if relative and points and time.startswith("+"):
            base = points[-1][0]
        points.append((base + value(time), value(level)))
    for (earlier, _), (later, _) in pairwise(points):
        if later < earlier:
            raise card.error(f"the PWL times run backwards at {float(later - delay):g}.")
    if repeat is None or repeat == -1:
        return polyline(points)
    if not points[0][0] <= repeat + delay < points[-1][0]:
        raise card.error("the r= of a PWL must lie within its times, before the last.")
    return polyline(points, points[-1][0] - repeat - delay)


def _sine(card: Card, numbers: list[Fraction], transient: Transient) -> Waveform:
    offset, amplitude, frequency, delay, damping, phase, cycles = _padded(card, "SIN", numbers, 7)
    if cycles:
        raise card.error("a SIN with a number of cycles is not supported. Leave the count out.")
    if not frequency and not transient.stop:
        raise card.error("SIN needs a frequency.")
    frequency = frequency or 1 / transient.stop
    source = Sine(
        float(amplitude), float(frequency), math.radians(phase), float(offset), float(delay) or None, float(damping)
    )
    period = None  # a damped sine never repeats
    if not damping:
        period = abs(1 / frequency)
    return Waveform(source, period, max(delay, Fraction(0)))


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
