"""Coordinates in which fast and slow motions do not mix."""

import numpy as np
import scipy.linalg

from swdae._arrays import Array
from swdae.pencil.subspaces import norm
from swdae.pencil.thresholds import SCALE_GAP, STIFF, WORST_SHEAR

_LEAST_MODULUS = 1e-16
"""A pole this far below the matrix's norm is a rounded zero. It is raised to this, so that ratios stay finite."""
_BORDER_FACTOR = 3
"""The border lies this far below the fast poles: about the middle of the narrowest gap, `SCALE_GAP`."""


def split_spectrum(matrix: Array, inside: object) -> tuple[Array, int] | None:
    """Find T with T⁻¹ M T block diagonal, the eigenvalues for which `inside(re, im)` holds coming first.

    Returns T and the size of the leading block, or None if the two parts are too close to be told apart.
    """
    try:
        form, basis, count = scipy.linalg.schur(matrix, sort=inside)
    except np.linalg.LinAlgError:
        return None
    if 0 < count < len(matrix):
        leading, trailing, coupling = form[:count, :count], form[count:, count:], form[:count, count:]
        scaled, scale, _ = scipy.linalg.lapack.dtrsyl(leading, trailing, -coupling, isgn=-1)  # both are in Schur form
        shear = scaled / scale
        if not norm(shear) < WORST_SHEAR:
            return None
        basis[:, count:] += basis[:, :count] @ shear
    return basis, int(count)


def split_fastest(J: Array) -> tuple[Array, int] | None:
    """Split off the fastest cluster of eigenvalues as the trailing block, if the balanced matrix J is stiff."""
    if len(J) < 2:
        return None
    size = norm(J)
    moduli = np.sort(np.abs(np.linalg.eigvals(J)))
    if moduli[0] >= STIFF * size:
        return None
    ratios = moduli[1:] / np.maximum(moduli[:-1], _LEAST_MODULUS * size)
    gaps = np.where(moduli[1:] >= STIFF * size, ratios, 0.0)
    if gaps.max() < SCALE_GAP:
        return None
    border = moduli[gaps.argmax() + 1] / _BORDER_FACTOR
    found = split_spectrum(J, lambda real, imaginary: np.hypot(real, imaginary) < border)
    if found is None or found[1] in (0, len(J)):
        return None
    return found
