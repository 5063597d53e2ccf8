"""Small dense linear algebra for kernels. Vectors are rows, and a `width` is a whole number of lanes."""

import math
from typing import Any

from swdae._arrays import Array
from swdae.flow.arithmetic.lanes import (
    add,
    choose,
    entry,
    fma,
    load,
    load8,
    pick,
    splat,
    splat8,
    store,
    store_some,
    times,
    total,
    totals,
)
from swdae.flow.compiling.compiled import inlined, routine
from swdae.flow.layout import LANES

_UNDERFLOW = 1e-290
"""A sum of squares below this counts as zero, as its reciprocal would be near overflow."""
_SPENT_PIVOT = 1e-13
"""A pivot that has fallen to this share of its first value is a few hundred roundings, and no more."""


@inlined
def apply(out: Array, vector: Array, matrix: Array, inner: int, width: int) -> None:
    """out = vector @ matrix. Up to a width of eight, `out` may be `vector`.

    Even and odd terms are summed apart, which halves the wait for each sum.
    """
    odd, j = inner & 1, 0
    while j + LANES < width:
        a = b = splat8(0.0)
        if odd:
            a = times(splat8(entry(vector, 0)), load8(matrix, (0, j)))
        for k in range(odd, inner, 2):
            b = fma(splat8(entry(vector, k)), load8(matrix, (k, j)), b)
            a = fma(splat8(entry(vector, k + 1)), load8(matrix, (k + 1, j)), a)
        store(out, j, add(a, b))
        j += 2 * LANES
    if j < width:
        c = d = splat(0.0)
        if odd:
            c = times(splat(entry(vector, 0)), load(matrix, (0, j)))
        for k in range(odd, inner, 2):
            d = fma(splat(entry(vector, k)), load(matrix, (k, j)), d)
            c = fma(splat(entry(vector, k + 1)), load(matrix, (k + 1, j)), c)
        store(out, j, add(c, d))


def _tiler(read: Any, repeat: Any) -> Any:
    @inlined
    def tile(out: Array, left: Array, right: Array, i: int, j: int, inner: int) -> None:
        a = b = c = d = repeat(0.0)
        for k in range(inner):
            lanes = read(right, (k, j))
            a = fma(repeat(entry(left, (i, k))), lanes, a)
            b = fma(repeat(entry(left, (i + 1, k))), lanes, b)
            c = fma(repeat(entry(left, (i + 2, k))), lanes, c)
            d = fma(repeat(entry(left, (i + 3, k))), lanes, d)
        store(out, (i, j), a)
        store(out, (i + 1, j), b)
        store(out, (i + 2, j), c)
        store(out, (i + 3, j), d)

    return tile


_narrow_tile, _wide_tile = _tiler(load, splat), _tiler(load8, splat8)


@inlined
def multiply(out: Array, left: Array, right: Array, rows: int, inner: int, width: int) -> None:
    """out = left @ right, four rows at a time."""
    whole = rows & -4
    for i in range(0, whole, 4):
        for j in range(0, width - LANES, 2 * LANES):
            _wide_tile(out, left, right, i, j, inner)
        if width & LANES:
            _narrow_tile(out, left, right, i, width - LANES, inner)
    for i in range(whole, rows):
        apply(out[i], left[i], right, inner, width)


@inlined
def dot(first: Array, second: Array, width: int) -> float:
    """The inner product of two padded rows."""
    value = splat(0.0)
    for j in range(0, width, LANES):
        value = fma(load(first, j), load(second, j), value)
    return total(value)


@inlined
def project(out: Array, matrix: Array, vector: Array, size: int) -> None:
    """out = matrix[:size, :size] @ vector, padded with zeros. The matrix is read up to whole lanes."""
    for i in range(0, size, LANES):
        a = b = c = d = splat(0.0)
        for j in range(0, size, LANES):
            lanes = load(vector, j)
            a, b = fma(load(matrix, (i, j)), lanes, a), fma(load(matrix, (i + 1, j)), lanes, b)
            c, d = fma(load(matrix, (i + 2, j)), lanes, c), fma(load(matrix, (i + 3, j)), lanes, d)
        store(out, i, choose(size - i, totals(a, b, c, d), splat(0.0)))


@inlined
def add_scaled(out: Array, factor: float, vector: Array, width: int) -> None:
    """out += factor × vector."""
    for j in range(0, width, LANES):
        store(out, j, fma(splat(factor), load(vector, j), load(out, j)))


@inlined
def copy(out: Array, vector: Array, width: int) -> None:
    """out = vector."""
    for j in range(0, width, LANES):
        store(out, j, load(vector, j))


@inlined
def put(out: Array, row: int, vector: Array) -> None:
    """Fill a row that is not padded."""
    for j in range(0, out.shape[1], LANES):
        store_some(out, (row, j), load(vector, j), out.shape[1] - j)


@inlined
def blend(out: Array, vector: Array, count: int) -> None:
    """out[:count] = vector[:count], leaving the rest of a padded row."""
    for j in range(0, count, LANES):
        store(out, j, choose(count - j, load(vector, j), load(out, j)))


@inlined
def clear(out: Array, width: int) -> None:
    """out = 0."""
    for j in range(0, width, LANES):
        store(out, j, splat(0.0))


@inlined
def _column_products(matrix: Array, first: int, stop: int, column: int, j: int) -> Any:
    """Four sums run side by side, as each term would otherwise wait for the last."""
    a = b = c = d = splat(0.0)
    whole = first + ((stop - first) & -4)
    for i in range(first, whole, 4):
        a = fma(splat(entry(matrix, (i, column))), load(matrix, (i, j)), a)
        b = fma(splat(entry(matrix, (i + 1, column))), load(matrix, (i + 1, j)), b)
        c = fma(splat(entry(matrix, (i + 2, column))), load(matrix, (i + 2, j)), c)
        d = fma(splat(entry(matrix, (i + 3, column))), load(matrix, (i + 3, j)), d)
    for i in range(whole, stop):
        a, b = b, fma(splat(entry(matrix, (i, column))), load(matrix, (i, j)), a)
    return add(add(a, b), add(c, d))


@inlined
def reflect(matrix: Array, top: int, bottom: int, column: int, start: int, width: int) -> None:
    """Zero a column below row `top` by a Householder reflection of rows `top` to `bottom` − 1, from lane `start` on."""
    own, place = column & -LANES, column & (LANES - 1)
    products = _column_products(matrix, top + 1, bottom, column, own)
    below, corner = pick(products, place), entry(matrix, (top, column))
    if below < _UNDERFLOW:
        return
    length = math.copysign(math.sqrt(corner * corner + below), corner)
    lead, factor = splat(corner + length), splat(-1.0 / (length * (corner + length)))
    for turn in range(start, width + LANES, LANES):  # the column's own lanes come last, as the others need it
        j = turn
        if turn == width:
            j = own
        if turn != own:
            sums = products
            if j != own:
                sums = _column_products(matrix, top + 1, bottom, column, j)
            step = times(factor, fma(lead, load(matrix, (top, j)), sums))
            if j == own:
                step = choose(place, step, choose(place + 1, splat(-1.0), step))
            store(matrix, (top, j), fma(lead, step, load(matrix, (top, j))))
            for i in range(top + 1, bottom):
                store(matrix, (i, j), fma(splat(entry(matrix, (i, column))), step, load(matrix, (i, j))))


@routine
def triangularise(matrix: Array, rows: int, columns: int, width: int, full: int) -> None:
    """Replace the rows by the R of a QR factorisation of the leading columns. The other columns follow.

    The rows from `full` on must be upper triangular already.
    """
    for column in range(min(columns, rows)):
        reflect(matrix, column, min(rows, full + column + 1), column, column & -LANES, width)


@routine
def cholesky(out: Array, matrix: Array, size: int) -> None:
    """Find U with UᵀU = matrix, which is positive semidefinite and is overwritten. A spent pivot gives a zero row."""
    width = out.shape[1]
    for i in range(size):
        clear(out[i], width)
        out[i, i] = matrix[i, i]
    for i in range(size):
        original, pivot = out[i, i], matrix[i, i]
        out[i, i] = 0.0
        if pivot > _SPENT_PIVOT * original and pivot > _UNDERFLOW:
            scale = 1.0 / math.sqrt(pivot)
            for j in range(i, size):
                out[i, j] = matrix[i, j] * scale
            for j in range(i + 1, size):
                add_scaled(matrix[j], -out[i, j], out[i], width)
