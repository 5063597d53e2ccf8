"""Subspaces in words."""

import numpy as np

from swdae._arrays import Array
from swdae.analysis.coordinates import Coordinates
from swdae.pencil.subspaces import echelon, orthonormal

ROUGHLY = 1e-3
"""The smallest term worth writing of a direction that is only weakly seen, and so has no sharp edge."""
_MOST_TERMS = 40
"""Nobody reads a longer sum."""
_MOST_THINNED = 40
"""Thinning compares every pair of directions, again and again."""


def name_directions(rows: Array, coordinates: Coordinates, negligible: float = 1e-7) -> tuple[str, ...]:
    """Write a sparse basis of directions, given as rows in scaled coordinates.

    ``a + 2 b`` is the direction in which b moves twice as far as a, in the user's units.
    """
    names = []
    for row in sorted(
        _thinned(echelon(orthonormal(rows), negligible), negligible), key=lambda row: tuple(np.flatnonzero(row))
    ):
        used = np.flatnonzero(row)
        values = row[used] * coordinates.scales[used]
        terms = []
        for state, value in zip(used[:_MOST_TERMS], values / values[0], strict=False):
            size = f"{abs(value):.4g} "
            terms.append(
                f"{'-' if value < 0 else '+'} {'' if size == '1 ' else size}{coordinates.system.states[state]}"
            )
        if len(used) > _MOST_TERMS:
            terms.append(f"+ … ({len(used)} terms)")
        names.append(" ".join(terms)[2:])
    return tuple(names)


def _thinned(basis: Array, negligible: float) -> list[Array]:
    """Subtract one direction from another for as long as that leaves fewer terms."""
    rows = list(basis)
    improved = len(rows) <= _MOST_THINNED
    while improved:
        improved = False
        for i, j in np.argwhere(~np.eye(len(rows), dtype=bool)):
            for shared in np.flatnonzero(rows[i] * rows[j])[:8]:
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
