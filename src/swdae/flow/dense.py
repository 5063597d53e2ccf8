"""Small dense linear algebra for kernels. Vectors are rows, and a `width` is a whole number of lanes."""

import math

from swdae._arrays import Array
from swdae.flow.compiled import LANES, fma, inlined, load, routine, splat, store, total


@inlined
def apply(out: Array, vector: Array, matrix: Array, inner: int, width: int) -> None:
    """out = vector @ matrix."""
    for j in range(0, width, LANES):
        value = splat(0.0)
        for k in range(inner):
            value = fma(splat(vector[k]), load(matrix, (k, j)), value)
        store(out, j, value)


@inlined
def multiply(out: Array, left: Array, right: Array, rows: int, inner: int, width: int) -> None:
    """out = left @ right, four rows at a time."""
    whole = rows & -4
    for i in range(0, whole, 4):
        for j in range(0, width, LANES):
            a = b = c = d = splat(0.0)
            for k in range(inner):
                lanes = load(right, (k, j))
                a = fma(splat(left[i, k]), lanes, a)
                b = fma(splat(left[i + 1, k]), lanes, b)
                c = fma(splat(left[i + 2, k]), lanes, c)
                d = fma(splat(left[i + 3, k]), lanes, d)
            store(out, (i, j), a)
            store(out, (i + 1, j), b)
            store(out, (i + 2, j), c)
            store(out, (i + 3, j), d)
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
def clear(out: Array, width: int) -> None:
    """out = 0."""
    for j in range(0, width, LANES):
        store(out, j, splat(0.0))


@inlined
def reflect(matrix: Array, top: int, bottom: int, column: int, width: int, work: Array) -> None:
    """Zero a column below row `top` by a Householder reflection of rows `top` to `bottom` − 1."""
    for j in range(0, width, LANES):
        value = splat(0.0)
        for i in range(top + 1, bottom):
            value = fma(splat(matrix[i, column]), load(matrix, (i, j)), value)
        store(work, j, value)
    if work[column] < 1e-290:
        return
    corner = matrix[top, column]
    length = math.copysign(math.sqrt(corner * corner + work[column]), corner)
    lead = corner + length
    factor = splat(-1.0 / (length * lead))
    for j in range(0, width, LANES):
        lanes = fma(factor, fma(splat(lead), load(matrix, (top, j)), load(work, j)), splat(0.0))
        store(work, j, lanes)
        store(matrix, (top, j), fma(splat(lead), lanes, load(matrix, (top, j))))
    for i in range(top + 1, bottom):
        add_scaled(matrix[i], matrix[i, column], work, width)
        matrix[i, column] = 0.0


@routine
def triangularise(matrix: Array, rows: int, columns: int, width: int, work: Array) -> None:
    """Replace the rows by the R of a QR factorisation of the leading columns. The other columns follow."""
    for column in range(min(columns, rows)):
        reflect(matrix, column, rows, column, width, work)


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
        if pivot > 1e-13 * original and pivot > 1e-290:
            scale = 1.0 / math.sqrt(pivot)
            for j in range(i, size):
                out[i, j] = matrix[i, j] * scale
            for j in range(i + 1, size):
                add_scaled(matrix[j], -out[i, j], out[i], width)
