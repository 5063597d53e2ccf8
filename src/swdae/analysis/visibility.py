"""How strongly the outputs show each direction, where the theory asks only whether they do."""

from collections.abc import Iterable

import numpy as np

from swdae._arrays import Array
from swdae.analysis.window import Window
from swdae.pencil.subspaces import compressed, norm, row_space

RESOLUTION = 1e-4
"""The error of a sensor, averaged over a window, relative to its strongest response."""
PATIENCE = 2**14
"""How many periods anyone would wait."""
MARGIN_PERIODS = 10
"""How many periods the margin is taken over."""
_HUGE = 1e60
"""An uncertainty that has grown this far is lost, and a product of a few such numbers still does not overflow."""
_MOST_STEPS, _MOST_WORK = 256, 256 * 300**3
"""Steps of the filter on a growing system, and steps × states³, which is some seconds' work."""

Block = tuple[Array, Array]
"""Rows that are measured, and the transition that follows."""


def segment_blocks(window: Window, in_norm: bool = False) -> list[Block]:
    """Give each segment's measured rows, with every sensor scaled to its strongest response in the window.

    The coordinates are the scaled ones, or those in which the norm of contraction is Euclidean.
    """
    n, coordinates = window.size, window.coordinates
    into, back = (coordinates.to_norm, coordinates.from_norm) if in_norm else (np.eye(n), np.eye(n))
    lit = {s: (s.response @ back, s.view.K @ back) for s in window.segments if s.measured > 0}
    smooth = np.full(len(coordinates.outputs), 1e-150)
    sharp = np.full((max(len(s.view.K) for s in window.segments), len(coordinates.outputs)), 1e-150)
    for segment, (response, K) in lit.items():
        smooth = np.maximum(smooth, np.linalg.norm(response, axis=(1, 2)) * np.sqrt(window.duration / segment.measured))
        sharp[: len(K)] = np.maximum(sharp[: len(K)], np.linalg.norm(K, axis=2))
    rows = {
        segment: np.vstack(
            [(response / smooth[:, None, None]).reshape(-1, n), (K / sharp[: len(K), :, None]).reshape(-1, n)]
        )
        for segment, (response, K) in lit.items()
    }
    return [(rows.get(segment, np.zeros((0, n))), into @ segment.transition @ back) for segment in window.segments]


def joined(blocks: Iterable[Block]) -> Block:
    """Make one block of consecutive ones."""
    (rows, transition), *rest = blocks
    stack = [rows]
    with np.errstate(all="ignore"):
        for later, step in rest:
            stack.append(later @ transition)
            transition = step @ transition
    rows = np.vstack(stack)
    return (compressed(rows) if len(rows) > rows.shape[1] and np.isfinite(rows).all() else rows), transition


def uncertainty(blocks: Iterable[Block], size: int) -> Array:
    """Run a square-root filter from a unit prior, and give the factor of what remains unknown at the end."""
    factor = np.eye(size)
    for rows, transition in blocks:
        if not all(np.abs(matrix).max(initial=0.0) < _HUGE for matrix in (factor, rows, transition)):
            return np.eye(size) * _HUGE
        information = compressed(np.vstack([np.eye(size), rows @ factor / RESOLUTION]))
        factor = transition @ np.linalg.solve(information.T, factor.T).T
    return factor


def patient_uncertainty(period: Block) -> Array:
    """Give what remains unknown after `PATIENCE` periods."""
    block, repeats = period, PATIENCE
    while repeats > 1 and norm(block[1]) < 30:
        block, repeats = joined([block, block]), repeats // 2
    size = len(block[1])
    affordable = max(MARGIN_PERIODS, _MOST_WORK // max(size, 1) ** 3)
    return uncertainty([block] * min(repeats, _MOST_STEPS, affordable), size)


def unknown_directions(factor: Array) -> Array:
    """The directions of which more than half the prior uncertainty is left."""
    return row_space(factor.T, max(0.5, 1e-12 * norm(factor)))


def margin(blocks: Iterable[Block], size: int) -> float:
    """The factor by which the blocks shrink the worst uncertainty."""
    return 1 / max(norm(uncertainty(blocks, size)), 1e-12)


def faint_directions(window: Window) -> Array:
    """Give orthonormal rows for the directions that no real sensor shows in this window."""
    rows = joined(segment_blocks(window))[0]
    if not np.isfinite(rows).all():
        return window.hidden
    _, values, right = np.linalg.svd(rows)
    return right[int((values > 1e-6).sum()) :]
