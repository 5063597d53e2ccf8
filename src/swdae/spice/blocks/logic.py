"""Gates, latches and delays. A logic level is a condition: a choice between ones and zeros."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from swdae.spice.blocks.pieces import Pieces, choose
from swdae.spice.elements import INNER, Element
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Choice, Law, number

FALSE, TRUE = number(0), number(1)
HALF = Fraction(1, 2)
SHORTEST_DELAY = Fraction(5, 10**9)
"""A delay costs a state. The defaults, of a nanosecond or two, only put events in order, and dead times are longer."""
_LN_2 = Fraction(repr(math.log(2)))
_RECOVERY = Fraction(20)
"""After a pulse too short to pass, a delay's timer falls back this many times faster than it runs."""
_PAST_THRESHOLD = Fraction(1, 10**7)
"""A timer rests this far past its threshold, which is well above a guard's slack, so a start makes no false edge."""
_TIMER = f".delay{INNER}"
"""Marks the node of a timer."""


def negation(level: Law) -> Law:
    """Give the opposite level."""
    return choose(level, FALSE, TRUE)


def every(levels: Sequence[Law]) -> Law:
    """Whether all are true."""
    return reduce(lambda rest, level: choose(level, rest, FALSE), levels)


def some(levels: Sequence[Law]) -> Law:
    """Whether any is true."""
    return reduce(lambda rest, level: choose(level, TRUE, rest), levels)


def odd(levels: Sequence[Law]) -> Law:
    """Whether an odd number are true."""
    return reduce(lambda rest, level: choose(level, negation(rest), rest), levels)


def just_one(levels: Sequence[Law]) -> Law:
    """Whether exactly one is true."""
    first, *rest = levels
    if not rest:
        return first
    return choose(first, negation(some(rest)), just_one(rest))


def schmitt(pieces: Pieces, signal: Law, threshold: Fraction, hysteresis: Fraction, start: bool = False) -> Law:
    """Become true above threshold + hysteresis, and false below threshold − hysteresis."""
    if not hysteresis:
        return pieces.above(signal, number(threshold))
    if start:  # a run begins with its comparators open
        return negation(schmitt(pieces, laws.scale(-1, signal), -threshold, hysteresis))
    return Choice(pieces.comparator(signal, threshold, hysteresis), TRUE, FALSE)


def latch(pieces: Pieces, data: Law, enable: Law, preset: Law, clear: Law, start: bool) -> Law:
    """Follow the data while enabled, and else hold. `clear` beats `preset`, and both beat the data."""
    up, down, hold = number(1), number(-1), number(0)
    push = choose(clear, down, choose(preset, up, choose(enable, choose(data, up, down), hold)))
    return schmitt(pieces, push, Fraction(0), HALF, start)


def is_latch(element: Element) -> bool:
    """Whether an element is the memory of a `latch`."""
    return element.is_logic and (element.switch.threshold, element.switch.hysteresis) == (0, HALF)


def flip_flop(pieces: Pieces, data: Law, clock: Law, preset: Law, clear: Law, start: bool) -> Law:
    """Take the data as the clock rises."""
    first = latch(pieces, data, negation(clock), preset, clear, start)
    return latch(pieces, first, clock, preset, clear, start)


class Cause(NamedTuple):
    """While its condition holds, an edge has this delay in place of the usual one."""

    condition: Law
    delay: Fraction


def is_timer(element: Element) -> bool:
    """Whether an element holds the state of a delay."""
    return element.kind == "C" and _TIMER in element.plus


def delayed(
    pieces: Pieces,
    level: Law,
    rise: Fraction,
    fall: Fraction,
    notices: list[str],
    place: str,
    rise_causes: Sequence[Cause] = (),
    fall_causes: Sequence[Cause] = (),
) -> Law:
    """Delay a level's edges, or say that the delay is left out. A later cause beats an earlier one.

    A timer rests at the output's level. While the input differs, it decays towards a value twice as far as the other
    level, which it thus reaches after ln 2 time constants. Unlike a ramp, that has an operating point.
    """
    longest = max(rise, fall, *(cause.delay for cause in (*rise_causes, *fall_causes)))
    if longest < SHORTEST_DELAY:
        if longest:
            notices.append(f"{place}: delays and edges that come to under {SHORTEST_DELAY * 10**9} ns are left out.")
        return level
    notices.append(f"{place}: an edge is a step at its middle, and a pulse shorter than the delay does not pass.")
    node = pieces.new_node().replace(INNER, _TIMER)
    timer = laws.voltage(node)
    output = schmitt(pieces, timer, HALF, HALF - _PAST_THRESHOLD)

    def towards(target: int, delay: Fraction, speed: Fraction) -> Law:
        time_constant = max(delay, longest / 1000) / speed  # a timer cannot run in no time
        return laws.scale(1 / time_constant, laws.subtract(number(target), timer))

    def running(target: int, usual: Fraction, causes: Sequence[Cause]) -> Law:
        rate = towards(target, usual, _LN_2)
        for condition, delay in causes:
            rate = choose(condition, towards(target, delay, _LN_2), rate)
        return rate

    while_high = choose(level, towards(1, fall, _RECOVERY), running(-1, fall, fall_causes))
    while_low = choose(level, running(2, rise, rise_causes), towards(0, rise, _RECOVERY))
    pieces.integrate(node, choose(output, while_high, while_low), None)
    return output
