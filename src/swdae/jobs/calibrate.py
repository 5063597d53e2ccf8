"""Fit one board to one or more records, as `swdae calibrate` does."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

from swdae._errors import SwdaeError, listed_warnings, warn
from swdae._text import PathLike
from swdae.analysis.verdicts.verdict import Progress, silent
from swdae.captures.capture import Capture, CaptureLike
from swdae.files.output import check_targets, staged
from swdae.files.part_tables import write_parts
from swdae.fitting.hypotheses.setup import Setup
from swdae.fitting.joint import fit_together
from swdae.fitting.model.parameters import CLOCK, SHIFT
from swdae.fitting.search import ChosenFit, fit_capture
from swdae.fitting.uncertainty.parts import Parts, fitted_parts
from swdae.jobs.estimating.account import words
from swdae.jobs.estimating.choice import listed_in, prepared_setup, start_of
from swdae.jobs.estimating.fit_setup import setup_of
from swdae.jobs.estimating.inferred import matched
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.matching.records import paths_of, read_record
from swdae.jobs.estimating.uncertainty import job_loads
from swdae.jobs.settings import Settings
from swdae.jobs.user_model import ModelLike, ModelOptions, UserModel
from swdae.options.keywords import configurable, taking_fields_of


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Parts):
    """A board's fitted values, by name, with their standard deviations and correlations. It serves as ``values=``.

    With several records, a load's name gives its value in the first, and ``NAME@2`` that in the second.

    Attributes
    ----------
    notes
        How each record was taken to start, and what was done about its faults.
    warnings
        What should not be trusted. Each was also issued as a `SwdaeWarning`.
    """

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def parts(self) -> Parts:
        """The values alone, as an estimate has them."""
        return Parts(self._parts, self.confounded, self.interchangeable)


@dataclass(frozen=True, eq=False)
class CalibrationRequest(Settings, ModelOptions):
    """The arguments of `calibrate`."""

    model: ModelLike
    captures: CaptureLike | Sequence[CaptureLike]
    _: KW_ONLY
    output: PathLike | None = None
    progress: Progress | None = None
    config: PathLike | None = None


@configurable("calibrate")
@taking_fields_of(CalibrationRequest)
def calibrate(request: CalibrationRequest) -> Calibration:
    """Fit one set of values to several records of a board, such as three loads, with all the sensors that it has.

    Each record has its own start and its own load. The other keywords are those of `estimate_capture`.

    Parameters
    ----------
    model
        As in `estimate_capture`.
    captures
        One record, or a list of them. Each is a path, a `Capture`, or a list of paths to join.
    output
        Where to write the table of parts, which ``--set`` and ``values=`` take.
    """
    with listed_warnings():
        return run_calibration(request)


def run_calibration(request: CalibrationRequest) -> Calibration:
    """Do the work of `calibrate`."""
    settings, model = Settings.among(vars(request)), UserModel.among(vars(request), request.model)
    model.require_state()
    given = request.captures
    records = [given] if isinstance(given, str | os.PathLike | Capture) else list(given)
    if not records:
        raise SwdaeError("calibrate needs at least one capture.")
    output, tell = Path(request.output) if request.output else None, request.progress or silent
    check_targets([output], [*model.files, *(path for each in records for path in paths_of(each)), *settings.tables])
    jobs = [
        matched(
            model,
            read_record(each, model, settings, lambda done: tell("Reading", done)),
            settings,
            lambda: tell("Inferring the switching", None),
        )[0]
        for each in records
    ]
    setups = [setup_of(job, lambda: tell("Fitting", None)) for job in jobs]
    loads = job_loads(jobs[0], setups[0])
    outcomes = [_fitted_alone(job, setup) for job, setup in zip(jobs, setups, strict=True)]
    if not any(each.kind != "start" for each in outcomes[0].fit.hypothesis.parameters):
        raise SwdaeError("Every value is exact, so there is nothing to calibrate. Give a --tolerance.")
    # A firmware's triggers keep their place in the period from one log to the next. A scope's do not.
    own = (*loads, CLOCK, *[SHIFT] * (not settings.commands))
    found = _described(jobs, fit_together(outcomes, own), loads)
    for message in found.warnings:
        warn(message)
    if output:
        with staged(output) as draft:
            write_parts(draft, found)
    return found


def _fitted_alone(job: Job, setup: Setup) -> ChosenFit:
    return fit_capture(prepared_setup(job, setup, job.settings.tolerance), start_of(job.settings), estimating=False)


def _described(jobs: Sequence[Job], outcomes: Sequence[ChosenFit], loads: Sequence[str]) -> Calibration:
    by_record = [fitted_parts(each.fit, listed_in(each.setup)) for each in outcomes]
    parts, notes, warnings = dict(by_record[0]), [], []
    for number, (job, outcome, own) in enumerate(zip(jobs, outcomes, by_record, strict=True), 1):
        label = f"Record {number}: " * (len(jobs) > 1)
        if label:
            parts |= {f"{name}@{number}": replace(own[name], correlations={}) for name in loads if name in own}
        notes += [label + note for note in (*words.log_note(outcome.setup), *words.fit_notes(job, outcome, own))]
        misfits = [*words.misfits(job, outcome.fit), *(each.text for each in words.model_errors(job, outcome.fit))]
        warnings += [label + text for text in misfits]
    shared = Parts({name: part for name, part in by_record[0].items() if name not in loads})
    warnings += words.far_outside(shared)
    return Calibration(parts, by_record[0].confounded, by_record[0].interchangeable, tuple(notes), tuple(warnings))
