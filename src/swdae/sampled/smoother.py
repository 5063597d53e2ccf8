"""The smoother of Rauch, Tung and Striebel, on the rows of a filter that kept what came before each."""

import numpy as np

from swdae.sampled.filter_kernel import Rows

_FIXED = 1e-12
"""A combination of states with less of their variance than this is fixed by a constraint or a reset."""


def smoothed(rows: Rows) -> Rows:
    """Let each row draw on the later ones too, in place."""
    n = rows.transition.shape[1]
    states, covariances, slopes = rows.state[..., :n], rows.covariance, rows.slopes
    spreads = np.sqrt(np.maximum(np.diagonal(covariances[1], axis1=1, axis2=2), np.finfo(float).tiny ** 0.5))
    scales = spreads[:, :, None] * spreads[:, None, :]
    inverses = np.linalg.pinv(covariances[1] / scales, _FIXED, hermitian=True) / scales
    gains = covariances[0, :-1] @ rows.transition[1:].transpose(0, 2, 1) @ inverses[1:]
    for row in range(len(gains) - 1, -1, -1):
        gain = gains[row]
        states[0, row] += gain @ (states[0, row + 1] - states[1, row + 1])
        slopes[0, row] += gain @ (slopes[0, row + 1] - slopes[1, row + 1])
        covariances[0, row] += gain @ (covariances[0, row + 1] - covariances[1, row + 1]) @ gain.T
    return rows
