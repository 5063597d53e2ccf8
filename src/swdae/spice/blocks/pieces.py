"""The building blocks of behavioural sources: comparators, limits, integrators and functions of time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise, product, starmap
from typing import Any

from swdae.model.driving.sources import PiecewiseLinear, Sine
from swdae.spice.elements import GROUND, INNER, Element, SwitchModel, Waveform
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Bounded, Choice, Law, Linear, number, subtract, value_of
from swdae.spice.lines.waveforms import polyline

TIME = f"{INNER}time"
"""The node whose voltage is the time."""
PI = Fraction(repr(math.pi))
_END_OF_TIME = 1e6
"""Eleven days, in seconds. The ramp that stands for time needs a last point."""
CLEAR_OF_ZERO = Fraction(6, 10**10)
"""A signal that comes to rest at exactly zero is not above it. This is past half of a guard's slack, which is the
margin by which a guard must fail at an event."""

Shared = dict[Any, str]
"""The comparators and waveforms that a netlist has made so far, so that equal ones are one."""


class Pieces:
    """Makes the hidden elements of one line, which are named after it, and collects them in `elements`."""

    def __init__(self, name: str, place: str, shared: Shared) -> None:
        self.name, self._place, self._shared = name, place, shared
        self.elements: list[Element] = []
        self._count = 0

    def new_node(self) -> str:
        """Give a node that no other line can name."""
        self._count += 1
        return f"{self.name.lower()}{INNER}{self._count}"

    def add(self, kind: str, name: str, plus: str, minus: str, **fields: Any) -> None:
        """Add a plain element."""
        self.elements.append(Element(kind, name, plus, minus, self._place, **fields))

    def impose(self, kind: str, name: str, plus: str, minus: str, law: Law) -> None:
        """Add a branch whose voltage, for kind "E", or whose current, for "G", follows a law."""
        self.add(kind, name, plus, minus, law=law, control=laws.names_in(law, "v"))

    def above(self, first: Law, second: Law) -> Law:
        """Give 1 while the first law is above the second, and else 0."""
        difference = subtract(first, second)
        if (value := value_of(difference)) is not None:
            return number(value > 0)
        if difference not in self._shared:
            threshold = CLEAR_OF_ZERO
            # Two signals that are compared both ways round make complementary gates, which must change together.
            if isinstance(difference, Linear) and len(difference.terms) > 1 and subtract(second, first) in self._shared:
                threshold = -threshold
            self._shared[difference] = self.comparator(difference, threshold)
        return Choice(self._shared[difference], number(1), number(0))

    def unit_step(self, law: Law) -> Law:
        """Give u(law), and mark a comparator that is made for it."""
        made = len(self.elements)
        step = self.above(law, number(0))
        if len(self.elements) > made:
            comparator = self.elements[-1]
            self.elements[-1] = replace(comparator, switch=replace(comparator.switch, half_at_zero=True))
        return step

    def beyond(self, first: Law, second: Law) -> Law:
        """Do the same for a corner between two pieces that meet. A margin would leave a gap there."""
        difference = subtract(first, second)
        if (value := value_of(difference)) is not None:
            return number(value > 0)
        if ("corner", difference) not in self._shared:
            self._shared["corner", difference] = self.comparator(difference, Fraction(0))
        return Choice(self._shared["corner", difference], number(1), number(0))

    def comparator(self, law: Law, threshold: Fraction, hysteresis: Fraction = Fraction(0)) -> str:
        """Add a switch with no branch that a law operates, and give its name."""
        node = self.new_node()
        name = f"{self.name}.{self._count}"
        self.impose("E", node, node, GROUND, law)
        model = SwitchModel(Fraction(1), Fraction(1), threshold, hysteresis)
        self.add("S", name, GROUND, GROUND, control=(node, GROUND), switch=model, is_logic=True)
        return name

    def larger(self, first: Law, second: Law) -> Law:
        """Give the larger of two laws."""
        (low, high), (other_low, other_high) = known_extent(first), known_extent(second)
        return _bounded(choose(self.beyond(first, second), first, second), max(low, other_low), max(high, other_high))

    def smaller(self, first: Law, second: Law) -> Law:
        """Give the smaller of two laws."""
        (low, high), (other_low, other_high) = known_extent(first), known_extent(second)
        return _bounded(choose(self.beyond(first, second), second, first), min(low, other_low), min(high, other_high))

    def limit(self, law: Law, low: Law, high: Law) -> Law:
        """Keep a law between two others."""
        # The first wrong comparator changes first. With the low one first, a loop of high gain finds the middle piece,
        # and does not leap from limit to limit.
        above_low = choose(self.beyond(law, low), law, low)
        within = choose(self.beyond(law, high), high, above_low)
        return _bounded(within, known_extent(low)[0], known_extent(high)[1])

    def absolute(self, law: Law) -> Law:
        """Give a law's size."""
        sign = choose(self.beyond(law, number(0)), number(1), number(-1))
        return _bounded(laws.multiply(sign, law), 0.0, math.inf)

    def table(self, law: Law, points: Sequence[tuple[Fraction, Fraction]], extends: bool = False) -> Law:
        """Join points, whose x do not fall, by lines. Outside them the end values hold, unless the table `extends`."""
        lines: list[tuple[Fraction, Law]] = []
        for (left, start), (right, end) in pairwise(points):
            if right > left:
                rise = laws.scale((end - start) / (right - left), subtract(law, number(left)))
                lines.append((left, laws.add(number(start), rise)))
        if not extends or not lines:
            lines = [(points[0][0], number(points[0][1])), *lines, (points[-1][0], number(points[-1][1]))]
        result = lines[0][1]
        for left, line in lines[1:]:
            result = choose(self.beyond(law, number(left)), line, result)
        if extends:
            return result
        return _bounded(result, float(min(y for _, y in points)), float(max(y for _, y in points)))

    def integrate(self, node: str, rate: Law, initial: Fraction | None) -> Law:
        """Make a `new_node` a state with this rate, and give its voltage. None leaves its start to the circuit."""
        name = f"{self.name}.x{node.rpartition(INNER)[2]}"
        self.add("C", name, node, GROUND, value=Fraction(1), initial=initial, held=initial is not None)
        self.impose("G", node, GROUND, node, rate)
        return laws.voltage(node)

    def time(self) -> Law:
        """Give the time, in seconds."""
        if TIME not in self._shared:
            self._shared[TIME] = TIME
            ramp = PiecewiseLinear([0.0, _END_OF_TIME], [0.0, _END_OF_TIME])
            self.add("V", TIME, TIME, GROUND, waveform=Waveform(ramp, None))
        return laws.voltage(TIME)

    def sine(self, rate: Fraction, phase: Fraction) -> Law:
        """Give sin(rate × time + phase)."""
        if rate < 0:
            return laws.scale(-1, self.sine(-rate, -phase))
        frequency = rate / (2 * PI)
        waveform = Waveform(Sine(1.0, float(frequency), float(phase)), 1 / frequency)
        return self._wave(("sine", rate, phase), waveform)

    def sawtooth(self, rate: Fraction, start: Fraction) -> Law:
        """Give the fractional part of rate × time + start, for a positive rate."""
        start, period = start % 1, 1 / rate
        first, zero, one = (1 - start) * period, Fraction(0), Fraction(1)
        points = [(first - period, zero), (first, one)]
        return self._wave(("sawtooth", rate, start), polyline(points, period))

    def _wave(self, key: Any, waveform: Waveform) -> Law:
        if key not in self._shared:
            self._shared[key] = node = self.new_node()
            self.add("V", node, node, GROUND, waveform=waveform)
        return laws.voltage(self._shared[key])


def choose(condition: Law, if_true: Law, if_false: Law) -> Law:
    """Pick by a condition, which is a choice between ones and zeros."""
    if isinstance(condition, Choice):
        closed, opened = (choose(each, if_true, if_false) for each in laws.children(condition))
        return Choice(condition.switch, closed, opened)
    if value_of(condition):
        return if_true
    return if_false


def meet_where_zero(difference: Law, first: Law, second: Law) -> bool:
    """Whether a piece of one law meets a piece of the other just where `difference` is zero, as in x > 0 ? x : 0."""
    if not isinstance(difference, Linear) or not difference.terms:
        return False
    lines = [[part for part in laws.parts(law) if isinstance(part, Linear)] for law in (first, second)]
    for gap in starmap(subtract, product(*lines)):
        if not isinstance(gap, Linear) or not gap.terms:
            continue
        if gap == laws.scale(gap.terms[0][1] / difference.terms[0][1], difference):
            return True
    return False


def is_condition(law: Law) -> bool:
    """Whether a law is a choice between ones and zeros."""
    return all(isinstance(part, Choice) or value_of(part) in (0, 1) for part in laws.parts(law))


def line_in_time(law: Law) -> tuple[Fraction, Fraction] | None:
    """Give a and b, if a law is a × time + b."""
    if isinstance(law, Linear) and [term for term, _ in law.terms] == [("v", TIME)]:
        return law.terms[0][1], law.constant
    return None


def known_extent(law: Law) -> tuple[float, float]:
    """Give the bounds that a law keeps whatever its signals do."""
    return laws.extent(law, lambda _: (-math.inf, math.inf))


def _bounded(law: Law, low: float, high: float) -> Law:
    if isinstance(law, Linear):
        return law
    return Bounded(law, low, high)
