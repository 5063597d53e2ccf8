"""A mode as an ODE on its slow coordinates z, with the maps for jumps, impulses and outputs.

z(t⁺) = P x(t⁻),    z' = J z + G u,    [x; y] = R z + Σᵢ Fᵢ u⁽ⁱ⁾,    [x; y][t] = Σⱼ Kⱼ (x(t⁺) − x(t⁻)) δ⁽ʲ⁾.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array, freeze_fields
from swdae._memo import remember
from swdae.pencil.krylov import exact_span
from swdae.pencil.rational import Matrix, Rational, product
from swdae.pencil.thresholds import ZERO_POLE
from swdae.pencil.wong import Weierstrass, separated

_MILD_SPREAD = 1e10
"""In the states' own coordinates, a pole this much slower than the fastest keeps only six digits."""
_MILD_RATE, _NARROW_SPREAD = 1e5, 1e4
"""Above this rate, per unit of time, a run spans so many time constants that only a narrow spread is harmless."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """All that the algorithms know of a mode. The rows of R, F and K are the states, then the outputs."""

    J: Array
    G: Array
    P: Array
    R: Array
    F: Array
    K: Array
    noise: float
    """The absolute error of J, beyond the rounding of its own entries."""
    certain: tuple[Weierstrass, Rational] | None
    """The exact form and C, if the data is exact."""
    is_direct: bool = False
    """Whether z is x itself."""
    _seen: dict[tuple[int, ...], tuple[Rational, Rational]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        freeze_fields(self)

    @property
    def size(self) -> int:
        """The number of states."""
        return self.P.shape[1]

    @property
    def order(self) -> int:
        return len(self.J)

    @property
    def V(self) -> Array:
        """The states' rows of R, so that Π = V P."""
        return self.R[: self.size]

    @cached_property
    def in_states(self) -> "Reduction | None":
        """The same with z = x, if every state is slow and no pole is so fast that its rounding harms the others."""
        if self.order < self.size:
            return None
        poles = np.abs(np.linalg.eigvals(self.J))
        fastest = poles.max(initial=0.0)
        spread = fastest / poles[poles > ZERO_POLE * fastest].min(initial=np.inf)
        if spread > _MILD_SPREAD or (fastest > _MILD_RATE and poles.min() * _NARROW_SPREAD < fastest):
            return None
        R = np.vstack([np.eye(self.size), product(self.R[self.size :], self.P)])
        J, G = product(self.V, self.J, self.P), product(self.V, self.G)
        return replace(self, J=J, G=G, P=np.eye(self.size), R=R, is_direct=True)

    def exact_seen(self, outputs: Sequence[int]) -> tuple[Rational, Rational] | None:
        """Rows that span O_diff Π and O_imp (`eq:Odiff_Oimp`) for these outputs, if the data is exact."""
        if self.certain is None:
            return None
        return remember(self._seen, tuple(outputs), self._find_seen)

    def _find_seen(self, outputs: Sequence[int]) -> tuple[Rational, Rational]:
        assert self.certain is not None
        form, C = self.certain[0], self.certain[1][outputs, :]
        smooth = exact_span(C @ form.V, form.J) @ form.P
        impulsive = exact_span(C @ form.W @ form.N, form.N) @ form.Q
        return smooth[:, : self.size], impulsive[:, : self.size]


def reduce(form: Weierstrass, B: Matrix, C: Matrix, D: Matrix, size: int, certain: bool) -> Reduction:
    """Form the maps in the arithmetic of `form`, and round them last.

    The leading `size` variables are the states; the rest must not occur in E x'. `certain` says that the data is exact.
    """
    exact = None
    if certain:
        exact = form, C
    readout: Matrix
    direct: Matrix
    if form.exact:
        form = separated(form)
        readout = Rational.stack([Rational.identity(size, B.shape[0]), C])
        direct = Rational.stack([Rational.from_entries((size, B.shape[1]), ()), D])
    else:
        readout = np.vstack([np.eye(size, len(B)), C])
        direct = np.vstack([np.zeros((size, B.shape[1])), D])
    fast, forcing, memory = product(readout, form.W), product(form.S_fast, B), form.Q[:, :size]
    F, K = [np.asarray(direct + -product(fast, forcing))], []
    for _ in range(form.index - 1):
        fast = product(fast, form.N)
        F.append(np.asarray(-product(fast, forcing)))
        K.append(np.asarray(product(fast, memory)))
    while K and not K[-1].any():
        K.pop()
    return Reduction(
        J=np.array(form.J),
        G=np.asarray(product(form.S_slow, B)),
        P=np.array(form.P[:, :size]),
        R=np.asarray(product(readout, form.V)),
        F=np.array(F),
        K=np.array(K).reshape(len(K), readout.shape[0], size),
        noise=form.noise,
        certain=exact,
    )
