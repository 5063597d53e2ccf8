"""One descriptor system."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from swdae._arrays import Array, freeze_fields, frozen, real_array, real_number
from swdae._errors import SwdaeError, warn
from swdae.model.reduction import Reduction, reduce
from swdae.pencil.modular import modular_pencil
from swdae.pencil.rational import Rational, product
from swdae.pencil.recognise import PLAIN_INTEGER, precision, rationalise
from swdae.pencil.routes import Structure, find_structure
from swdae.pencil.thresholds import LARGEST
from swdae.pencil.wong import Weierstrass, exact_form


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
    _fractions: dict[str, Rational]

    def __init__(
        self, *, E: Any = None, A: Any, B: Any = None, C: Any = None, D: Any = None, tolerance: float | None = None
    ) -> None:
        given = {name: value for name, value in zip("EABCD", (E, A, B, C, D), strict=True) if value is not None}
        for name, value in given.items():
            _check_size(value, name)
        matrices = _shaped({name: _dense(value, name) for name, value in given.items()})
        if tolerance is not None and not 0 < (tolerance := real_number(tolerance, "tolerance")) < 1:
            raise SwdaeError(f"tolerance must lie between 0 and 1, not {tolerance:g}.")
        fractions = {name: exact for name, value in given.items() if (exact := _exact(value, matrices[name]))}
        freeze_fields(self, **matrices, tolerance=tolerance, _fractions=fractions)

    def __repr__(self) -> str:
        return f"Mode(states={len(self.A)}, inputs={self.B.shape[1]}, outputs={len(self.C)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, ({name: self._matrix(name) for name in "EABCD"}, self.tolerance)

    @property
    def regular(self) -> bool:
        """Whether det(sE − A) is not the zero polynomial, so that solutions exist and are unique."""
        structure = self._structure
        if structure.form is None and structure.doubt:
            warn(f"This mode's regularity is in doubt: {structure.doubt}")
        return structure.form is not None

    @property
    def exact(self) -> bool:
        """Whether the structure was found in rational arithmetic."""
        return self._form().exact

    @property
    def index(self) -> int:
        """The nilpotency index of N. It is 0 for an ODE."""
        return self._form().index

    @property
    def order(self) -> int:
        """The number of finite eigenvalues."""
        return self._form().order

    @cached_property
    def projector(self) -> Array:
        """The consistency projector Π = T diag(I, 0) T⁻¹ (`def:proj`)."""
        form = self._form()
        return frozen(np.asarray(product(form.V, form.P)))

    @cached_property
    def A_diff(self) -> Array:
        """The flow matrix T diag(J, 0) T⁻¹."""
        form = self._form()
        return frozen(np.asarray(product(form.V, form.J, form.P)))

    @cached_property
    def E_imp(self) -> Array:
        """The impulse matrix T diag(0, N) T⁻¹."""
        form = self._form()
        return frozen(np.asarray(product(form.W, form.N, form.Q)))

    @cached_property
    def quasi_weierstrass(self) -> QuasiWeierstrass:
        """S, T, J and N."""
        form = self._form()
        S, T = np.vstack([form.S_slow, form.S_fast]), np.hstack([form.V, form.W])
        return QuasiWeierstrass(*(frozen(np.array(matrix)) for matrix in (S, T, form.J, form.N)))

    def _matrix(self, name: str) -> Array | Rational:
        """Give a matrix without losing the fractions that it was given in."""
        return self._fractions.get(name, getattr(self, name))

    def _rational(self, name: str) -> Rational:
        return self._fractions.get(name) or rationalise(getattr(self, name))

    def _is_exact(self, names: str) -> bool:
        return all(name in self._fractions or not precision(getattr(self, name)) for name in names)

    @cached_property
    def _structure(self) -> Structure:
        if self.tolerance is None and self._fractions.keys() & {"E", "A"} and self._is_exact("EA"):
            return Structure(exact_form(self._rational("E"), self._rational("A")), certain=True)
        return find_structure(self.E, self.A, self.tolerance)

    def _form(self, label: str = "This mode") -> Weierstrass:
        fresh = "_structure" not in vars(self)
        structure = self._structure
        if structure.form is None and structure.doubt:
            raise SwdaeError(f"{label} cannot be reduced, and its regularity is in doubt: {structure.doubt}")
        if structure.form is None:
            raise SwdaeError(
                f"{label} is not regular: det(sE - A) is zero for every s, so its solutions do not exist or are not "
                "unique. Look for a repeated or missing equation, or a variable that no equation fixes."
            )
        if structure.doubt and (fresh or label != "This mode"):
            warn(f"{label}: {structure.doubt}")
        return structure.form

    def _hidden_order(self, outputs: Sequence[int]) -> int:
        """Count the finite poles that these outputs do not show, on the numbers exactly as given."""
        pencil = modular_pencil(self._rational("E"), self._rational("A"))
        if pencil is None:
            raise SwdaeError("This mode is not regular: exactly as given, det(sE - A) is zero for every s.")
        return pencil.hidden_order(self._rational("C")[outputs, :])

    def _reduce(self, label: str, size: int) -> Reduction:
        form = self._form(label)
        B, C, D = (self._rational(name) if form.exact else getattr(self, name) for name in "BCD")
        return reduce(form, B, C, D, size, self._structure.certain and self._is_exact("C"))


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
    array = np.array(real_array(value.toarray() if scipy.sparse.issparse(value) else value, name))
    if array.ndim > 2:
        raise SwdaeError(f"{name} must be a matrix, but has shape {array.shape}.")
    return array


def _exact(value: Any, array: Array) -> Rational | None:
    """Keep a matrix exactly if it was given with fractions, or with very long integers."""
    if isinstance(value, Rational):
        return value
    if scipy.sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
        return None
    cells = np.asarray(value, dtype=object).ravel().tolist()
    special = any(isinstance(cell, Fraction) or (isinstance(cell, int) and abs(cell) > PLAIN_INTEGER) for cell in cells)
    if not special or len(cells) != array.size:
        return None
    exact = {k: cell for k, cell in enumerate(cells) if isinstance(cell, Fraction | int)}
    rest = array.copy()
    rest.flat[list(exact)] = 0.0
    entries = ((k // array.shape[1], k % array.shape[1], cell) for k, cell in exact.items())
    return None if precision(rest) else Rational.from_entries(array.shape, entries) + rationalise(rest)


def _shaped(given: dict[str, Array]) -> dict[str, Array]:
    """Fill in the defaults and check the shapes. A flat B is a column, and a flat C is a row."""
    if "A" not in given:
        raise SwdaeError("A mode needs the matrix A.")
    A = np.atleast_2d(given["A"])
    n = len(A)
    if A.shape != (n, n) or not n:
        raise SwdaeError(f"A must be square and not empty, but has shape {A.shape}.")
    B, C, D = (given.get(name, np.zeros(0)) for name in "BCD")
    if B.ndim < 2 and B.size:
        B = B.reshape(1, -1) if n == 1 else B.reshape(-1, 1)
    if C.ndim < 2 and C.size:
        C = C.reshape(-1, 1) if n == 1 else C.reshape(1, -1)
    has_direct = bool(D.size) and (D.ndim == 2 or bool(D.any()))
    B = B if B.size else np.zeros((n, np.atleast_2d(D).shape[1] if has_direct else 0))
    C = C if C.size else np.zeros((len(np.atleast_2d(D)) if has_direct else 0, n))
    p, m = len(C), B.shape[1]
    if not has_direct:
        D = np.zeros((p, m))
    elif D.ndim < 2 and D.size == p * m and 1 in (p, m):
        D = D.reshape(p, m)
    matrices = {"E": np.atleast_2d(given.get("E", np.eye(n))), "A": A, "B": B, "C": C, "D": D}
    for name, shape in {"E": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}.items():
        if matrices[name].shape != shape:
            reason = "B and C" if name == "D" else f"A, which is {n} by {n}"
            raise SwdaeError(f"{name} has shape {matrices[name].shape}, but must have shape {shape} to match {reason}.")
    return matrices
