"""Matrices of exact rationals, on python-flint."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from swdae._arrays import Array
from swdae.pencil.thresholds import CANCELLED


class Rational:
    """An exact matrix that multiplies, adds and slices like an array."""

    __slots__ = ("matrix",)

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    @classmethod
    def from_entries(cls, shape: Sequence[int], entries: Iterable[tuple[int, int, Fraction | int]]) -> "Rational":
        """Sum (row, column, value) triples into a matrix."""
        matrix = fmpq_mat(*shape)
        for i, j, value in entries:
            matrix[i, j] += fmpq(value.numerator, value.denominator)
        return cls(matrix)

    @classmethod
    def from_binary(cls, array: Array) -> "Rational":
        """Take each float at its exact binary value."""
        return cls(fmpq_mat(*array.shape, [fmpq(*value.as_integer_ratio()) for value in array.ravel().tolist()]))

    @classmethod
    def identity(cls, rows: int, columns: int | None = None) -> "Rational":
        """Ones on the diagonal."""
        if columns is None:
            columns = rows
        return cls.from_entries((rows, columns), ((i, i, 1) for i in range(min(rows, columns))))

    @classmethod
    def stack(cls, parts: Sequence["Rational"]) -> "Rational":
        """Put matrices one below the other."""
        entries = [entry for part in parts for entry in part.matrix.entries()]
        return cls(fmpq_mat(sum(part.shape[0] for part in parts), parts[0].shape[1], entries))

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.nrows(), self.matrix.ncols()

    @property
    def T(self) -> "Rational":
        return Rational(self.matrix.transpose())

    def __matmul__(self, other: "Rational") -> "Rational":
        return Rational(self.matrix * other.matrix)

    def __add__(self, other: "Rational") -> "Rational":
        return Rational(self.matrix + other.matrix)

    def __neg__(self) -> "Rational":
        return Rational(-self.matrix)

    def __getitem__(self, key: tuple[slice | Sequence[int], slice | Sequence[int]]) -> "Rational":
        rows = _indices(key[0], self.shape[0])
        columns = _indices(key[1], self.shape[1])
        return Rational(fmpq_mat(len(rows), len(columns), [self.matrix[i, j] for i in rows for j in columns]))

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        values = [int(entry.p) / int(entry.q) if entry else 0.0 for entry in self.matrix.entries()]
        return np.array(values, dtype=float).reshape(self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Rational.from_entries, (self.shape, self.entries())

    def entries(self) -> list[tuple[int, int, Fraction]]:
        """List the nonzero entries as (row, column, value)."""
        width = self.shape[1]
        return [(k // width, k % width, Fraction(int(v.p), int(v.q))) for k, v in enumerate(self.matrix.entries()) if v]

    def inverse(self) -> "Rational":
        """Invert, or raise ZeroDivisionError."""
        return Rational(self.matrix.inv())

    def solve(self, right: "Rational") -> "Rational":
        """Solve self @ x = right, or raise ZeroDivisionError."""
        return Rational(self.matrix.solve(right.matrix))

    def echelon(self) -> tuple["Rational", list[int]]:
        """Give the nonzero rows of the reduced row echelon form, and their pivot columns."""
        reduced, rank = self.matrix.rref()
        pivots: list[int] = []
        column = 0
        for row in range(rank):
            while not reduced[row, column]:
                column += 1
            pivots.append(column)
        return Rational.identity(rank, self.shape[0]) @ Rational(reduced), pivots

    def kernel(self) -> "Rational":
        """Give columns that span the null space."""
        rows, pivots = self.echelon()
        free = sorted(set(range(self.shape[1])) - set(pivots))
        basis = fmpq_mat(self.shape[1], len(free))
        for k, column in enumerate(free):
            basis[column, k] = 1
            for row, pivot in enumerate(pivots):
                basis[pivot, k] = -rows.matrix[row, column]
        return Rational(basis)


def _indices(key: slice | Sequence[int], length: int) -> Sequence[int]:
    if isinstance(key, slice):
        return range(length)[key]
    return key


Matrix = Any
"""A float array or a `Rational`. Code that serves both routes takes either."""


def product(first: Matrix, *rest: Matrix) -> Matrix:
    """Multiply. In floating point, an entry that cancels down to rounding becomes an exact zero."""
    for factor in rest:
        result = first @ factor
        if isinstance(result, np.ndarray):
            result[np.abs(result) <= CANCELLED * (np.abs(first) @ np.abs(factor))] = 0.0
        first = result
    return first
