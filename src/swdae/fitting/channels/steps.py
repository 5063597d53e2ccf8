"""The steps of an analogue-to-digital converter, which show that a channel comes from an instrument."""

import numpy as np

from swdae._arrays import Array, Integers

_MOST_ROWS = 2**20
"""This many samples visit a converter's levels often enough, and still sort quickly."""
_SAME_LEVEL = 1e-8
"""Values this close, relative to the range, are one level. Scopes print more digits than they compute exactly."""
_COMMON = 0.15
"""Scopes interpolate some samples. A converter's own levels have at least this share of the commonest one's count."""
_ON_THE_GRID = 0.2
"""How far, in steps, the rounding of printed digits may move a level."""
_FEW_LEVELS = 300
"""With no more levels than an 8-bit converter has, even a round step is no mere rounding of printed digits."""
_MOST_LEVELS = 2**16
"""A grid finer than a 16-bit converter's comes from arithmetic."""
_MOSTLY_DISTINCT = 0.7
"""If there are more levels than this share of the samples, values hardly recur, and a grid would be chance."""
_POWER_OF_TEN = 1e-3
"""A step whose logarithm is this close to whole is a power of ten, as far as the mean gap can tell."""
_SINGLE_GAP = 1.5
"""Halfway between a gap of one step and a gap of two."""
_NEAR_STEPS = 10
"""Between levels further apart, the error of the step itself blurs the grid."""
_SEVERAL = 8
"""A thing that happens this often is no accident of a waveform's shape."""


def levels_in(values: Array) -> tuple[Array, Integers]:
    """Give a channel's levels in rising order, and how many of these values lie on each."""
    ordered = np.sort(values)
    firsts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _SAME_LEVEL * np.ptp(values))
    return ordered[firsts], np.diff(firsts, append=len(values))


def converter_step(values: Array) -> float:
    """Give the step of a channel whose values lie on an even grid that printing cannot explain, or else zero."""
    values = values[:_MOST_ROWS]
    values = values[~np.isnan(values)]
    if len(values) < _SEVERAL or not np.ptp(values):
        return 0.0
    levels, counts = levels_in(values)
    common = counts >= max(_SEVERAL, _COMMON * counts.max())
    step = 0.0
    if counts[common].sum() >= _COMMON * len(values):
        step = _grid_step(levels[common])
    if not step and len(levels) < _MOSTLY_DISTINCT * len(values):
        step = _grid_step(levels)
    if not step or np.ptp(values) > _MOST_LEVELS * step:
        return 0.0
    decimal = abs(np.log10(step) - round(np.log10(step))) < _POWER_OF_TEN
    if decimal and np.ptp(values) > _FEW_LEVELS * step:
        return 0.0
    moves, codes = np.round(np.diff(values) / step), np.round(values / step)
    if not _moves_like_a_converter(moves, codes):
        return 0.0
    return step


def _grid_step(levels: Array) -> float:
    if len(levels) < 2:
        return 0.0
    gaps = np.diff(levels)
    step = float(np.mean(gaps[gaps < _SINGLE_GAP * gaps.min()]))
    multiples = gaps / step
    near = multiples < _NEAR_STEPS
    if 2 * near.sum() < len(near) or np.abs(multiples - np.round(multiples))[near].max() > _ON_THE_GRID:
        return 0.0
    return step


def _moves_like_a_converter(moves: Array, codes: Array) -> bool:
    """A clean ramp or staircase lies on a grid too. A converter jumps about, flickers, or rests on many levels."""
    rests = moves == 0
    flickers = np.count_nonzero((moves[1:] == -moves[:-1]) & (np.abs(moves[1:]) == 1))
    if min(flickers, np.count_nonzero(rests)) >= _SEVERAL:
        return True
    return len(np.unique(moves)) > _SEVERAL or len(np.unique(codes[1:][rests])) > 2 * _SEVERAL
