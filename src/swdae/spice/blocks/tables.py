"""Long tables, whose piece is found by halving. Each comparator adds to the size of every mode's equations."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from swdae.spice.blocks.pieces import Pieces, choose
from swdae.spice.expressions.laws import Bounded, Law, number, subtract, value_of

_FEW_POINTS = 8
"""Up to here a comparator for each point costs little."""


def look_up(pieces: Pieces, law: Law, points: Sequence[tuple[Fraction, Fraction]], extends: bool = False) -> Law:
    """Join points, whose x do not fall, by lines. Outside them the end values hold, unless the table `extends`."""
    spans = [(left, right) for left, right in pairwise(points) if right[0] > left[0]]
    if len(spans) < _FEW_POINTS or value_of(law) is not None:
        return pieces.table(law, points, extends)
    lines = [pieces.table(law, span, extends=True) for span in spans]
    starts = [left[0] for left, _ in spans]
    if extends:
        return _by_halving(pieces, law, starts, lines)
    (first_x, first_y), (last_x, last_y) = points[0], points[-1]
    result = _by_halving(pieces, law, [first_x, *starts, last_x], [number(first_y), *lines, number(last_y)])
    return Bounded(result, float(min(y for _, y in points)), float(max(y for _, y in points)))


def _by_halving(pieces: Pieces, law: Law, starts: Sequence[Fraction], lines: Sequence[Law]) -> Law:
    """Choose the last line whose start the law has passed, or else the first.

    The comparators spell the line's index in Gray code, so just one of them changes at each corner. Each tests the
    middle of the block of lines that the earlier ones have chosen, and every second block is mirrored.
    """
    bits: list[Law] = []
    for level in reversed(range((len(lines) - 1).bit_length())):
        half = 2**level
        tests = []
        for block, middle in enumerate(range(half, len(lines) + half, 2 * half)):
            sides: tuple[Law, Law] = number(0), number(1)  # a block with no upper half stays in its lower one
            if middle < len(lines):
                sides = law, number(starts[middle])
            if block % 2:
                sides = sides[1], sides[0]
            tests.append(subtract(*sides))
        bits.append(pieces.beyond(_selected(bits, tests), number(0)))
    return _selected(bits, lines)


def _selected(bits: Sequence[Law], options: Sequence[Law], mirrored: bool = False) -> Law:
    """Give the option whose index the bits spell in Gray code."""
    if not bits:
        return options[0]
    half = 2 ** (len(bits) - 1)
    lower = _selected(bits[1:], options[:half])
    if len(options) <= half:
        return lower
    upper = _selected(bits[1:], options[half:], mirrored=True)
    if mirrored:
        return choose(bits[0], lower, upper)
    return choose(bits[0], upper, lower)
