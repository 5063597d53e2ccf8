"""Name the likely cause of a misfit, by following each usual piece of advice and seeing whether it helps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from swdae._errors import SwdaeError, muted_warnings
from swdae._quantities import format_quantity
from swdae.captures.capture import Capture, channel_names
from swdae.fitting.hypotheses.parameters import TURN_OFF, TURN_ON, Tolerances
from swdae.fitting.hypotheses.setup import FREE, Setup
from swdae.fitting.search import rough_fit
from swdae.fitting.solving.refine import Fit
from swdae.fitting.timing.candidates import AUTO
from swdae.fitting.uncertainty.parts import Parts, fitted_parts
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.scope.fit_setup import setup_of
from swdae.jobs.estimating.scope.uncertainty import every_parameter, read_tolerances
from swdae.jobs.settings import by_name, pairs_in

_ANY_GAIN = 2.5
"""The deviation of the logarithm of a gain that may be anything from a hundredth to a hundred."""
_ANY_DELAY = 0.15
"""The deviation, in periods, of a delay that may be anything."""
_MOST_SINGLE_GATES = 4
_AS_GOOD = 1.2
"""A change is blamed only if its errors are within this factor of those with parts bent to fit."""
_CLEARLY_OFF = 1.25
"""A gain must be off by this factor before it is blamed. A smaller error is as likely a part's."""


class _Advice(NamedTuple):
    """The settings that would change if the user followed the `text`."""

    changes: dict[str, Any]
    text: str


def likely_cause(job: Job, raw: Capture, setup: Setup, misfit: Fit) -> str:
    """Name an option with which the capture was found to fit, or give an empty text."""
    with muted_warnings():
        for advice in _candidates(job, raw, setup, misfit):
            try:
                other = Job.match(job.user_model, raw, replace(job.settings, **advice.changes))
                followed = _setup_like(setup, other)
            except SwdaeError:
                continue
            if _parts_if_it_fits(followed, other.settings.start, misfit) is None:
                continue
            # A rough fit may miss what strained the full one. Then it passes with no change too, and proves nothing.
            if _parts_if_it_fits(setup, job.settings.start, misfit) is None:
                return advice.text
            break
    return ""


def _setup_like(setup: Setup, other: Job) -> Setup:
    """Set another job up with the same values uncertain. Its probes and delays are judged on its own capture."""
    changed = setup_of(other, setup.given.tick)
    tolerances = Tolerances({})
    if other.settings.tolerance is not None:
        tolerances = read_tolerances(other, changed, other.settings.tolerance)
    renewed = {each.name: each for each in every_parameter(other, changed, tolerances)}
    parameters = [renewed.get(each.name, each) if each.deviation else each for each in setup.parameters]
    return replace(changed, parameters=tuple(parameters))


def _parts_if_it_fits(setup: Setup, start: str, misfit: Fit) -> Parts | None:
    try:
        fit = rough_fit(setup, start)
    except SwdaeError:
        return None
    # A change of scale changes the errors' unit, so they are compared as shares of the peaks.
    measured = fit.samples.measured
    rescaled = misfit.errors * np.sqrt(misfit.samples.averaged / fit.samples.averaged)
    worse = (fit.errors * misfit.samples.peaks > _AS_GOOD * rescaled * fit.samples.peaks)[measured].any()
    if worse or fit.misshapen or fit.astray:
        return None
    parts = fitted_parts(fit, ())
    if any(part.outside for part in parts.values()):
        return None
    return parts


def _candidates(job: Job, raw: Capture, setup: Setup, misfit: Fit) -> Iterator[_Advice]:
    """Give the usual slips. Where an option needs a number, a fit that leaves that number free proposes it."""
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
        parts = _parts_if_it_fits(_loosened(setup, {f"gain({name})": _ANY_GAIN}), start, misfit)
        if parts is None:
            continue
        factor = 1 / parts[f"gain({name})"].value
        if max(factor, 1 / factor) > _CLEARLY_OFF:
            scale = float(f"{scales.get(column, 1.0) * factor:.3g}")
            text = (
                f"The scale of {column} is probably wrong: multiplied by about {factor:.2g}, "
                f"with --scale {column}={scale:g}, the capture fits."
            )
            yield _Advice({"scale": scales | {column: scale}}, text)
    if job.gate_columns and any(each.name == TURN_ON for each in setup.parameters):
        any_delay = dict.fromkeys((TURN_ON, TURN_OFF), _ANY_DELAY * setup.period)
        parts = _parts_if_it_fits(_loosened(setup, any_delay), start, misfit)
        if parts is not None:
            delay = float(f"{parts[TURN_ON].value:.2g}")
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


def _loosened(setup: Setup, deviations: dict[str, float]) -> Setup:
    parameters = [replace(each, deviation=deviations.get(each.name, each.deviation)) for each in setup.parameters]
    return replace(setup, parameters=tuple(parameters))
