"""Name the likely cause of a misfit, by following each usual piece of advice and seeing whether it helps."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, muted_warnings
from swdae._quantities import format_quantity
from swdae.captures.capture import Capture, channel_name, channel_names
from swdae.fitting.hypotheses.setup import FREE, Setup
from swdae.fitting.model.parameters import TURN_OFF, TURN_ON
from swdae.fitting.model.plant import Values
from swdae.fitting.search import ChosenFit, first_look, rough_fit
from swdae.fitting.solving.refine import Fit
from swdae.fitting.timing.candidates import AUTO
from swdae.jobs.estimating.fit_setup import setup_of
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.uncertainty import with_parameters
from swdae.jobs.settings import by_name, pairs_in

_ANY_GAIN = 2.5
"""The deviation of the logarithm of a gain that may be anything from a hundredth to a hundred."""
_ANY_DELAY = 0.15
"""The deviation, in periods, of a delay that may be anything."""
_MOST_SINGLE_GATES = 4
_AS_GOOD = 1.2
"""A change is blamed only if its errors are within this factor of those with parts bent to fit."""
_BETTER = 0.6
"""The share of the stated values' errors that a remedy may leave. Any freedom removes some tenths."""
_CLEARLY_OFF = 1.25
"""A gain must be off by this factor before it is blamed. A smaller error is as likely a part's."""


class _Advice(NamedTuple):
    """The settings that would change if the user followed the `text`."""

    changes: dict[str, Any]
    text: str


def likely_cause(job: Job, raw: Capture, outcome: ChosenFit, is_strained: bool) -> str:
    """Name an option with which the capture was found to fit, or give an empty text.

    A duty that acts in another period passes for noise, so that is tried even if nothing `is_strained`.
    """
    setup, misfit = outcome.setup, outcome.fit
    if not is_strained and (misfit.clean or not job.settings.commands):
        return ""
    with muted_warnings(), suppress(SwdaeError):
        unchanged = _setup_like(setup, job)
        errors = _relative_errors(first_look(unchanged, job.settings.start))
        for advice in chain(_duty_lags(job), _other_slips(job, raw, unchanged, errors) if is_strained else ()):
            try:
                other = Job.match(job.user_model, raw, replace(job.settings, **advice.changes))
                followed = _setup_like(setup, other)
            except SwdaeError:
                continue
            start = other.settings.start
            if fit := _if_better(followed, start, errors) and _if_it_fits(followed, start, misfit):
                # A rough fit may miss what strained the full one. Then it passes with no change too, and proves
                # nothing.
                is_clear = np.prod(_relative_errors(fit)) < _BETTER * np.prod(_relative_errors(misfit))
                return advice.text if is_clear or not _if_it_fits(unchanged, job.settings.start, misfit) else ""
    return ""


def duty_moves_unseen(job: Job, setup: Setup) -> str:
    """Speak of a duty that changes from row to row, in a log that skips periods."""
    columns = [job.capture[channel_name(job.capture, column)] for column in job.settings.commands.values()]
    moves = any(np.mean(np.diff(column[~np.isnan(column)]) != 0) > 0.5 for column in columns)
    if not moves or setup.samples.interval < 1.5 * setup.period:
        return ""
    return (
        "Each duty is held until the next row, but it may change between the rows. Log the duty more often; such rows "
        "may leave the samples empty."
    )


def _relative_errors(fit: Fit) -> Array:
    """A change of scale changes the errors' unit, so they are compared as shares of the channels' peaks."""
    rows = np.sqrt(fit.samples.averaged)
    return np.array([rows * fit.errors[k] / (fit.samples.peaks[k] or 1.0) for k in fit.samples.measured])


def _if_better(setup: Setup, start: str, errors: Array, also: Collection[str] = ()) -> Fit | None:
    """Take a first look, which costs a tenth of a fit. A slip's remedy lessens the `errors` of the stated values."""
    try:
        fit = first_look(setup, start, also)
    except SwdaeError:
        return None
    return fit if np.prod(_relative_errors(fit)) < _BETTER * np.prod(errors) else None


def _setup_like(setup: Setup, other: Job) -> Setup:
    """Set another job up with the same plant and the same values uncertain.

    Its sensors are judged on its own capture.
    """
    changed = with_parameters(
        other, replace(setup_of(other, setup.given.tick), plant=setup.plant), other.settings.tolerance
    )
    exact = {each.name for each in setup.parameters if not each.deviation}
    parameters = (replace(each, deviation=0.0) if each.name in exact else each for each in changed.parameters)
    return replace(changed, parameters=tuple(parameters))


def _if_it_fits(setup: Setup, start: str, misfit: Fit) -> Fit | None:
    try:
        fit = rough_fit(setup, start)
    except SwdaeError:
        return None
    is_worse = (_relative_errors(fit) > _AS_GOOD * _relative_errors(misfit)).any()
    return None if is_worse or fit.outside or fit.misshapen or fit.astray else fit


def _duty_lags(job: Job) -> Iterator[_Advice]:
    for lag in (job.settings.duty_lag + 1, job.settings.duty_lag - 1) * bool(job.settings.commands):
        periods = f"{lag} period{'s' * (lag != 1)}"
        yield _Advice(
            {"duty_lag": lag}, f"Each duty probably acts {periods} late: with --duty-lag {lag} the capture fits."
        )


def _other_slips(job: Job, raw: Capture, setup: Setup, errors: Array) -> Iterator[_Advice]:
    """Where an option needs a number, a fit that leaves that number free proposes it."""
    start = job.settings.start
    for names in _gate_sets(job):
        flipped = {name: _inverted(job.gate_columns[name]) for name in names}
        if job.user_model.is_netlist:
            gates: object = pairs_in(job.settings.gates) | job.gate_columns | flipped
            options = " ".join(f"--gate '{name}={column}'" for name, column in flipped.items())
        else:
            gates = list((job.gate_columns | flipped).values())
            options = " ".join(f"--gate '{column}'" for column in flipped.values())
        yield _Advice({"gates": gates}, f"The gate is probably inverted: with {options} the capture fits.")
    scales = by_name(job.settings.scale, channel_names(raw), "--scale", "column")
    for column in job.measured.values():
        scale = -scales.get(column, 1.0)
        text = f"The probe on {column} is probably reversed: with --scale {column}={scale:g} the capture fits."
        yield _Advice({"scale": scales | {column: scale}}, text)
    if start not in (AUTO, FREE):
        yield _Advice({"start": FREE}, f"The start is probably not {start}: with --start free the capture fits.")
    for name, column in job.measured.items():
        values = _proposed(setup, start, errors, {f"gain({name})": _ANY_GAIN})
        factor = 1 / values.get(f"gain({name})", 1.0)
        if max(factor, 1 / factor) > _CLEARLY_OFF:
            scale = float(f"{scales.get(column, 1.0) * factor:.3g}")
            text = (
                f"The scale of {column} is probably wrong: multiplied by about {factor:.2g}, "
                f"with --scale {column}={scale:g}, the capture fits."
            )
            yield _Advice({"scale": scales | {column: scale}}, text)
    if job.gate_columns and any(each.name == TURN_ON for each in setup.parameters):
        any_delay = dict.fromkeys((TURN_ON, TURN_OFF), _ANY_DELAY * setup.period)
        if values := _proposed(setup, start, errors, any_delay):
            delay = float(f"{values[TURN_ON]:.2g}")
            written = format_quantity(delay, "s", 2)
            text = f"The switches probably lag their gates: with --gate-delay of about {written} the capture fits."
            yield _Advice({"gate_delay": delay}, text)


def _gate_sets(job: Job) -> list[list[str]]:
    names = list(job.gate_columns)
    if not names:
        return []
    sets = [names]
    if 1 < len(names) <= _MOST_SINGLE_GATES:
        sets += [[name] for name in names]
    return sets


def _inverted(column: str) -> str:
    if column.startswith(("!", "~")):
        return column[1:]
    return f"!{column}"


def _proposed(setup: Setup, start: str, errors: Array, deviations: Mapping[str, float]) -> Values:
    """Give the values of a rough fit in which some are all but free, if freeing them helps."""
    parameters = [replace(each, deviation=deviations.get(each.name, each.deviation)) for each in setup.parameters]
    loosened = replace(setup, parameters=tuple(parameters))
    with suppress(SwdaeError):
        if _if_better(loosened, start, errors, deviations):
            return rough_fit(loosened, start).values
    return {}
