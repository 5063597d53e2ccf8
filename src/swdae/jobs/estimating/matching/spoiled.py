"""Find the samples that say nothing of the circuit: frozen, clipped, stale, or a lone glitch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array, Integers
from swdae._names import find_name, split_mean
from swdae.captures.capture import Capture, channel_name
from swdae.fitting.channels.steps import levels_in
from swdae.jobs.settings import Settings, movements_in, pairs_in
from swdae.jobs.user_model import UserModel
from swdae.spice.elements import Netlist

_FROZEN_ROWS = 24
"""A channel that repeats a value in under a third of its rows does so this often in a row with a chance of 1e-11."""
_LIVELY = 1 / 3
"""The largest share of repeated values in a channel that is alive, and the least share of turns in one that is
noisy."""
_MOST_FREEZES = 3
"""A flat stretch that comes more often is part of the waveform, like the current of a diode that blocks."""
_LEAST_VALUES = 16
"""A channel with fewer different values is a command or a state, which does stand still."""
_PILED, _LEAST_VISITS = 8, 3
"""A rail has this many times as many samples as any value near it, from so many visits."""
_NEAR_ZERO = 0.02
"""Of the peak. A rail so near zero is where a diode or a switch holds the signal."""
_STALE_JUMP = 4
"""In ADC steps. A value that is held and then jumps so far is old, where a slow signal would move by one."""
_NEIGHBOURS, _LONE = 32, 6.0
"""A glitch stands out so many times as far as any of so many samples on either side."""
_AT_ONCE = 2**16


class Spoiled(NamedTuple):
    """Some `rows` of a column, and what is wrong with them."""

    rows: np.ndarray
    fault: str

    def words(self, column: str, time: Array) -> str:
        count, first = int(self.rows.sum()), time[self.rows.argmax()]
        return (
            f"Left out: {count:,} sample{'s' * (count > 1)} of {column}, {self.fault}. The first is at t = {first:.9g}."
        )


_Check = Callable[[Array, Integers, Integers], Spoiled | None]


def _runs(values: Array) -> tuple[Integers, Integers]:
    """Give the start and the length of each run of equal values."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return starts, np.diff(starts, append=len(values))


def _stale(values: Array, starts: Integers, lengths: Integers) -> Spoiled | None:
    jumps = np.abs(np.diff(values[starts]))
    levels, _ = levels_in(values[starts[:_AT_ONCE]])
    if len(levels) < _LEAST_VALUES or np.percentile(lengths, 10) < 2:
        return None
    if np.median(jumps) < _STALE_JUMP * np.diff(levels).min():
        return None
    rows = np.ones(len(values), bool)
    rows[starts] = False
    return Spoiled(rows, f"as it is refreshed only every {np.median(lengths):.0f} rows")


def _frozen(values: Array, starts: Integers, lengths: Integers) -> Spoiled | None:
    long = np.flatnonzero((lengths >= _FROZEN_ROWS) & (starts >= _FROZEN_ROWS))
    rows = np.zeros(len(values), bool)
    for start, length in zip(starts[long], lengths[long], strict=True) if len(long) <= _MOST_FREEZES else ():
        before = np.diff(values[start - _FROZEN_ROWS : start])
        turns = np.diff(np.sign(np.diff(before))) != 0
        rows[start + 1 : start + length] = np.mean(before == 0) < _LIVELY < np.mean(turns)
    return Spoiled(rows, f"as it is frozen at {values[rows.argmax()]:.6g}") if rows.any() else None


def _clipped(values: Array, starts: Integers, lengths: Integers) -> Spoiled | None:
    levels, counts = np.unique(values, return_counts=True)
    if len(levels_in(levels)[0]) < 4 * _LEAST_VALUES:
        return None
    rows, rails = np.zeros(len(values), bool), []
    for end, beside in ((0, slice(1, _LEAST_VALUES)), (-1, slice(-_LEAST_VALUES, -1))):
        visits = lengths[values[starts] == levels[end]]
        is_piled = counts[end] > _PILED * counts[beside].max() and np.count_nonzero(visits > 1) >= _LEAST_VISITS
        if is_piled and abs(levels[end]) > _NEAR_ZERO * np.abs(levels).max():
            rows |= values == levels[end]
            rails.append(f"{levels[end]:.6g}")
    others = values[~rows]
    if not rails or np.mean(others[1:] == others[:-1]) > 2 * _LIVELY or len(others) < _LIVELY * len(values):
        return None
    return Spoiled(rows, f"as it clips at {' and '.join(rails)}")


def _lone(values: Array) -> np.ndarray:
    """Mark the samples that stand far out from a running median, where none of their neighbours does."""
    excess = np.abs(values - scipy.ndimage.median_filter(values, 5, mode="mirror"))
    rows = np.zeros(len(values), bool)
    for row in np.flatnonzero(excess > _LONE * np.percentile(excess, 99))[:_AT_ONCE].tolist():
        around = np.delete(excess[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS + 1], min(row, _NEIGHBOURS))
        rows[row] = excess[row] > _LONE * around.max() > 0 and 2 <= row < len(values) - 2
    return rows


def _spoiled(column: Array, checks: Sequence[_Check] = (_stale, _clipped, _frozen)) -> Spoiled | None:
    known = ~np.isnan(column)
    values = column[known]
    if len(values) < 2 * _FROZEN_ROWS:
        return None
    runs = _runs(values)
    for check in checks if runs[1].max() > 1 else ():
        if found := check(values, *runs):
            known[known] = found.rows
            return found._replace(rows=known)
    return None


def without_spoiled(
    capture: Capture, sensors: Mapping[str, str], others: list[str], is_log: bool
) -> tuple[Capture, list[str]]:
    """Empty the spoiled cells of the sensors' columns, and say which.

    A log's lone sample is a glitch unless one of the `others`, or another sensor, has one there too. A scope's are
    left to the fit, as they may be the circuit's own spikes.
    """
    channels, notes = dict(capture.channels), []
    lone: dict[str, np.ndarray] = {}
    for column in dict.fromkeys([*sensors.values(), *others]) if is_log and len(capture.time) > 2 * _NEIGHBOURS else ():
        known = ~np.isnan(capture[column])
        lone[column] = np.zeros(len(known), bool)
        if known.sum() > 2 * _NEIGHBOURS:
            lone[column][known] = _lone(capture[column][known])
    for name, column in sensors.items():
        found = [_spoiled(capture[column], (_clipped, _frozen)) if split_mean(name)[1] else _spoiled(capture[column])]
        if column in lone and lone[column].any():
            elsewhere = np.any([0 * lone[column], *(rows for other, rows in lone.items() if other != column)], 0)
            rows = lone[column] & ~scipy.ndimage.binary_dilation(elsewhere, iterations=2)
            found.append(Spoiled(rows, "as a lone glitch") if rows.any() else None)
        for each in filter(None, found):
            channels[column] = np.where(each.rows, np.nan, channels[column])
            notes.append(each.words(column, capture.time))
    return (replace(capture, channels=channels) if notes else capture), notes


def with_clipped_inputs_unknown(model: UserModel, capture: Capture, settings: Settings) -> Settings:
    """Make an unknown of each input that clips, and a sensor of its column. It moves freely where that is empty."""
    netlist = model.source
    if not isinstance(netlist, Netlist) or not settings.measure:
        return settings
    sources, inputs = {each.name: each for each in netlist.of("VI")}, pairs_in(settings.inputs)
    for given, written in list(inputs.items()):
        name, values = find_name(given, sources), capture[channel_name(capture, written)]
        if name and _spoiled(values, (_clipped,)):
            signal = f"i({name})" if sources[name].kind == "I" else "v({},{})".format(*sources[name].nodes)
            movement = float(np.sqrt(np.nanmean(np.diff(values) ** 2))), float(np.median(np.diff(capture.time)))
            del inputs[given]
            unknown = {**movements_in(settings.unknown), name: movement}
            settings = replace(
                settings, inputs=inputs, measure={**pairs_in(settings.measure), signal: written}, unknown=unknown
            )
    return settings
