"""Name the likely cause of a misfit, by trying the usual slips one at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._errors import SwdaeError, muted_warnings
from swdae._quantities import format_quantity
from swdae.bench.fit_setup import setup_of
from swdae.bench.job import Job
from swdae.bench.settings import by_name, pairs_in
from swdae.captures.capture import Capture
from swdae.fitting.candidates import AUTO
from swdae.fitting.parameters import TURN_OFF, TURN_ON
from swdae.fitting.parts import Parts, fitted_parts
from swdae.fitting.refine import Fit
from swdae.fitting.search import rough_fit
from swdae.fitting.setup import FREE, Setup

_ANY_GAIN = 2.5
"""The deviation of the logarithm of a gain that may be anything from a hundredth to a hundred."""
_ANY_DELAY = 0.15
"""The deviation, in periods, of a delay that may be anything."""
_MOST_SINGLE_GATES = 4
_AS_GOOD = 1.2
"""A change is blamed only if its errors are within this factor of those with parts bent to fit."""
_CLEARLY_OFF = 1.25
"""A gain must be off by this factor before it is blamed. A smaller error is as likely a part's."""


class _Suspect(NamedTuple):
    """A changed setup. `advice` may refer to the fitted value of the parameter `blamed`."""

    setup: Setup
    start: str
    advice: str
    blamed: str = ""


def likely_cause(job: Job, raw: Capture, setup: Setup, misfit: Fit) -> str:
    """Say with which one change the capture would fit, or else what to check."""
    with muted_warnings():
        for suspect in _suspects(job, raw, setup, job.settings.start):
            parts = _parts_if_it_fits(suspect, misfit)
            if parts is None:
                continue
            if not suspect.blamed:
                return suspect.advice
            part = parts[suspect.blamed]
            if part.unit:
                return suspect.advice.format(value=format_quantity(part.value, part.unit, 2))
            if max(part.value, 1 / part.value) > _CLEARLY_OFF:
                return suspect.advice.format(value=f"{1 / part.value:.2g}")
    return ""


def _parts_if_it_fits(suspect: _Suspect, misfit: Fit) -> Parts | None:
    try:
        fit = rough_fit(suspect.setup, suspect.start)
    except SwdaeError:
        return None
    parts = fitted_parts(fit, ())
    measured = fit.samples.measured
    rescaled = misfit.errors * np.sqrt(misfit.samples.averaged / fit.samples.averaged)
    worse = (fit.errors > _AS_GOOD * rescaled)[measured].any()
    if worse or fit.misshapen or fit.astray or any(part.outside for part in parts.values()):
        return None
    return parts


def _suspects(job: Job, raw: Capture, setup: Setup, start: str) -> Iterator[_Suspect]:
    def changed(**changes: object) -> Setup:
        other = Job.match(job.user_model, raw, replace(job.settings, **changes))  # type: ignore[arg-type]
        return replace(setup_of(other, setup.given.tick), parameters=setup.parameters)

    for names in _gate_sets(job):
        flipped = {name: _inverted(job.gate_columns[name]) for name in names}
        if job.user_model.is_netlist:
            gates: object = pairs_in(job.settings.gates) | job.gate_columns | flipped
            options = " ".join(f"--gate '{name}={column}'" for name, column in flipped.items())
        else:
            gates = list((job.gate_columns | flipped).values())
            options = " ".join(f"--gate '{column}'" for column in flipped.values())
        advice = f"The gate is probably inverted: with {options} the capture fits."
        yield _Suspect(changed(gates=gates), start, advice)
    scales = by_name(job.settings.scale, list(raw.channels), "--scale", "column")
    for column in job.measured.values():
        reversed_scale = -scales.get(column, 1.0)
        advice = (
            f"The probe on {column} is probably reversed: with --scale {column}={reversed_scale:g} the capture fits."
        )
        yield _Suspect(changed(scale=scales | {column: reversed_scale}), start, advice)
    if start not in (AUTO, FREE):
        yield _Suspect(setup, FREE, f"The start is probably not {start}: with --start free the capture fits.")
    for name, column in job.measured.items():
        column = column.replace("{", "{{").replace("}", "}}")
        advice = (
            f"The scale of {column} is probably wrong: multiplied by about {{value}}, the capture fits. See --scale."
        )
        yield _Suspect(_loosened(setup, {f"gain({name})": _ANY_GAIN}), start, advice, f"gain({name})")
    if job.gate_columns and any(each.name == TURN_ON for each in setup.parameters):
        any_delay = dict.fromkeys((TURN_ON, TURN_OFF), _ANY_DELAY * setup.period)
        advice = "The switches probably lag their gates: with --gate-delay of about {value} the capture fits."
        yield _Suspect(_loosened(setup, any_delay), start, advice, TURN_ON)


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
