"""Confirm "not detectable" on a schedule, by following the motion at fault in higher precision."""

import numpy as np
from flint import arb, arb_mat, ctx

from swdae._arrays import Array
from swdae.analysis.verdicts.notes import UNCONFIRMED
from swdae.analysis.windows.window import Window
from swdae.model.modes.mode import descriptor_of
from swdae.model.system import family_of
from swdae.pencil import thresholds
from swdae.pencil.subspaces import norm, orthonormal

_BITS = 192
"""A stiff exponential is squared some sixty times, and may lose a bit each time. This leaves twice a double's 53."""
_MOST_WORK = 3e6
"""Of order³, summed over the exponentials, and of order² × directions over the segments. It takes a few seconds."""


def doubt_about(window: Window, directions: Array, periodic: bool) -> str:
    """Say why it is unsure that the rows `directions` stay unseen and do not shrink. Give "" if that is confirmed."""
    system, labels = window.coordinates.system, set(window.modes)
    modes = [system.modes[label] for label in labels]
    if any(descriptor_of(mode).structure.doubt for mode in modes):
        return "rounding leaves the index and order of a mode open"
    is_exact = all(family_of(system).reduction(label).certain for label in labels)
    is_chain = all(thresholds.is_network(mode.E, mode.A) for mode in modes)
    if is_chain and not is_exact and any(len(segment.seen) for segment in window.segments):
        return "the far end of a chain this long can be seen, and yet more weakly than rounding"
    exponentials = sum(len(segment.view.J) ** 3 for segment in set(window.segments))
    if exponentials + window.size**2 * len(directions) * len(window.segments) > _MOST_WORK:
        return UNCONFIRMED
    if not len(directions):
        return "no motion was found that is both hidden and lasting"
    start = orthonormal(directions).T
    end, shown = _follow(window, start)
    if not shown <= thresholds.WITNESS:
        return "in higher precision the outputs do show a little of it"
    if periodic and not _lasts(start, end):
        return "in higher precision it does not return undiminished after a period"
    return ""


def _follow(window: Window, columns: Array) -> tuple[Array, float]:
    """Give the columns at the window's end, and the most that any segment sees of them, relative to their size."""
    with ctx.workprec(_BITS):
        flows = {each: (_precise(each.view.J) * arb(each.duration)).exp().mid() for each in set(window.segments)}
        state, shown = _precise(columns), 0.0
        for segment in window.segments:
            size = max(1.0, norm(columns))
            shown = max(shown, norm(_rounded(_precise(segment.seen) * state)) / size)
            state = (_precise(segment.view.V) * (flows[segment] * (_precise(segment.view.P) * state))).mid()
            columns = _rounded(state)
    return columns, shown


def _lasts(start: Array, end: Array) -> bool:
    """Whether a period takes the span of orthonormal columns into itself, with a multiplier that is not below one."""
    if not np.isfinite(end).all():
        return False
    restricted = start.T @ end
    returns = norm(end - start @ restricted) <= thresholds.WITNESS * norm(end)
    return bool(returns and np.abs(np.linalg.eigvals(restricted)).max() >= 1 - thresholds.WITNESS)


def _precise(matrix: Array) -> arb_mat:
    return arb_mat(*matrix.shape, matrix.ravel().tolist())


def _rounded(matrix: arb_mat) -> Array:
    return np.array([float(entry) for entry in matrix.entries()]).reshape(matrix.nrows(), matrix.ncols())
