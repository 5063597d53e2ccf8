"""Other ways to reduce a large pencil in floating point, for when the first attempt leaves doubt."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from swdae._arrays import EPS, Array
from swdae.pencil import thresholds
from swdae.pencil.balance import equilibrate
from swdae.pencil.modular import ModularPencil
from swdae.pencil.subspaces import shadow_of
from swdae.pencil.wong import CandidateForm, Weierstrass, float_form

_RATE_FACTORS = (1.0, 2.0**10, 2.0**20, 2.0**-10)
"""Units of time to try around the typical one. The poles of a real model seldom span more than these."""


def attempts(E: Array, A: Array) -> Iterator[CandidateForm]:
    """Run the Wong sequences on scalings that suit a chain."""
    rate = typical_rate(E, A)
    for factor in _RATE_FACTORS:
        yield float_form(E, A, equilibrate(E, A, rate * factor), thresholds.RANK)


def typical_rate(E: Array, A: Array) -> float:
    """The power of two that makes the entries of E like those of A, in their geometric means."""
    if not E.any() or not A.any():
        return 1.0
    left, right = (np.log2(np.abs(matrix[matrix != 0])).mean() for matrix in (E, A))
    return float(np.exp2(np.round(right - left)))


def agrees(attempt: CandidateForm, exact: ModularPencil) -> bool:
    """Whether an attempt is accurate, and has the index and order that modular arithmetic gives."""
    form = attempt.form
    if form is None or attempt.residual > thresholds.USABLE_RESIDUAL:
        return False
    return (form.index, form.order) == (exact.index, exact.order)


def spectral_form(E: Array, A: Array, exact: ModularPencil) -> Weierstrass | None:
    """Split a regular pencil by the eigenvalues 1 / (s − λ) of M = (sE − A)⁻¹ E, with no rank decision.

    A pole so fast that the data's last digits move it is taken as infinite. None means that even this fails.
    """
    scaling = equilibrate(E, A, typical_rate(E, A))
    E, A = scaling.apply(E, A)
    shift = np.pi / 4  # near one, and no pole that anyone would write
    try:
        step = _step(E, A, shift)
        border = _border(step, _step(shadow_of(E), shadow_of(A), shift), exact.order)
        triangle, slow, order = scipy.linalg.schur(step, sort=lambda x, y: np.hypot(x, y) > border)
        _, fast, rest = scipy.linalg.schur(step, sort=lambda x, y: np.hypot(x, y) <= border)
        V, W = slow[:, :order], fast[:, :rest]
        S = np.linalg.inv(np.hstack([E @ V, A @ W]))
        J = shift * np.eye(order) - np.linalg.inv(triangle[:order, :order])
    except np.linalg.LinAlgError:
        return None
    rows, columns, rate = scaling.rows, scaling.columns, scaling.rate
    inverse = np.linalg.inv(np.hstack([V, W])) / columns
    return Weierstrass(
        index=max(exact.index, int(rest > 0)),
        V=V * columns[:, None],
        W=W * columns[:, None],
        P=inverse[:order],
        Q=inverse[order:],
        S_slow=S[:order] * rows * rate,
        S_fast=S[order:] * rows,
        J=J * rate,
        N=S[order:] @ E @ W / rate,
        noise=EPS * rate * float(np.linalg.norm(step)),
    )


def _step(E: Array, A: Array, shift: float) -> Array:
    return np.asarray(np.linalg.solve(shift * E - A, E), dtype=float)


def _border(step: Array, shadow: Array, order: int) -> float:
    """The modulus below which the eigenvalues of M count as zero: the exact order's, or the first that is not firm."""
    moduli, other = (np.append(np.sort(np.abs(np.linalg.eigvals(matrix)))[::-1], 0.0) for matrix in (step, shadow))
    firm = np.abs(other - moduli) < thresholds.FIRM * moduli
    count = min(order, int(firm.argmin()))
    if not count:
        return np.inf
    return float((moduli[count - 1] + moduli[count]) / 2)
