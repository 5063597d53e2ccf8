"""The account of a whole run: what was done, and all that speaks against the estimate."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from swdae._arrays import Array
from swdae._errors import SwdaeError, muted_warnings
from swdae._names import find_name
from swdae.captures.capture import Capture
from swdae.fitting.hypotheses.setup import Setup
from swdae.fitting.model.parameters import DEAD_TIME
from swdae.fitting.uncertainty.parts import Parts, exact_parts, fitted_parts
from swdae.jobs.estimating.account import words
from swdae.jobs.estimating.account.diagnosis import duty_moves_unseen, likely_cause
from swdae.jobs.estimating.account.model_alone import deviations_alone, errors_alone
from swdae.jobs.estimating.account.sensors import badly_placed, stuck_sensors
from swdae.jobs.estimating.account.trust import Concern, Trust, no_sensor_to_spare
from swdae.jobs.estimating.estimation import JobEstimation
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.uncertainty import priors_of
from swdae.jobs.loads import load_notes
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.result import Estimate


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What is said of an estimate.

    Attributes
    ----------
    fields
        Those of the result.
    concerns
        What speaks against the estimate, beyond the result's warnings and its test of the fit.
    std_alone, errors_alone
        With no measurements: each state's RMS deviation, and the RMS error against each withheld channel.
    unvouched
        The netlist's values that the user has neither calibrated nor given a tolerance.
    misfit
        The verdict that a failed test of the fit leaves.
    """

    fields: dict[str, Any]
    concerns: Sequence[Concern]
    std_alone: Array | None
    errors_alone: Mapping[str, float]
    unvouched: frozenset[str]
    misfit: Trust


def diagnose(estimation: JobEstimation, last: Estimate, raw: Capture) -> Diagnostics:
    """Speak of a run that has ended with the part `last`. A misfit is diagnosed on the `raw` capture."""
    job, choice, fit = estimation.job, estimation.choice, estimation.fit
    fields = {
        "parts": Parts(exact_parts(choice.listed)),
        "notes": (choice.reason, "Start: free, from the first guess."),
    }
    concerns = no_sensor_to_spare(_moving_unknowns(job, last), len(job.measured))
    if choice.suspects:
        concerns.append(Concern("doubt", f"The board may have a fault, most likely in {choice.suspects[0].part}."))
    misfit: Trust = "bad"
    if fit:
        fields, has_cause = _of_a_fit(estimation, last, raw)
        if (
            not has_cause
            and (words.is_slight(fit) or not fit.misshapen)
            and not estimation.statistics.findings(estimation.harmless)
        ):
            misfit = "doubt"
        concerns += words.model_errors(job, fit)
        if last.consistency is None:
            concerns += [Concern("bad", text) for text in words.misfits(job, fit)]
    std_alone, alone = None, {}
    with suppress(SwdaeError):  # with no samples to hold it, a model may diverge
        alone = errors_alone(job, choice)
    with suppress(SwdaeError):
        std_alone = None if last.std is None else deviations_alone(choice)
    return Diagnostics(
        fields | {"suspects": choice.suspects, "notes": (*fields["notes"], *job.left_out)},
        concerns,
        std_alone,
        alone,
        _unvouched(job, choice.setup),
        misfit,
    )


def _unvouched(job: Job, setup: Setup) -> frozenset[str]:
    with muted_warnings():
        tolerances, table = priors_of(job, setup, job.settings.tolerance).tolerances, job.user_model.values.uncertainty
    return frozenset(
        each.name
        for each in setup.parameters
        if (each.name in setup.plant.stated or each.name == DEAD_TIME)
        and not (tolerances.names(each.name, each.kind) or "*" in tolerances.given)
        and (each.is_load or not find_name(each.name, table))
    )


def _moving_unknowns(job: Job, last: Estimate) -> list[str]:
    if not isinstance(last.observer, KalmanFilter):
        return []
    return [name for name in job.unknown_sources if last.observer.process_std[name]]


def _of_a_fit(estimation: JobEstimation, last: Estimate, raw: Capture) -> tuple[dict[str, Any], bool]:
    """Give the result's fields, and whether a misfit has a known cause."""
    job, choice = estimation.job, estimation.choice
    assert choice.outcome is not None
    setup, fit = choice.outcome.setup, choice.outcome.fit
    parts = fitted_parts(fit, choice.listed)
    doubts = words.doubts(job, choice.outcome, parts)
    if estimation.fitted:
        doubts += badly_placed(setup, estimation.fitted.run)
    findings, has_cause = _findings(estimation, raw)
    if not findings:
        doubts += estimation.statistics.short_misfits(estimation.harmless)
    consistency = last.consistency and words.fitted_consistency(last.consistency, fit, findings)
    notes = (
        *words.log_note(setup),
        choice.reason,
        *load_notes(setup.parameters),
        *words.fit_notes(job, choice.outcome, parts),
    )
    if estimation.fitted and estimation.fitted.is_midway:
        notes += (words.MIDWAY,)
    warnings = (*findings, *doubts, *last.warnings)
    return {
        "parts": parts,
        "start": fit.hypothesis.start,
        "notes": notes,
        "consistency": consistency,
        "warnings": warnings,
    }, has_cause


def _findings(estimation: JobEstimation, raw: Capture) -> tuple[list[str], bool]:
    """Say where the model does not fit. A cause that is known takes the place of its symptoms."""
    job, choice = estimation.job, estimation.choice
    assert choice.outcome is not None
    setup, fit = choice.outcome.setup, choice.outcome.fit
    if stuck := stuck_sensors(setup):
        return stuck, True
    findings = words.misfits(job, fit) or estimation.statistics.findings(estimation.harmless)
    if not findings and choice.suspects:
        return [], False
    cause = likely_cause(job, raw, choice.outcome, bool(findings or fit.astray or fit.outside))
    if not findings:
        is_sure = not any(each.is_load for each in setup.parameters)  # a wrong load can pass for a wrong scale
        return [f"The model does not fit the capture within its tolerances. {cause}"] * bool(cause), bool(
            cause
        ) and is_sure
    cause = cause or duty_moves_unseen(job, setup)
    if cause or fit.misshapen:
        findings[0] += " " + (
            cause or "Check the gates, the probes, and whether the circuit has parts that the model lacks."
        )
    return findings, bool(cause)
