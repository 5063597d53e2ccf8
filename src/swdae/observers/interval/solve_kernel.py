"""Rank-revealing least squares for the interval observer. Columns n and n + 1 of the rows are two right-hand sides."""

import math

from swdae._arrays import Array, Integers
from swdae.flow.arithmetic.dense import clear, reflect, triangularise
from swdae.flow.compiling.compiled import inlined, routine

_LEAST_SHARE = 1e-10
"""A column shorter than this share of the longest would leave its unknown fewer than six digits."""
_PLAIN_MARGIN, _PLAIN_SHARE = 1e3, 1e-4
"""An unpivoted diagonal can overstate the least pivot, so it must clear both limits by this much to be trusted."""


@routine
def solve(rows: Array, count: int, unknowns: int, scales: Array, least: float, solution: Array, order: Integers) -> int:
    """Put basic solutions in rows 0 and 1 of `solution`, and give the rank.

    A column counts while its scaled length exceeds `least`, and `_LEAST_SHARE` of the longest.
    """
    n, width = len(order), rows.shape[1]
    triangularise(rows, count, unknowns, width, count)
    count = min(count, unknowns)
    for j in range(unknowns):
        order[j] = j
    rank = 0
    if count == unknowns and _is_plainly_regular(rows, unknowns, scales, least):
        rank = unknowns
    while rank < count:
        best, longest = rank, 0.0
        for j in range(rank, unknowns):
            length = 0.0
            for i in range(rank, count):
                length += rows[i, order[j]] ** 2
            length *= scales[order[j]] ** 2
            if length > longest:
                best, longest = j, length
        if not math.sqrt(longest) > least:
            break
        least = max(least, _LEAST_SHARE * math.sqrt(longest))
        order[rank], order[best] = order[best], order[rank]
        reflect(rows, rank, count, order[rank], 0, width)
        rank += 1
    for side in range(2):
        _substitute(rows, rank, n + side, order, solution[side])
    return rank


@inlined
def _is_plainly_regular(rows: Array, size: int, scales: Array, least: float) -> bool:
    """Whether a triangle's diagonal is so far from zero that pivoting would change nothing."""
    smallest, largest = math.inf, 0.0
    for j in range(size):
        smallest, largest = min(smallest, abs(rows[j, j]) * scales[j]), max(largest, abs(rows[j, j]) * scales[j])
    return smallest > max(_PLAIN_MARGIN * least, _PLAIN_SHARE * largest)


@routine
def _substitute(rows: Array, rank: int, column: int, order: Integers, out: Array) -> None:
    clear(out, len(out))
    for i in range(rank - 1, -1, -1):
        value = rows[i, column]
        for j in range(i + 1, rank):
            value -= rows[i, order[j]] * out[order[j]]
        out[order[i]] = value / rows[i, order[i]]


@routine
def shorten(rows: Array, rank: int, metric: Array, solution: Array, order: Integers, basis: Array, work: Array) -> None:
    """Make `solve`'s solutions the shortest in the norm √(xᵀ metric x), by removing their part in the null space."""
    n = len(order)
    for k in range(n - rank):
        _substitute(rows, rank, order[rank + k], order, basis[k])
        basis[k, order[rank + k]] = -1.0
    for k in range(n - rank):
        length = 0.0
        for i in range(n):
            work[i] = 0.0
            for j in range(n):
                work[i] += metric[i, j] * basis[k, j]
            length += work[i] * basis[k, i]
        for other in range(k + 1, n - rank + 2):
            if other < n - rank:
                vector = basis[other]
            else:
                vector = solution[other - n + rank]
            part = 0.0
            for i in range(n):
                part += work[i] * vector[i]
            for i in range(n):
                vector[i] -= part / length * basis[k, i]
