"""What a fit did and how far to trust it, in words."""

from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing
from swdae._names import split_mean
from swdae._quantities import format_quantity
from swdae.fitting.hypotheses.setup import OwnTiming, Setup
from swdae.fitting.model.parameters import CLOCK, SHIFT
from swdae.fitting.search import ChosenFit
from swdae.fitting.solving.refine import EXACT, Fit
from swdae.fitting.uncertainty.parts import Parts
from swdae.jobs.estimating.account.trust import Concern
from swdae.jobs.estimating.matching.job import Job
from swdae.model.system import physics_of
from swdae.observers.kalman.consistency import Consistency

MIDWAY = (
    "Two fits: the estimate lies midway between that of the fitted values, and one with the parts that went far off "
    "held as stated. The error bars span both."
)
_STARTS = {"steady": "in periodic steady state", "rest": "at rest", "free": "free"}
_ROUGH, _WRONG = 0.1, 0.5
"""Shares of a channel's swing. Parasitics leave errors below the one, and a wrong circuit above the other."""
_BLURRED = 0.1
"""With the edges this many periods in doubt, three deviations reach well into the next segment."""
_CORRELATED = 1.3
"""A long-run noise of this many times one sample's scatter widens the error bars enough to be worth a note."""


def log_note(setup: Setup) -> list[str]:
    """Say how a firmware's log was read."""
    if not (setup.is_log and setup.switches):
        return []
    time = setup.samples.time
    spacing = float(time[-1] - time[0]) / max(len(time) - 1, 1) / setup.period
    rate = f"one in {spacing:.4g} periods" if round(spacing, 6) > 1 else f"{1 / (spacing or 1):.3g} to a period"
    timing = "The gates follow the recording."
    if isinstance(setup.timing, OwnTiming):
        timing = "The gates follow the " + ("logged duty." if setup.timing.is_commanded else "model's own timing.")
    return [f"Log: {len(time):,} rows, {rate}. {timing}"]


def _unit(job: Job, sensor: str) -> str:
    return physics_of(job.system).units.get(split_mean(sensor)[0], "")


def fit_notes(job: Job, outcome: ChosenFit, parts: Parts) -> list[str]:
    """Say how the capture was taken to start, how it was lined up, and which of a scope's faults it has."""
    fit = outcome.fit
    notes = [f"Start: {_STARTS[fit.hypothesis.start]}, {outcome.reason}."]
    if outcome.setup.is_log and SHIFT in parts and parts[SHIFT].tolerance:
        shift = format_quantity(parts[SHIFT].value, "s", 3)
        notes.append(f"Timing: the PWM's time is taken as the log's plus {shift}. --shift or --sample fixes it.")
    elif SHIFT in parts and not outcome.setup.is_log:
        shift, error = format_quantity(parts[SHIFT].value, "s", 4), 100 * parts[CLOCK].value
        pace = "fast" if error >= 0 else "slow"
        notes.append(
            f"Timing: no gate was recorded, so the model's own is used. At first its time is the capture's plus "
            f"{shift}, and the converter's clock is {abs(error):.2g} % {pace}."
        )
    if fit.needs_process_noise:
        notes.append("Drift: no constant values explain the capture, as after a load step. Process noise follows it.")
    for k in fit.samples.measured:
        name, noise = fit.samples.names[k], fit.noise[k]
        faults = []
        if blank := max(noise.after, noise.after_commutation):
            faults.append(f"samples within {format_quantity(blank, 's', 2)} after an edge are left out")
        if noise.before:
            faults.append(f"samples within {format_quantity(noise.before, 's', 2)} before an edge are left out")
        if len(spikes := _lone_spikes(fit, k)):
            faults.append(f"lone spikes are left out, {len(spikes)} in all, the first at t = {spikes[0]:.9g}")
        if noise.effective > _CORRELATED * noise.scatter:
            scatter = format_quantity(noise.scatter, _unit(job, name), 2)
            ratio = noise.effective / noise.scatter
            faults.append(f"its errors of {scatter} are not independent, so they are taken {ratio:.2g} times as large")
        if faults:
            notes.append(f"{name}: {'; '.join(faults)}.")
    return notes


def _lone_spikes(fit: Fit, k: int) -> Array:
    time = fit.samples.time[~fit.weighting.kept[:, k] & ~np.isnan(fit.samples.values[:, k])]
    if not fit.noise[k].has_blanks or not len(time):
        return time
    return time[~fit.noise[k].blanked(time, fit.switch_times(fit.samples.end))]


def misfits(job: Job, fit: Fit) -> list[str]:
    """Name the channels whose waveform the model does not have."""
    found = []
    for k in fit.misshapen:
        name = fit.samples.names[k]
        error = format_quantity(fit.repeating[k], _unit(job, name), 2)
        found.append(f"The model does not fit {name}: it is {error} RMS off in every period.")
    return found


def is_slight(fit: Fit) -> bool:
    """Whether the model misses only a small share of each channel's level, such as a steady voltage's ripple."""
    levels = np.sqrt(np.nanmean(fit.samples.values[:, fit.samples.measured] ** 2, axis=0))
    return bool((fit.model_error[fit.samples.measured] < _ROUGH * levels).all())


def model_errors(job: Job, fit: Fit) -> list[Concern]:
    """Judge what the model misses of each channel, against the instrument's noise and the channel's swing."""
    concerns = []
    for k in fit.samples.measured:
        name, error, noise = fit.samples.names[k], fit.model_error[k], fit.instrument_noise[k]
        swing = float(np.nanstd(fit.samples.values[:, k]))
        if k in fit.misshapen or error <= max(noise, _ROUGH * swing, EXACT * fit.samples.peaks[k]):
            continue
        unit = _unit(job, name)
        sizes = [format_quantity(each, unit, 2) for each in (error, swing, noise)]
        text = "The model misses {} by {} RMS, on a swing of {} and a noise of {}.".format(name, *sizes)
        is_wrong = error > max(_WRONG * swing, 2 * noise) and not (fit.needs_process_noise or is_slight(fit))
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


def doubts(job: Job, outcome: ChosenFit, parts: Parts) -> list[str]:
    """Name the values that are far outside their tolerances, and an alignment that is in doubt."""
    found = far_outside(parts)
    if outcome.fit.needs_process_noise and job.settings.start in ("steady", "rest"):
        found.append(
            f"With --start {job.settings.start} the model follows the capture only with process noise. If the "
            "converter was still drifting, the early estimates are wrong: use --start free."
        )
    if outcome.alternative_shift is not None:
        found.append(
            f"The capture fits as well with a shift of {format_quantity(outcome.alternative_shift, 's')}, so the "
            f"timing of "
            "the estimate's ripple is in doubt. Record a gate, or give --shift."
        )
    elif _timing_blur(outcome, parts) > _BLURRED:
        found.append(
            "The capture shows too little ripple to time the switching, so the estimate's ripple may be out of phase. "
            "Its mean over a period is not affected. Record a gate."
        )
    return found


def _timing_blur(outcome: ChosenFit, parts: Parts) -> float:
    """Give the deviation of the model's time at the end of the fitted samples, in periods."""
    if SHIFT not in parts or not outcome.setup.switches:
        return 0.0
    fit, timeline = outcome.fit, outcome.fit.hypothesis.timeline
    return float(np.hypot(parts[SHIFT].std, parts[CLOCK].std * (fit.samples.end - timeline.pivot)) / timeline.period)


def fitted_consistency(tested: Consistency, fit: Fit, findings: list[str]) -> Consistency:
    """Size the innovations against one sample's scatter, as their correlation has been allowed for."""
    channels = []
    for each in tested.channels:
        if each.channel in fit.samples.names and fit.samples.averaged == 1:
            noise = fit.noise[fit.samples.names.index(each.channel)]
            factor = noise.effective / noise.scatter
            each = replace(each, ratio=each.ratio * factor, bias=each.bias * factor)
        channels.append(each)
    return Consistency(tuple(findings), tuple(channels), fit.needs_process_noise)
