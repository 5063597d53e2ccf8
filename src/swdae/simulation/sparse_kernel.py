"""Sparse LU factors with partial pivoting, after Gilbert and Peierls, in arrays that the caller owns.

Column k of the factors is found by a triangular solve with the columns before it. A depth-first search finds which of
them take part, so the work is proportional to the arithmetic.
"""

from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.flow.compiling.compiled import inlined, routine

_FILL = 20
"""Room for each factor, in multiples of the matrix's entries. A circuit's rarely needs three."""


class CompressedMatrix(NamedTuple):
    """A matrix by its columns, or by its rows: line k has the entries from ``starts[k]`` to ``starts[k + 1]``."""

    starts: Integers
    places: Integers
    values: Array


class Factors(NamedTuple):
    """The columns of L and U, without their diagonals. L keeps the matrix's row numbers."""

    lower: CompressedMatrix
    upper: CompressedMatrix
    inverse_pivots: Array
    pivot_row: Integers  # by column
    pivot_column: Integers  # by row, or −1 while it has none
    # Scratch for one column.
    column: Array
    seen: Integers
    reached: Integers
    trail: Integers
    resume: Integers


def new_factors(size: int, entries: int) -> Factors:
    """Make room for the factors of a matrix with so many entries."""
    room = _FILL * entries + size
    lower, upper = (
        CompressedMatrix(np.zeros(size + 1, np.int64), np.zeros(room, np.int64), np.zeros(room)) for _ in "LU"
    )
    pivot_row, pivot_column, seen, reached, trail, resume = np.zeros((6, size), np.int64)
    return Factors(lower, upper, np.zeros(size), pivot_row, pivot_column, np.zeros(size), seen, reached, trail, resume)


@routine
def factorise(matrix: CompressedMatrix, factors: Factors) -> bool:
    """Fill in the factors. False means that the matrix is singular, or that they do not fit."""
    size, column, lower, upper = len(factors.column), factors.column, factors.lower, factors.upper
    for row in range(size):
        factors.pivot_column[row], factors.seen[row], column[row] = -1, -1, 0.0
    below = above = 0
    for k in range(size):
        if max(below, above) + size > len(lower.values):
            return False
        first = size
        for entry in range(matrix.starts[k], matrix.starts[k + 1]):
            column[matrix.places[entry]] = matrix.values[entry]
            first = _search(factors, matrix.places[entry], k, first)
        pivot_row, pivot = -1, 0.0
        for place in range(first, size):
            row = factors.reached[place]
            value, earlier = column[row], factors.pivot_column[row]
            if earlier >= 0 and value != 0:
                upper.places[above], upper.values[above] = earlier, value
                above += 1
                for entry in range(lower.starts[earlier], lower.starts[earlier + 1]):
                    column[lower.places[entry]] -= lower.values[entry] * value
            elif abs(value) > abs(pivot):
                pivot_row, pivot = row, value
        if pivot_row < 0:
            return False
        factors.pivot_row[k], factors.pivot_column[pivot_row], factors.inverse_pivots[k] = pivot_row, k, 1 / pivot
        for place in range(first, size):
            row = factors.reached[place]
            if factors.pivot_column[row] < 0 and column[row] != 0:
                lower.places[below], lower.values[below] = row, column[row] / pivot
                below += 1
            column[row] = 0.0
        lower.starts[k + 1], upper.starts[k + 1] = below, above
    return True


@inlined
def _search(factors: Factors, row: int, k: int, first: int) -> int:
    """List the rows that this one changes, ahead of ``reached[first]`` and each before those that it changes."""
    if factors.seen[row] == k:
        return first
    depth, lower = 0, factors.lower
    factors.trail[0], factors.resume[0], factors.seen[row] = row, 0, k
    while depth >= 0:
        row = factors.trail[depth]
        earlier = factors.pivot_column[row]
        if earlier >= 0 and lower.starts[earlier] + factors.resume[depth] < lower.starts[earlier + 1]:
            child = lower.places[lower.starts[earlier] + factors.resume[depth]]
            factors.resume[depth] += 1
            if factors.seen[child] != k:
                depth += 1
                factors.trail[depth], factors.resume[depth], factors.seen[child] = child, 0, k
        else:
            first, depth = first - 1, depth - 1
            factors.reached[first] = row
    return first


@routine
def solve(factors: Factors, side: Array, out: Array) -> None:
    """Solve for `out`. The right `side` is used up."""
    lower, upper = factors.lower, factors.upper
    for k in range(len(out)):
        out[k] = value = side[np.uint64(factors.pivot_row[k])]
        for entry in range(np.uint64(lower.starts[k]), np.uint64(lower.starts[k + 1])):
            side[np.uint64(lower.places[entry])] -= lower.values[entry] * value
    for k in range(len(out) - 1, -1, -1):
        out[k] = value = out[k] * factors.inverse_pivots[k]
        for entry in range(np.uint64(upper.starts[k]), np.uint64(upper.starts[k + 1])):
            out[np.uint64(upper.places[entry])] -= upper.values[entry] * value


@routine
def add_columns(out: Array, matrix: CompressedMatrix, vector: Array, factor: float) -> None:
    """out += factor × matrix × vector, for a matrix by its columns."""
    for k in range(len(matrix.starts) - 1):
        value = factor * vector[k]
        for entry in range(np.uint64(matrix.starts[k]), np.uint64(matrix.starts[k + 1])):
            out[np.uint64(matrix.places[entry])] += matrix.values[entry] * value


@routine
def apply_rows(out: Array, matrix: CompressedMatrix, vector: Array, factor: float) -> None:
    """out = factor × matrix × vector, for a matrix by its rows."""
    for k in range(len(matrix.starts) - 1):
        total = 0.0
        for entry in range(np.uint64(matrix.starts[k]), np.uint64(matrix.starts[k + 1])):
            total += matrix.values[entry] * vector[np.uint64(matrix.places[entry])]
        out[k] = factor * total
