"""What a fit did and how far to trust it, in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.fitting.hypotheses.parameters import CLOCK, SHIFT
from swdae.fitting.search import Outcome
from swdae.fitting.solving.refine import EXACT, Fit
from swdae.fitting.uncertainty.parts import Parts
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.trust import Concern
from swdae.model.system import physics_of
from swdae.observers.kalman.consistency import Consistency
from swdae.observers.result import Estimate

MIDWAY = (
    "Two readings: the estimate lies midway between that of the fitted values, and one with the parts that went far "
    "off held as stated. The error bars span both."
)
_STARTS = {"steady": "in periodic steady state", "rest": "at rest", "free": "free"}
_TOO_LARGE = 1.5
"""Prediction errors of this many times the long-run noise show a misfit that the fitted stretch did not have."""
_ROUGH, _WRONG = 0.1, 0.5
"""Shares of a channel's swing. Parasitics leave errors below the one, and a wrong circuit above the other."""
_BLURRED = 0.1
"""With the edges this many periods in doubt, three deviations reach well into the next segment."""
_CORRELATED = 1.3
"""A long-run noise of this many times one sample's scatter widens the error bars enough to be worth a note."""


@dataclass(frozen=True, eq=False)
class Account:
    """What an estimator says of its whole run.

    Attributes
    ----------
    fields
        Those of the result.
    concerns
        What speaks against the estimate, beyond the result's warnings and its test of the fit.
    std_alone, errors_alone
        With no measurements: each state's RMS deviation, and the RMS error against each withheld channel.
    """

    fields: dict[str, Any]
    concerns: Sequence[Concern] = ()
    std_alone: Array | None = None
    errors_alone: Mapping[str, float] = field(default_factory=dict)


def fit_notes(job: Job, outcome: Outcome, parts: Parts) -> list[str]:
    """Say how the capture was taken to start, how it was lined up, and which of a scope's faults it has."""
    fit, units = outcome.fit, physics_of(job.system).units
    notes = [f"Start: {_STARTS[fit.hypothesis.start]}, {outcome.reason}."]
    if SHIFT in parts:
        shift, error = format_quantity(parts[SHIFT].value, "s", 4), 100 * parts[CLOCK].value
        pace = "fast" if error >= 0 else "slow"
        notes.append(
            f"Timing: no gate was recorded, so the model's own is used. At first its time is the capture's plus "
            f"{shift}, and the converter's clock is {abs(error):.2g} % {pace}."
        )
    if fit.needs_process_noise:
        notes.append("Drift: no constant values explain the capture, as after a load step. Process noise follows it.")
    for k in fit.samples.measured:
        name, noise = job.system.outputs[k], fit.noise[k]
        faults = []
        if blank := max(noise.after, noise.after_commutation):
            faults.append(f"samples within {format_quantity(blank, 's', 2)} after an edge are left out")
        if noise.before:
            faults.append(f"samples within {format_quantity(noise.before, 's', 2)} before an edge are left out")
        if noise.effective > _CORRELATED * noise.scatter:
            scatter = format_quantity(noise.scatter, units.get(name, ""), 2)
            ratio = noise.effective / noise.scatter
            faults.append(f"its errors of {scatter} are not independent, so they are taken {ratio:.2g} times as large")
        if faults:
            notes.append(f"{name}: {'; '.join(faults)}.")
    return notes


def misfits(job: Job, fit: Fit) -> list[str]:
    """Name the channels whose waveform the model does not have."""
    found = []
    for k in fit.misshapen:
        name = job.system.outputs[k]
        error = format_quantity(fit.repeating[k], physics_of(job.system).units.get(name, ""), 2)
        found.append(
            f"The model does not fit {name}: it is {error} RMS off in every period. Do not trust the estimate."
        )
    return found


def model_errors(job: Job, fit: Fit) -> list[Concern]:
    """Judge what the model misses of each channel, against the instrument's noise and the channel's swing."""
    concerns = []
    for k in fit.samples.measured:
        name, error, noise = job.system.outputs[k], fit.model_error[k], fit.instrument_noise[k]
        swing = float(np.nanstd(fit.samples.values[:, k]))
        if k in fit.misshapen or error <= max(noise, _ROUGH * swing, EXACT * fit.samples.peaks[k]):
            continue
        unit = physics_of(job.system).units.get(name, "")
        sizes = [format_quantity(each, unit, 2) for each in (error, swing, noise)]
        text = "The model misses {} by {} RMS, on a swing of {} and a noise of {}.".format(name, *sizes)
        is_wrong = error > max(_WRONG * swing, 2 * noise) and not fit.needs_process_noise
        concerns.append(Concern("bad" if is_wrong else "doubt", text))
    return concerns


def far_outside(parts: Parts) -> list[str]:
    """Name the values that are far outside their tolerances."""
    outside = [
        f"{name} ({format_quantity(part.value, part.unit)}, stated {format_quantity(part.stated, part.unit)})"
        for name, part in parts.items()
        if part.outside
    ]
    if not outside:
        return []
    return [
        f"Far outside its tolerance: {listing(outside, 6)}. Either the stated value is wrong, or it stands in for "
        "something that the model lacks, and then the error bars may be too narrow."
    ]


def doubts(job: Job, outcome: Outcome, parts: Parts) -> list[str]:
    """Name the values that are far outside their tolerances, and an alignment that is in doubt."""
    found = far_outside(parts)
    if outcome.fit.needs_process_noise and job.settings.start in ("steady", "rest"):
        found.append(
            f"With --start {job.settings.start} the model follows the capture only with process noise. If the "
            "converter was still drifting, the early estimates are wrong: use --start free."
        )
    if outcome.rival_shift is not None:
        found.append(
            f"The capture fits as well with a shift of {format_quantity(outcome.rival_shift, 's')}, so the timing of "
            "the estimate's ripple is in doubt. Record a gate, or give --shift."
        )
    elif _timing_blur(outcome.fit, parts) > _BLURRED:
        found.append(
            "The capture shows too little ripple to time the switching, so the estimate's ripple may be out of phase. "
            "Its mean over a period is not affected. Record a gate."
        )
    return found


def _timing_blur(fit: Fit, parts: Parts) -> float:
    """Give the deviation of the model's time at the end of the fitted samples, in periods."""
    if SHIFT not in parts or len(fit.hypothesis.timeline.switching.durations) < 2:
        return 0.0
    timeline = fit.hypothesis.timeline
    return float(np.hypot(parts[SHIFT].std, parts[CLOCK].std * (fit.samples.end - timeline.pivot)) / timeline.period)


def fitted_consistency(last: Estimate, fit: Fit, findings: list[str]) -> Consistency | None:
    """Judge the whole run. Its errors are sized against one sample's scatter, as their correlation is allowed for."""
    if last.consistency is None:
        return None
    channels, findings = [], list(findings)
    for each in last.consistency.channels:
        if each.mode is None and each.ratio > _allowed_ratio(each.channel, last, fit) and not findings:
            findings.append(
                f"The model does not fit {each.channel}: the prediction errors are {each.ratio:.3g} times their "
                "expected size. Check the noise levels, or cut the capture with --from and --to. "
                "Do not trust the error bars."
            )
        if each.channel in last.system.outputs and fit.samples.averaged == 1:
            noise = fit.noise[last.system.outputs.index(each.channel)]
            factor = noise.effective / noise.scatter
            each = replace(each, ratio=each.ratio * factor, bias=each.bias * factor)
        channels.append(each)
    return Consistency(tuple(findings), tuple(channels), fit.needs_process_noise)


def _allowed_ratio(channel: str, last: Estimate, fit: Fit) -> float:
    """Errors that a simulator may leave are no misfit, however little noise the capture has."""
    if channel not in last.system.outputs:
        return _TOO_LARGE
    k = last.system.outputs.index(channel)
    return max(_TOO_LARGE, float(EXACT * fit.samples.peaks[k] / fit.filter_levels[k]))
