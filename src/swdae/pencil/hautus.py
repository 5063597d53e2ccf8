"""The test of Popov, Belevitch and Hautus on z' = J z, y = H z: a motion is hidden if H takes its eigenvector to 0."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from swdae._arrays import EPS, Array
from swdae.pencil import thresholds
from swdae.pencil.krylov import span
from swdae.pencil.subspaces import complement, row_space, shadow_of
from swdae.pencil.timescales import split_spectrum

_SAFETY = 10
"""One shadow gives only the size of an error, so a bound is this many times more."""


@dataclass(frozen=True)
class Motions:
    """Independent rows that span an invariant subspace, and the largest real part of its poles."""

    rows: Array
    growth: float
    decays: bool
    """Whether they all decay by more than rounding can account for."""


class Spectrum:
    """The poles of J with their errors, in groups that rounding cannot mix. `noise` is the absolute error of J."""

    def __init__(self, J: Array, noise: float) -> None:
        self._J = J
        self._noise = max(noise, EPS * float(np.abs(J).max(initial=0.0)))
        self.poles, self._vectors = np.linalg.eig(J)
        shadow = np.linalg.eigvals(shadow_of(J, noise))
        self._errors = np.abs(self.poles[:, None] - shadow).min(1, initial=np.inf)
        self._margins = _SAFETY * self._errors + thresholds.DECAYS * np.abs(self.poles)
        self.decays = self.poles.real < -self._margins
        self._folded = self.poles.real + 1j * np.abs(self.poles.imag)  # a pole and its conjugate are one real motion

    def hidden(self, H: Array) -> list[Motions]:
        """Give the motions that the rows H, each of length one, do not show."""
        distances = np.abs(self._folded[:, None] - self._folded)
        reach = _SAFETY * self._errors + thresholds.SAME_POLE * np.abs(self.poles)
        count, labels = connected_components(distances <= reach[:, None] + reach, directed=False)
        found = []
        for label in range(count):
            members = labels == label
            gap = distances[members][:, ~members].min(initial=np.inf)
            tolerance = float(np.clip(_SAFETY * self._noise / gap, thresholds.UNSEEN, thresholds.SAME_POLE))
            found += self._hidden_in(members, H, tolerance)
        return found

    def _hidden_in(self, members: np.ndarray, H: Array, tolerance: float) -> list[Motions]:
        basis = self._invariant(members)
        shown = H @ basis.T
        is_simple = np.count_nonzero(self.poles[members].imag >= 0) == 1
        if is_simple and np.linalg.norm(shown) > tolerance:
            return []
        block = basis @ (self._J @ basis.T)
        unseen = complement(span(shown, block, self._noise, tolerance)[0])
        if not len(unseen):
            return []
        rows, block = unseen @ basis, unseen @ block @ unseen.T
        if self.decays[members].all():
            return [Motions(rows, _growth(block), decays=True)]
        return _by_decay(rows, block, float(self._margins[members].max()))

    def _invariant(self, members: np.ndarray) -> Array:
        """Orthonormal rows for a group's motions: from its eigenvectors, or if they are dependent from a Schur form."""
        vectors = self._vectors[:, members].T
        basis = row_space(np.vstack([vectors.real, vectors.imag]), thresholds.INDEPENDENT)
        if len(basis) == len(vectors):
            return basis
        triangle, unitary, nearest = self._schur
        select = members[nearest].astype(np.int32)
        _, ordered, _, _, count, *_ = scipy.linalg.lapack.dtrsen(select, triangle, unitary, job="N")
        return np.asarray(ordered[:, :count].T)

    @cached_property
    def _schur(self) -> tuple[Array, Array, np.ndarray]:
        """The real Schur form, its basis, and which of `poles` stands at each place of its diagonal."""
        triangle, unitary = scipy.linalg.schur(self._J)
        squares = np.abs(np.diag(triangle, 1) * np.diag(triangle, -1))
        diagonal = np.diag(triangle) + 1j * np.sqrt(np.append(squares, 0.0) + np.append(0.0, squares))
        return triangle, unitary, np.abs(diagonal[:, None] - self._folded).argmin(1)


def _growth(block: Array) -> float:
    return float(np.linalg.eigvals(block).real.max())


def _by_decay(rows: Array, block: Array, margin: float) -> list[Motions]:
    """Split motions into those whose real part is below −`margin`, and the rest."""
    growth = _growth(block)
    split = split_spectrum(block, lambda real, _: real < -margin)
    if split is None or split[1] in (0, len(block)):
        return [Motions(rows, growth, decays=growth < -margin)]
    basis, count = split
    fading = basis[:, :count].T
    return [
        Motions(fading @ rows, _growth(fading @ block @ fading.T), decays=True),
        Motions(basis[:, count:].T @ rows, growth, decays=False),
    ]
