"""One descriptor system."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from swdae._arrays import Array, freeze_fields, frozen, real_array, real_number
from swdae._errors import SwdaeError, unknown, warn
from swdae._faces import record_of
from swdae.model.given import MatrixLike
from swdae.model.modes.descriptor import Descriptor
from swdae.pencil.rational import Matrix, Rational, product
from swdae.pencil.recognise import PLAIN_INTEGER, precision, rationalise
from swdae.pencil.thresholds import LARGEST

_FACTORS = {
    "projector": ("V", "P"),
    "A_diff": ("V", "J", "P"),
    "E_imp": ("W", "N", "Q"),
    "Pi_diff": ("V", "S_slow"),
    "Pi_imp": ("W", "S_fast"),
}
"""Of each matrix that the quasi-Weierstrass form gives."""


class QuasiWeierstrass(NamedTuple):
    """Matrices with S E T = diag(I, N) and S A T = diag(J, I), where N is nilpotent (`eq:QWF`)."""

    S: Array
    T: Array
    J: Array
    N: Array


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Mode:
    """The descriptor system E x' = A x + B u, y = C x + D u.

    Parameters
    ----------
    E, A, B, C, D
        Arrays, nested lists or SciPy sparse matrices; entries may be `fractions.Fraction`. E defaults to the
        identity, and B, C and D to none or zeros.
    tolerance
        Forces floating-point rank decisions, with this threshold on the singular values of the balanced pencil.
    """

    E: Array
    A: Array
    B: Array
    C: Array
    D: Array
    tolerance: float | None
    _record: Descriptor

    def __init__(
        self,
        *,
        E: MatrixLike | None = None,
        A: MatrixLike,
        B: MatrixLike | None = None,
        C: MatrixLike | None = None,
        D: MatrixLike | None = None,
        tolerance: float | None = None,
    ) -> None:
        given = {name: value for name, value in zip("EABCD", (E, A, B, C, D), strict=True) if value is not None}
        for name, value in given.items():
            _check_size(value, name)
        matrices = _shaped({name: _dense(value, name) for name, value in given.items()})
        if tolerance is not None and not 0 < (tolerance := real_number(tolerance, "tolerance")) < 1:
            raise SwdaeError(f"tolerance must lie between 0 and 1, not {tolerance:g}.")
        fractions = {name: exact for name, value in given.items() if (exact := _exact(value, matrices[name]))}
        record = Descriptor(**matrices, tolerance=tolerance, fractions=fractions)
        freeze_fields(self, **matrices, tolerance=tolerance, _record=record)

    def __repr__(self) -> str:
        return f"Mode(states={len(self.A)}, inputs={self.B.shape[1]}, outputs={len(self.C)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, ({name: self._record.matrix(name) for name in "EABCD"}, self.tolerance)

    @property
    def regular(self) -> bool:
        """Whether det(sE − A) is not the zero polynomial, so that solutions exist and are unique."""
        structure = self._record.structure
        if structure.form is None and structure.doubt:
            warn(f"This mode's regularity is in doubt: {structure.doubt}")
        return structure.form is not None

    @property
    def exact(self) -> bool:
        """Whether the structure was found in rational arithmetic."""
        return self._record.form().exact

    @property
    def index(self) -> int:
        """The nilpotency index of N. It is 0 for an ODE."""
        return self._record.form().index

    @property
    def order(self) -> int:
        """The number of finite eigenvalues."""
        return self._record.form().order

    @cached_property
    def projector(self) -> Array:
        """The consistency projector Π = T diag(I, 0) T⁻¹ (`def:proj`)."""
        return frozen(np.asarray(self._product("projector")))

    @cached_property
    def A_diff(self) -> Array:
        """The flow matrix T diag(J, 0) T⁻¹."""
        return frozen(np.asarray(self._product("A_diff")))

    @cached_property
    def E_imp(self) -> Array:
        """The impulse matrix T diag(0, N) T⁻¹."""
        return frozen(np.asarray(self._product("E_imp")))

    @cached_property
    def Pi_diff(self) -> Array:
        """The differential projector T diag(I, 0) S."""
        return frozen(np.asarray(self._product("Pi_diff")))

    @cached_property
    def Pi_imp(self) -> Array:
        """The impulse projector T diag(0, I) S."""
        return frozen(np.asarray(self._product("Pi_imp")))

    def _product(self, name: str) -> Matrix:
        return product(*(getattr(self._record.form(), factor) for factor in _FACTORS[name]))

    def fractions(self, name: str) -> np.ndarray:
        """Give the matrix of this name with `fractions.Fraction` entries: E to D, a projector, A_diff or E_imp."""
        if name not in (*"EABCD", *_FACTORS):
            raise unknown("matrix", name, [*"EABCD", *_FACTORS])
        matrix = self._product(name) if name in _FACTORS else self._record.matrix(name)
        if not isinstance(matrix, Rational):
            if name in _FACTORS:
                raise SwdaeError(f"{name} was found in floating point. Give the mode's entries as fractions.")
            matrix = rationalise(matrix)
        found = np.full(matrix.shape, Fraction(0), object)
        for row, column, entry in matrix.entries():
            found[row, column] = entry
        return found

    @cached_property
    def O_diff(self) -> Array:
        """[C Π; C A_diff; …; C A_diffⁿ⁻¹] (`eq:Odiff_Oimp`)."""
        return frozen(_stacked_powers(self.C @ self.projector, self.A_diff, len(self.A)))

    @cached_property
    def O_imp(self) -> Array:
        """[C E_imp; …; C E_impⁿ⁻¹]."""
        return frozen(_stacked_powers(self.C @ self.E_imp, self.E_imp, len(self.A) - 1))

    @cached_property
    def quasi_weierstrass(self) -> QuasiWeierstrass:
        """S, T, J and N."""
        form = self._record.form()
        S, T = np.vstack([form.S_slow, form.S_fast]), np.hstack([form.V, form.W])
        return QuasiWeierstrass(*(frozen(np.array(matrix)) for matrix in (S, T, form.J, form.N)))


def descriptor_of(mode: Mode) -> Descriptor:
    """Give the record behind a mode."""
    return record_of(mode)


def _stacked_powers(rows: Array, matrix: Array, count: int) -> Array:
    return np.vstack([*accumulate([matrix] * count, np.matmul, initial=rows)])[: count * len(rows)]


def _rebuild(matrices: dict[str, Any], tolerance: float | None) -> Mode:
    return Mode(**matrices, tolerance=tolerance)


def _check_size(value: Any, name: str) -> None:
    """Refuse a matrix that is too large, before it is copied or made dense. One that is exact was built by us."""
    if isinstance(value, Rational):
        return
    shape = getattr(value, "shape", ())
    if isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple):
        shape = (len(value), len(value[0]))
    if max(shape, default=0) > LARGEST:
        raise SwdaeError(
            f"{name} has shape {tuple(shape)}, but a mode may have at most {LARGEST} states, inputs or outputs, "
            "because the work is on dense matrices. Reduce the model's order first."
        )


def _dense(value: Any, name: str) -> Array:
    if hasattr(value, "toarray"):
        value = value.toarray()
    array = np.array(real_array(value, name))
    if array.ndim > 2:
        raise SwdaeError(f"{name} must be a matrix, but has shape {array.shape}.")
    return array


def _exact(value: Any, array: Array) -> Rational | None:
    """Keep a matrix exactly if it was given with fractions, or with very long integers."""
    if isinstance(value, Rational):
        return value
    if hasattr(value, "toarray") or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
        return None
    cells = np.asarray(value, dtype=object).ravel().tolist()
    special = any(isinstance(cell, Fraction) or (isinstance(cell, int) and abs(cell) > PLAIN_INTEGER) for cell in cells)
    if not special or len(cells) != array.size:
        return None
    exact = {k: cell for k, cell in enumerate(cells) if isinstance(cell, Fraction | int)}
    rest = array.copy()
    rest.flat[list(exact)] = 0.0
    entries = ((k // array.shape[1], k % array.shape[1], cell) for k, cell in exact.items())
    if precision(rest):
        return None
    return Rational.from_entries(array.shape, entries) + rationalise(rest)


def _shaped(given: dict[str, Array]) -> dict[str, Array]:
    """Fill in the defaults and check the shapes. A flat B is a column, and a flat C is a row."""
    if "A" not in given:
        raise SwdaeError("A mode needs the matrix A.")
    A = np.atleast_2d(given["A"])
    n = len(A)
    if A.shape != (n, n) or not n:
        raise SwdaeError(f"A must be square and not empty, but has shape {A.shape}.")
    B, C, D = (given.get(name, np.zeros(0)) for name in "BCD")
    has_direct = bool(D.size) and (D.ndim == 2 or bool(D.any()))
    direct_outputs, direct_inputs = 0, 0
    if has_direct:
        direct_outputs, direct_inputs = np.atleast_2d(D).shape
    B = _as_columns(B, n, direct_inputs)
    C = _as_columns(C.T, n, direct_outputs).T
    p, m = len(C), B.shape[1]
    if not has_direct:
        D = np.zeros((p, m))
    elif D.ndim < 2 and D.size == p * m and 1 in (p, m):
        D = D.reshape(p, m)
    matrices = {"E": np.atleast_2d(given.get("E", np.eye(n))), "A": A, "B": B, "C": C, "D": D}
    for name, shape in {"E": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}.items():
        if matrices[name].shape != shape:
            reason = {"D": "B and C"}.get(name, f"A, which is {n} by {n}")
            raise SwdaeError(f"{name} has shape {matrices[name].shape}, but must have shape {shape} to match {reason}.")
    return matrices


def _as_columns(matrix: Array, states: int, default_columns: int) -> Array:
    """Shape B, or the transpose of C. With a single state, a flat list has one entry for each column."""
    if not matrix.size:
        return np.zeros((states, default_columns))
    if matrix.ndim == 2:
        return matrix
    if states == 1:
        return matrix.reshape(1, -1)
    return matrix.reshape(-1, 1)
