"""Subspaces in words."""

import numpy as np

from swdae._arrays import Array
from swdae.analysis.windows.coordinates import Coordinates
from swdae.pencil.subspaces import echelon, orthonormal

ROUGHLY = 1e-3
"""The smallest term worth writing of a direction that is only weakly seen, and so has no sharp edge."""
_SMALLEST_TERM = 1e-7
"""A smaller term of a sharp direction may be an error of the reduction, which is accepted up to this size."""
_MOST_SHARED = 8
"""Of the terms that two directions share, cancelling this many is tried. More seldom gives a shorter sum."""
_MOST_TERMS = 40
"""Nobody reads a longer sum."""
_MOST_THINNED = 40
"""Thinning compares every pair of directions, again and again."""


def name_directions(rows: Array, coordinates: Coordinates, negligible: float = _SMALLEST_TERM) -> tuple[str, ...]:
    """Write a sparse basis of directions, given as rows in scaled coordinates.

    ``a + 2 b`` is the direction in which b moves twice as far as a, in the user's units.
    """
    basis = _thinned(echelon(orthonormal(rows), negligible), negligible)
    basis.sort(key=lambda row: tuple(np.flatnonzero(row)))
    return tuple(_written(row, coordinates) for row in basis)


def _written(row: Array, coordinates: Coordinates) -> str:
    used = np.flatnonzero(row)
    values = row[used] * coordinates.scales[used]
    terms = []
    for state, value in zip(used[:_MOST_TERMS], values / values[0], strict=False):
        terms.append(_term(value, coordinates.system.states[state]))
    if len(used) > _MOST_TERMS:
        terms.append(f"+ … ({len(used)} terms)")
    return " ".join(terms).removeprefix("+ ")


def _term(factor: float, name: str) -> str:
    sign = "-" if factor < 0 else "+"
    size = f"{abs(factor):.4g}"
    if size == "1":
        return f"{sign} {name}"
    return f"{sign} {size} {name}"


def _thinned(basis: Array, negligible: float) -> list[Array]:
    """Subtract one direction from another for as long as that leaves fewer terms."""
    rows = list(basis)
    improved = len(rows) <= _MOST_THINNED
    while improved:
        improved = False
        for i, j in np.argwhere(~np.eye(len(rows), dtype=bool)):
            for shared in np.flatnonzero(rows[i] * rows[j])[:_MOST_SHARED]:
                trial = rows[i] - rows[j] * (rows[i][shared] / rows[j][shared])
                trial[np.abs(trial) < negligible * np.abs(trial).max()] = 0.0
                is_sparser = np.count_nonzero(trial) < np.count_nonzero(rows[i])
                if is_sparser and _is_independent([*rows[:i], trial, *rows[i + 1 :]], negligible):
                    rows[i], improved = trial, True
    return rows


def _is_independent(rows: list[Array], negligible: float) -> bool:
    """Whether the rows differ by more than the terms that are dropped. Thinning could otherwise lose a direction."""
    sizes = np.abs(rows).max(1, keepdims=True)
    return bool(sizes.all() and np.linalg.svd(rows / sizes, compute_uv=False)[-1] > negligible)
