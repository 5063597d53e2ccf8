"""The step of a covariance's factor at up to eight states, as straight code that keeps each row in a register.

The loops here run while compiling. Of Numba's private helpers they use only those that `try_vectors` tries.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from swdae.flow.layout import LANES

_UNDERFLOW = 1e-290
"""A column with a smaller sum of squares counts as zero, as dividing by that would come near overflow."""
_LEAST_PIVOT = 1e-4
"""Of its first value. Forming the covariance then costs the factor no more than four digits."""
_CHAINS = 3
"""A sum is split into this many, so that its terms do not all wait for each other."""
_NUMBER, _PLACE, _FLAG = ir.DoubleType(), ir.IntType(32), ir.IntType(1)


class _Rows:
    """Writes the instructions for arithmetic on rows of one width."""

    def __init__(self, context: Any, builder: Any, width: int, count: Any) -> None:
        self.context, self.builder, self.width, self.count = context, builder, width, count
        self.kind = ir.VectorType(_NUMBER, width)
        self.zero = ir.Constant(self.kind, None)

    def pointer(self, matrix: Any, row: Any, column: int = 0) -> Any:
        """Give the address of an entry. A matrix is Numba's type and value."""
        kind, value = matrix
        array = self.context.make_array(kind)(self.context, self.builder, value)
        return cgutils.get_item_pointer(self.context, self.builder, kind, array, [row, row.type(column)])

    def exists(self, row: int) -> Any:
        """Say whether a row belongs to a state, and not to the padding."""
        return self.builder.icmp_signed("<", self.count.type(row), self.count)

    def entry(self, matrix: Any, row: int, column: int) -> Any:
        return self.builder.load(self.pointer(matrix, self.count.type(row), column))

    def load(self, matrix: Any, row: int) -> Any:
        """Read a row, or give zeros for one of the padding, which the matrix need not have."""
        exists = self.exists(row)
        place = self.builder.select(exists, self.count.type(row), self.count.type(0))
        pointer = self.builder.bitcast(self.pointer(matrix, place), self.kind.as_pointer())
        return self.builder.select(exists, self.builder.load(pointer, align=8), self.zero)

    def store(self, matrix: Any, row: int, value: Any) -> None:
        pointer = self.builder.bitcast(self.pointer(matrix, self.count.type(row)), self.kind.as_pointer())
        self.builder.store(value, pointer, align=8)

    def splat(self, number: Any) -> Any:
        return self.spread(self.builder.insert_element(self.zero, number, _PLACE(0)), 0)

    def spread(self, row: Any, column: int) -> Any:
        """Repeat one entry of a row."""
        places = ir.Constant(ir.VectorType(_PLACE, self.width), [column] * self.width)
        return self.builder.shuffle_vector(row, row, places)

    def combine(self, weights: list[Any], rows: list[Any]) -> Any:
        """Give the weighted sum of some rows."""
        sums = [self.builder.fmul(weights[k], rows[k]) for k in range(_CHAINS)]
        for k in range(_CHAINS, len(rows)):
            sums[k % _CHAINS] = self.fma(weights[k], rows[k], sums[k % _CHAINS])
        return reduce(self.builder.fadd, reversed(sums))

    def shares(self, products: Any, square: Any) -> Any:
        """Divide by a column's sum of squares, or give zeros if it is empty."""
        empty = self.builder.fcmp_ordered("<", square, self.splat(_NUMBER(_UNDERFLOW)))
        return self.builder.select(empty, self.zero, self.builder.fdiv(products, square))

    def tail(self, row: Any, first: int) -> Any:
        """Clear the entries before a column."""
        places = [k if k >= first else self.width for k in range(self.width)]
        return self.builder.shuffle_vector(row, self.zero, ir.Constant(ir.VectorType(_PLACE, self.width), places))

    def fma(self, first: Any, second: Any, addend: Any) -> Any:
        return self.call(f"llvm.fmuladd.v{self.width}f64", first, second, addend)

    def call(self, name: str, *arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)


def _moved(rows: _Rows, factor: Any, flow: Any) -> list[Any]:
    """Give the rows of factor @ flow."""
    places = range(rows.width)
    flow_rows, moved = [rows.load(flow, j) for j in places], []
    for i in places:
        weights = [rows.splat(rows.entry(factor, i, j)) for j in places]
        moved.append(rows.combine(weights, flow_rows))
    return moved


def _factorise(rows: _Rows, out: Any, moved: list[Any], noise: Any, if_inexact: Any) -> None:
    """Store the Cholesky factor of the covariance, or go to `if_inexact` once a state is nearly tied to the others.

    It takes half the time of `_triangularise`, as no sum has to wait for the column before.
    """
    builder, done = rows.builder, rows.builder.append_basic_block()
    roots = [rows.load(noise, i) for i in range(rows.width)]
    covariance = []
    for i in range(rows.width):
        stack = [*roots[: i + 1], *moved]
        covariance.append(rows.combine([rows.spread(row, i) for row in stack], stack))
    variances = [builder.extract_element(row, _PLACE(i)) for i, row in enumerate(covariance)]
    for i in range(rows.width):
        state, is_exact = builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(rows.exists(i), state, done)
        builder.position_at_end(state)
        pivot = builder.extract_element(covariance[i], _PLACE(i))
        builder.cbranch(
            builder.fcmp_ordered("<", pivot, builder.fmul(variances[i], _NUMBER(_LEAST_PIVOT))), if_inexact, is_exact
        )
        builder.position_at_end(is_exact)
        shares = rows.shares(covariance[i], rows.splat(pivot))
        for j in range(i + 1, rows.width):
            covariance[j] = rows.fma(builder.fneg(rows.spread(covariance[i], j)), shares, covariance[j])
        rows.store(out, i, builder.fmul(rows.tail(shares, i), rows.splat(rows.call("llvm.sqrt.f64", pivot))))
    builder.branch(done)
    builder.position_at_end(done)


def _triangularise(rows: _Rows, out: Any, stack: list[Any], noise: Any) -> None:
    """Store the R of `stack` and `noise`, one above the other. As `noise` is triangular, its rows join one by one.

    This is the modified Gram-Schmidt method, whose R is as accurate as Householder's. No square root holds up the
    next column.
    """
    builder, done = rows.builder, rows.builder.append_basic_block()
    for i in range(rows.width):
        state = builder.append_basic_block()
        builder.cbranch(rows.exists(i), state, done)
        builder.position_at_end(state)
        stack = [rows.load(noise, i), *stack]
        column = [rows.spread(row, i) for row in stack]
        products = rows.combine(column, stack)
        square = rows.combine(column, column)  # `products` holds it too, but spreading it from there takes longer
        shares = rows.shares(products, square)
        stack = [rows.fma(builder.fneg(entry), shares, row) for entry, row in zip(column, stack, strict=True)]
        length = rows.call("llvm.sqrt.f64", builder.extract_element(square, _PLACE(0)))
        rows.store(out, i, builder.fmul(shares, rows.splat(length)))
    builder.branch(done)
    builder.position_at_end(done)


def _stepper(width: int) -> Any:
    def step(typing: Any, out: Any, factor: Any, flow: Any, noise: Any, count: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            out, factor, flow, noise, _ = zip(signature.args, arguments, strict=True)
            rows = _Rows(context, builder, width, arguments[-1])
            inexact, done = builder.append_basic_block(), builder.append_basic_block()
            _factorise(rows, out, _moved(rows, factor, flow), noise, inexact)
            builder.branch(done)
            builder.position_at_end(inexact)
            _triangularise(rows, out, _moved(rows, factor, flow), noise)
            builder.branch(done)
            builder.position_at_end(done)
            return _FLAG(True)

        return types.boolean(out, factor, flow, noise, types.int64), generate

    return intrinsic(step)


step_factor, step_factor8 = _stepper(LANES), _stepper(2 * LANES)
"""Fill `count` rows of `out` with a factor of (factor @ flow)ᵀ (factor @ flow) + noiseᵀ noise, four or eight wide.

They give True, to say that it is done. Their namesakes in `plain_lanes` decline.
"""
