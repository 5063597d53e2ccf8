"""The span of rows, rows M, rows M², …, which is what the rows reveal of a state that M moves."""

import numpy as np

from swdae._arrays import EPS, Array
from swdae.pencil import thresholds
from swdae.pencil.modular import spans_everything
from swdae.pencil.rational import Rational
from swdae.pencil.subspaces import complement, norm, orthonormal, row_space
from swdae.pencil.timescales import split_fastest

_MOST_MAGNIFIED = 10.0
"""A split's inverse bounds the growth of noise only in the worst case. Counting more of it would hide real links."""
_DEFLATION_ROUNDINGS = 4
"""Setting motions aside takes a factorisation and a few products, each of which rounds the matrix."""


def exact_span(rows: Rational, matrix: Rational) -> Rational:
    """Give the span exactly. The numbers grow with each power, so a long full span is proved modulo a prime."""
    if matrix.shape[0] > thresholds.SMALL and spans_everything(rows, matrix):
        return Rational.identity(matrix.shape[0])
    basis = rows.echelon()[0]
    while 0 < basis.shape[0] < basis.shape[1]:
        grown = Rational.stack([basis, basis @ matrix]).echelon()[0]
        if grown.shape == basis.shape:
            break
        basis = grown
    return basis


def span_by_time_scale(rows: Array, J: Array, noise: float, tolerance: float) -> Array:
    """Give the span for a stiff J, as a direct sum over parts that share no eigenvalue. See `span`."""
    size = norm(J)
    found = None
    if noise < thresholds.ALWAYS_SEEN * size:
        found = split_fastest(J)
    if found is None:
        return span(rows, J, noise, tolerance)[0]
    basis, cut = found
    T = basis / np.linalg.norm(basis, axis=0)
    inverse = np.linalg.inv(T)
    blocks = inverse @ J @ T
    noise = max(noise, EPS * size) * min(norm(inverse), _MOST_MAGNIFIED)
    tolerance = max(tolerance, thresholds.ABOVE_ERROR * noise / size)
    spans = []
    for part in (slice(cut), slice(cut, None)):
        in_part = span_by_time_scale(rows @ T[:, part], blocks[part, part], noise, tolerance)
        spans.append(in_part @ inverse[part])
    return orthonormal(np.vstack(spans))


def span(rows: Array, matrix: Array, noise: float, tolerance: float) -> tuple[Array, float]:
    """Give orthonormal rows for the span, and an estimate of their error.

    `noise` is the absolute error of M, and `tolerance` the size below which `rows` count as zero. A long staircase
    magnifies rounding until a hidden motion looks seen. In that case those motions are found by their eigenvalues and
    set aside first.
    """
    noise = max(noise, EPS * norm(matrix))
    basis, error = _staircase(rows, matrix, noise, tolerance)
    if error < thresholds.UNSEEN:
        return basis, error
    rest = np.eye(len(matrix))
    while len(rest):
        hidden = _hidden_motions(rows @ rest.T, rest @ matrix @ rest.T, thresholds.ABOVE_NOISE * noise, tolerance)
        if not len(hidden):
            break
        rest = complement(hidden) @ rest
        noise += _DEFLATION_ROUNDINGS * EPS * norm(matrix)
    basis, error = _staircase(rows @ rest.T, rest @ matrix @ rest.T, noise, tolerance)
    if len(basis) == len(rest):  # all the rest is seen, so the staircase's own errors do not change the span
        error = min(error, thresholds.UNSEEN_IN_WINDOW)
    return basis @ rest, error


def _hidden_motions(rows: Array, matrix: Array, noise: float, tolerance: float) -> Array:
    """Give rows for some eigenvectors v with rows v = 0, by the test of Popov, Belevitch and Hautus."""
    values, vectors = np.linalg.eig(matrix)
    size, shown = norm(matrix), np.linalg.norm(rows @ vectors, axis=0)
    for k in np.argsort(shown):
        # Rounding scatters a multiple eigenvalue, but keeps the mean.
        distances = np.abs(values - values[k])
        clusters = {tuple(np.flatnonzero(distances <= reach * size)) for reach in thresholds.CLUSTER_REACHES}
        for cluster in sorted(clusters, key=len, reverse=True):
            if len(cluster) > 1 or shown[k] < thresholds.SUSPECT * norm(rows):
                shifted = matrix - values[list(cluster)].mean() * np.eye(len(matrix))
                _, sizes, right = np.linalg.svd(np.vstack([shifted / noise, rows / tolerance]), full_matrices=False)
                unseen = right[sizes < 1]
                if len(unseen):
                    return row_space(np.vstack([unseen.real, unseen.imag]), thresholds.COMPLEX_PAIR)
    return rows[:0]


def _staircase(rows: Array, matrix: Array, noise: float, tolerance: float) -> tuple[Array, float]:
    """Build the span without forming powers: strong rows before weak, with a threshold that follows the error."""
    size, scale = norm(matrix), norm(rows)
    basis, error = rows[:0], 0.0
    while len(basis) < len(matrix):
        values, right = _beyond(rows, basis)
        spurious = min(thresholds.ABOVE_ERROR * error, thresholds.ALWAYS_SEEN) * scale
        kept = values > max(tolerance, spurious, thresholds.WEAK_ROW * values.max(initial=0.0))
        spoiled = thresholds.ROW_ERROR * tolerance + error * scale
        if not kept.any():
            break
        while kept.any() and len(basis) < len(matrix):
            error = min(1.0, max(error, spoiled / values[kept].min()))
            newest = right[kept][: len(matrix) - len(basis)]
            basis = np.vstack([basis, newest])
            values, right = _beyond(newest @ matrix, basis)
            spoiled = noise + error * size
            spurious = min(thresholds.ABOVE_ERROR * spoiled, thresholds.ALWAYS_SEEN * size)
            kept = values > max(thresholds.ABOVE_NOISE * noise, spurious)
    return basis, error


def _beyond(rows: Array, basis: Array) -> tuple[Array, Array]:
    """The singular values and right vectors of what `rows` add to an orthonormal basis."""
    for _ in range(2):
        rows = rows - rows @ basis.T @ basis
    return np.linalg.svd(rows, full_matrices=False)[1:]
