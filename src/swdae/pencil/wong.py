"""The Wong sequences and the quasi-Weierstrass form, exactly and in floating point.

    V₀ = ℝⁿ,  Vᵢ₊₁ = A⁻¹(E Vᵢ),        W₀ = {0},  Wᵢ₊₁ = E⁻¹(A Wᵢ).

With bases V and W of the limits, T = [V, W] and S = [E V, A W]⁻¹ give S E T = diag(I, N) and S A T = diag(J, I).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from swdae._arrays import EPS, Array
from swdae.pencil.balance import Scaling, balance_similar
from swdae.pencil.rational import Matrix, Rational, product
from swdae.pencil.subspaces import RankRule, echelon, well_pivoted
from swdae.pencil.thresholds import CANCELLED
from swdae.pencil.timescales import split_fastest

_LARGEST_SEPARATED = 80
"""The change of basis is inverted exactly, on dense and long numbers, which is too slow for a larger block."""
_LEAST_ENERGY = 1e-5
"""Of a combination of slow coordinates that each have the energy one. Below it, J loses over five digits in
rounding."""
_MOST_PASSES = 4
"""Each resolves energies that are 1e16 apart. ROFF over RON, squared, stays below 1e64."""


@dataclass(frozen=True)
class Weierstrass:
    """The quasi-Weierstrass form, with T = [V, W], T⁻¹ = [P; Q] and S = [S_slow; S_fast]."""

    index: int
    V: Matrix
    W: Matrix
    P: Matrix
    Q: Matrix
    S_slow: Matrix
    S_fast: Matrix
    J: Matrix
    N: Matrix
    noise: float = 0.0
    """The absolute error of J, beyond the rounding of its own entries."""

    @property
    def order(self) -> int:
        return int(self.V.shape[1])

    @property
    def exact(self) -> bool:
        return isinstance(self.V, Rational)


def _limits(E: Matrix, A: Matrix, identity: Matrix, kernel: Callable[[Matrix], Matrix]) -> tuple[Matrix, Matrix, int]:
    """Run both sequences. For a regular pencil they stop at the same step, the index."""
    V, W, index = identity, identity[:, :0], 0
    while True:
        wider = kernel(kernel((A @ W).T).T @ E)
        if wider.shape[1] <= W.shape[1]:
            return V, W, index
        V = kernel(kernel((E @ V).T).T @ A)
        W = wider
        index += 1


def _form(E: Matrix, A: Matrix, V: Matrix, W: Matrix, S: Matrix, index: int) -> Weierstrass:
    slow, fast = S[: V.shape[1], :], S[V.shape[1] :, :]
    N = product(fast, E, W)
    return Weierstrass(index, V, W, product(slow, E), product(fast, A), slow, fast, product(slow, A, V), N)


def exact_form(E: Rational, A: Rational, scales: Array | None = None) -> Weierstrass | None:
    """Compute the form in rational arithmetic. None means that the pencil is irregular.

    The slow coordinates are the first states that will do. Given the states' `scales`, they are those that keep V
    small: the first states of a long chain fix the last only through huge factors, and J would not survive rounding.
    """
    V, W, index = _limits(E, A, Rational.identity(E.shape[0]), Rational.kernel)
    if V.shape[1] + W.shape[1] != E.shape[0]:
        return None
    V = V.T.echelon()[0].T
    if scales is not None and V.shape[1]:
        V = well_pivoted(V.T, 1 / scales).T
    try:
        S = Rational.stack([(E @ V).T, (A @ W).T]).T.inverse()
    except ZeroDivisionError:
        return None
    return _form(E, A, V, W, S, index)


def circuit_form(E: Rational, A: Rational) -> Weierstrass | None:
    """Compute the form of equations in which xᵀ E x may be an energy, with slow coordinates that keep it well.

    Two currents whose sum flows through ROFF are nearly one coordinate. J would hold huge entries that cancel, and
    rounding them makes a passive circuit grow. In coordinates that are orthonormal in energy, it cannot.
    """
    form = exact_form(E, A)
    if form is None or not 0 < form.order <= _LARGEST_SEPARATED or (E + -E.T).entries():
        return form
    for _ in range(_MOST_PASSES):
        gram = np.asarray(product(form.V.T, E, form.V))
        if not (np.diag(gram) > 0).all():
            break
        sizes = np.sqrt(np.diag(gram))
        energies, directions = np.linalg.eigh(gram / sizes / sizes[:, None])
        if abs(energies[0]) > _LEAST_ENERGY:
            break
        form = _in_basis(form, directions / sizes[:, None] / np.sqrt(np.maximum(np.abs(energies), EPS)))
    return form


def _in_basis(form: Weierstrass, basis: Array) -> Weierstrass:
    """Change an exact form's slow coordinates, exactly."""
    T = Rational.from_binary(basis)
    inverse = T.inverse()
    return replace(form, V=form.V @ T, P=inverse @ form.P, S_slow=inverse @ form.S_slow, J=inverse @ form.J @ T)


def separated(form: Weierstrass) -> Weierstrass:
    """Change an exact form's slow coordinates so that each time scale has its own block of J.

    A pole at 1e16 that is mixed with a pole at 100 would wipe it out when J is rounded. The change of basis is found
    in floating point but applied exactly, so that its own errors stay in the rounded J, where they belong.
    """
    balanced, scales = balance_similar(np.asarray(form.J))
    size = form.order
    while size <= _LARGEST_SEPARATED and (found := split_fastest(balanced[:size, :size])):
        split, slow_size = found
        form = _in_basis(form, scales[:, None] * scipy.linalg.block_diag(split, np.eye(form.order - size)))
        size = slow_size
        balanced, scales = np.asarray(form.J), np.ones(form.order)
    return form


@dataclass(frozen=True)
class CandidateForm:
    """A floating-point form, or None for an irregular pencil, with the evidence on its quality."""

    form: Weierstrass | None
    rule: RankRule
    residual: float = 0.0


def _binary_size(matrix: Array) -> float:
    """The power of two nearest to the length of the longest row, or one for a zero matrix."""
    if not matrix.any():
        return 1.0
    longest = np.linalg.norm(matrix, axis=1).max()
    return float(np.exp2(np.round(np.log2(longest))))


def float_form(E: Array, A: Array, scaling: Scaling, tolerance: float) -> CandidateForm:
    """Compute the form on the balanced pencil, and return it in the original units."""
    n = len(E)
    E, A = scaling.apply(E, A)
    size_E, size_A = _binary_size(E), _binary_size(A)
    E, A = E / size_E, A / size_A
    rule = RankRule(tolerance)
    V, W, index = _limits(E, A, np.eye(n), rule.kernel)
    if V.shape[1] + W.shape[1] != n or rule.kernel(np.hstack([E @ V, A @ W])).size:
        return CandidateForm(None, rule)
    V, W = echelon(V.T, CANCELLED).T, echelon(W.T, CANCELLED).T
    S = np.linalg.inv(np.hstack([product(E, V), product(A, W)]))
    form = _form(E, A, V, W, S, index)
    residual = max(float(np.abs(block).max(initial=0.0)) for block in (form.P @ W, form.Q @ V))
    spread = np.abs(form.S_slow) @ np.abs(A) @ np.abs(V)
    rows, columns = scaling.rows / size_A, scaling.columns
    rate = scaling.rate * size_A / size_E
    unscaled = Weierstrass(
        index,
        V * columns[:, None],
        W * columns[:, None],
        form.P / columns,
        form.Q / columns,
        form.S_slow * rows * rate,
        form.S_fast * rows,
        form.J * rate,
        form.N / rate,
        noise=max(EPS, rule.largest_dropped) * rate * float(spread.max(initial=0.0)),
    )
    return CandidateForm(unscaled, rule, residual)
