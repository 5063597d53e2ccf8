"""How strongly the outputs show each direction, where the theory asks only whether they do."""

from collections.abc import Iterable

import numpy as np

from swdae._arrays import Array
from swdae.analysis.sampling.sampled import SampledSegment
from swdae.analysis.windows.coordinates import Segment
from swdae.analysis.windows.window import Window
from swdae.pencil.subspaces import compressed, norm, row_space
from swdae.pencil.thresholds import FAINT, MILD_GROWTH, RESOLVED
from swdae.pencil.timescales import split_spectrum

RESOLUTION = 1e-4
"""The error of a sensor, averaged over a window, relative to its strongest response."""
SAMPLE_RESOLUTION = 1e-3
"""The error of a single sample: one step of a converter of 12 bits, on a signal that fills a quarter of its range."""
PATIENCE = 2**14
"""How many periods anyone would wait."""
MARGIN_PERIODS = 10
"""How many periods the margin is taken over."""
LASTS = 1e-3
"""A motion of which a period leaves less than this is gone too soon to matter."""
_MOST_GROWTH = 1e4
"""Rows that are carried through twice this much growth still have far less rounding than `RESOLUTION`."""
_HUGE = 1e60
"""An uncertainty that has grown this far is lost, and a product of a few such numbers still does not overflow."""
_MOST_STEPS, _MOST_WORK = 256, 256 * 300**3
"""Steps of the filter on a growing system, and steps × states³, which is some seconds' work."""
_SILENT = 1e-150
"""Stands in for the response of a sensor that shows nothing, to avoid 0 / 0. Its square is still a float."""
_STILL_UNKNOWN = 0.5
"""A direction counts as found once the sensors have halved its prior uncertainty."""
_LEAST_LEFT = 1e-12
"""Less of the prior than this is rounding. It keeps the margin finite where jumps wipe out the state."""

Block = tuple[Array, Array]
"""Rows that are measured, and the transition that follows."""


def segment_blocks(window: Window, in_norm: bool = False) -> list[Block]:
    """Give each segment's measured rows, with every sensor scaled to its strongest response in the window.

    That is its strongest at any time, also if it is only sampled: a trigger that meets mere leakage then shows little.
    The coordinates are the scaled ones, or those in which the norm of contraction is Euclidean.
    """
    n, coordinates = window.size, window.coordinates
    into = back = np.eye(n)
    if in_norm:
        into, back = coordinates.to_norm, coordinates.from_norm
    measured = {each: (each.response @ back, each.view.K @ back) for each in window.segments if each.measured > 0}

    outputs = len(coordinates.outputs)
    orders = max(len(segment.view.K) for segment in window.segments)
    strongest_smooth = np.full(outputs, _SILENT)
    strongest_impulse = np.full((orders, outputs), _SILENT)
    for segment, (response, K) in measured.items():
        over_window = np.linalg.norm(response, axis=(1, 2)) * np.sqrt(window.duration / segment.measured)
        strongest_smooth = np.maximum(strongest_smooth, over_window)
        strongest_impulse[: len(K)] = np.maximum(strongest_impulse[: len(K)], np.linalg.norm(K, axis=2))
        if isinstance(segment, SampledSegment):  # a sample may catch a spike that hardly adds to the response
            sampled = np.linalg.norm(segment.samples @ back, axis=(1, 2)) * np.sqrt(window.duration)
            strongest_smooth = np.maximum(strongest_smooth, sampled)

    rows: dict[Segment, Array] = {}
    for segment, (response, K) in measured.items():
        if isinstance(segment, SampledSegment):
            samples = segment.samples @ back * np.sqrt(window.duration) * (RESOLUTION / SAMPLE_RESOLUTION)
            rows[segment] = (samples / strongest_smooth[:, None, None]).reshape(-1, n)
            continue
        smooth = response / strongest_smooth[:, None, None]
        impulsive = K / strongest_impulse[: len(K), :, None]
        rows[segment] = np.vstack([smooth.reshape(-1, n), impulsive.reshape(-1, n)])
    no_rows = np.zeros((0, n))
    return [(rows.get(segment, no_rows), into @ segment.transition @ back) for segment in window.segments]


def joined(blocks: Iterable[Block]) -> Block:
    """Make one block of consecutive ones."""
    (rows, transition), *rest = blocks
    stack = [rows]
    with np.errstate(all="ignore"):
        for later, step in rest:
            stack.append(later @ transition)
            transition = step @ transition
    rows = np.vstack(stack)
    if len(rows) > rows.shape[1] and np.isfinite(rows).all():
        rows = compressed(rows)
    return rows, transition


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
    while repeats > 1 and norm(block[1]) < MILD_GROWTH:
        block, repeats = joined([block, block]), repeats // 2
    size = len(block[1])
    affordable = max(MARGIN_PERIODS, _MOST_WORK // max(size, 1) ** 3)
    return uncertainty([block] * min(repeats, _MOST_STEPS, affordable), size)


def unknown_directions(factor: Array) -> Array:
    """The directions of which more than half the prior uncertainty is left."""
    return row_space(factor.T, max(_STILL_UNKNOWN, RESOLVED * norm(factor)))


def unseen_directions(period: Block, transition: Array) -> Array:
    """Give orthonormal rows for the lasting motions of `transition` that real sensors never find.

    Uncertainty also shrinks as a motion decays. So this asks whether they would halve that of its start.
    """
    if not np.isfinite(transition).all():
        return transition[:0]
    block, repeats = period, 1
    while repeats < PATIENCE and (repeats < len(transition) or norm(block[1]) < _MOST_GROWTH):
        block, repeats = joined([block, block]), 2 * repeats
    if not np.abs(block[0]).max(initial=0.0) < RESOLUTION / RESOLVED:
        return transition[:0]  # growth has drowned the weak directions in rounding
    found = split_spectrum(transition, lambda real, imaginary: np.hypot(real, imaginary) >= LASTS)
    basis, count = found or (np.eye(len(transition)), len(transition))
    lasting = basis[:, :count]
    if not count:
        return transition[:0]
    left = uncertainty([(block[0] @ lasting, np.eye(count))], count)
    return unknown_directions(left) @ lasting.T


def margin(blocks: Iterable[Block], size: int) -> float:
    """The factor by which the blocks shrink the worst uncertainty."""
    return 1 / max(norm(uncertainty(blocks, size)), _LEAST_LEFT)


def faint_directions(window: Window, floor: float = FAINT) -> Array:
    """Give orthonormal rows for the directions that no real sensor shows in this window."""
    rows = joined(segment_blocks(window))[0]
    if not np.isfinite(rows).all():
        return window.hidden
    _, values, right = np.linalg.svd(rows)
    return right[int((values > floor).sum()) :]
