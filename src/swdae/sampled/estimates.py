"""The signals along a log, with error bars that include what is uncertain about the values."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.sampled.bank import Bank
from swdae.sampled.filter_kernel import Rows
from swdae.sampled.fit import LogFit
from swdae.sampled.run import Run, read_signals, signal_slopes, whole_log
from swdae.sampled.smoother import smoothed
from swdae.sampled.stops import Log, spans, stops_of

_REACH = 2.0
"""A rival's values lie this many deviations away, so that it spans most of the error bars."""
_LEAST_SHARE = 0.2
"""A combination of values gets rivals if it causes this share of the variance of a state."""
_MOST_DIRECTIONS = 2


class Stretch(NamedTuple):
    """Consecutive rows of a log, with each signal and its deviation."""

    part: slice
    rows: Rows
    values: Array
    std: Array


class Rival(NamedTuple):
    """The modes with other values, whose scores are moved so."""

    bank: Bank
    move: Array


def estimates(log: Log, fit: LogFit, rivals: Sequence[Rival], smooth: bool = False) -> Iterator[Stretch]:
    """Give the estimate stretch by stretch, or smoothed and whole.

    Slopes see only the diodes' pattern that the estimate has. A current that is estimated to touch zero would thus
    look certain, though the true one may lie well above. So wherever a diode commutes, the `rivals` run beside the
    estimate, and the error bars reach at least as far as they do.
    """
    bank, start = fit.trial.bank, fit.trial.start
    if smooth:
        banks = [bank, *(rival.bank for rival in rivals)]
        rows, *others = (smoothed(whole_log(log, each, fit.levels, start, keep=True)) for each in banks)
        yield _stretch(fit, slice(len(log.rows)), rows, zip(banks[1:], others, strict=True))
        return
    run = Run(bank, fit.levels, start)
    runs: list[Run] = []
    for span in spans(log, start.period):
        is_awake, crossings = bool(runs), run.crossings
        if not is_awake:
            runs = [run.rival(*rival) for rival in rivals]
        rows = run.advance(stops_of(log, bank, span))
        commutes, beside = run.crossings > crossings, []
        if is_awake or commutes:
            pairs = zip(rivals, runs, strict=True)
            beside = [(each.bank, other.advance(stops_of(log, each.bank, span))) for each, other in pairs]
        if not commutes:
            runs = []
        if len(rows.mode):
            yield _stretch(fit, span.rows, rows, beside)


def _stretch(fit: LogFit, part: slice, rows: Rows, beside: Iterable[tuple[Bank, Rows]]) -> Stretch:
    values, std = read_signals(fit.trial.bank, rows, fit.factor)
    for bank, other in beside:
        rival_values = np.einsum("rsk,rk->rs", bank.modes.readout[other.mode, : values.shape[1]], other.state[0])
        np.maximum(std, np.abs(rival_values - values) / _REACH, out=std)
    return Stretch(part, rows, values, std)


def rivals_of(fit: LogFit) -> Iterator[Rival]:
    """Move the values to either side along the combinations that matter most to the states."""
    trial, bank, rig = fit.trial, fit.trial.bank, fit.trial.bank.rig
    if not bank.guards or not rig.parameters:
        return
    states = len(rig.system.states) - len(rig.unknowns)
    rows = whole_log(trial.log, bank, fit.levels, trial.start)
    spreads = np.linalg.norm(read_signals(bank, rows, fit.factor)[1][:, :states], axis=0)
    slopes = signal_slopes(bank, rows, fit.factor)[:, :states] / np.where(spreads > 0, spreads, np.inf)[:, None]
    directions = np.linalg.svd(slopes.reshape(-1, len(rig.parameters)), full_matrices=False)[2]
    worth = ((slopes @ directions.T) ** 2).sum(0).max(0)
    for k in np.argsort(-worth)[:_MOST_DIRECTIONS]:
        for reach in (_REACH, -_REACH) * bool(worth[k] > _LEAST_SHARE):
            move = reach * fit.factor @ directions[k]
            yield Rival(Bank(rig.fixed_at(bank.scores + move), np.zeros(0), bank.sizes), move)
