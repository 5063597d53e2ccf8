"""Estimate from a model and a capture, as `swdae estimate` does."""

from contextlib import ExitStack
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from swdae._arrays import Array
from swdae._errors import SwdaeError, listed_warnings, warn
from swdae._text import PathLike
from swdae.analysis.verdicts.verdict import Progress, silent
from swdae.captures.capture import CaptureLike
from swdae.files.output import check_targets, staged, write_table
from swdae.files.part_tables import write_parts
from swdae.files.schedules import mode_column, write_switching
from swdae.jobs.estimating.estimation import JobEstimation
from swdae.jobs.estimating.inferred import Inferred, matched, with_far_parts_held
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.matching.records import paths_of, read_record
from swdae.jobs.estimating.result import CaptureEstimate
from swdae.jobs.estimating.run import EstimateRun
from swdae.jobs.settings import Settings
from swdae.jobs.user_model import ModelLike, ModelOptions, UserModel
from swdae.jobs.verdicts import verdict_on_capture
from swdae.model.laws.record import laws_of
from swdae.observers.result import Estimate
from swdae.options.keywords import configurable, taking_fields_of
from swdae.simulation.signals import columns_of


@dataclass(frozen=True, eq=False)
class EstimateRequest(Settings, ModelOptions):
    """The arguments of `estimate_capture`: the settings, how to read the model, and where to write."""

    model: ModelLike
    capture: CaptureLike
    _: KW_ONLY
    output: PathLike | None = None
    parts: PathLike | None = None
    edges: PathLike | None = None
    report: PathLike | None = None
    progress: Progress | None = None
    config: PathLike | None = None


@configurable("estimate")
@taking_fields_of(EstimateRequest)
def estimate_capture(request: EstimateRequest) -> CaptureEstimate:
    """Estimate a model's state from a capture, fitting its part values, its probes' errors and its timing as needed.

    Each keyword is the option of ``swdae estimate`` with that name. A level is one number, or a mapping by name in
    which ``"*"`` stands for the rest.

    Parameters
    ----------
    model
        The path of a netlist or model file, a `Circuit`, a `SwitchedSystem`, or what `read_model` gives.
    capture
        A path, several paths to join, or a `Capture`.
    measure, inputs, compare
        The column of each measured signal, of each measured input, and of each signal to score the estimate against.
    gates
        The column of each switch or gate source, after ``!`` to invert it, or a timing as in `read_netlist`. For
        matrices, a list of columns.
    probe
        Further signals for the result. ``"mean(i(L1))"`` gives the mean over the last whole period.
    need
        The signals that matter, each with the largest error that will do. The result's ``passes`` says if all are met.
    method
        "kalman", "smoother" or "interval".
    tolerance
        A fraction, or fractions by part or kind, like ``{"C": 0.2, "Vin": 0}``. Parts not named get typical ones. With
        None, a netlist's parts stay exact only if the capture fits them and shows no sign of an instrument.
    start
        "steady", "rest", "free", or "auto" to let the capture decide.
    values
        As ``--set``: values by name, the `parts` of an earlier result, the path of a table, or a list of these.
    ignore
        Variables of a .mat model to leave out.
    dialect, libraries, generic, omit, dead_time
        As in `read_netlist`.
    switching, impulses
        The path of a table, or a `Switching` and `Impulses`.
    between, decimate
        As ``--from`` and ``--to``, and the number of samples to average into one.
    interval, run
        As in `read_capture`.
    noise
        By column or signal. A level may be a vector, with one deviation for each row of the result.
    duty, command
        The column of each duty in a firmware's log, and of any other value that the firmware sets.
    duty_lag, loads
        How many loads later a command acts, and how often in a period the timer loads: as the log shows, by default.
    sample, every, average
        The log's triggers, if it has no times, and the time over which each sample is a mean.
    infer, dwell, clock
        The gates whose edges are found from the measurements, or "mode" for matrices; see `infer_switching`.
    output, parts, edges, report
        Where to write the result table, the table of fitted values, the inferred switching and the HTML report.
    progress
        Called with the name of the present step and the fraction of it that is done, or None if that is not known.
    config
        A TOML file of options, as for ``--config``. Keywords win over it.
    """
    with listed_warnings():
        return run_estimate(request)


def run_estimate(request: EstimateRequest, command: str = "") -> CaptureEstimate:
    """Do the work of `estimate_capture`. For a `command` with no report, the rows are written but not kept."""
    settings, capture = Settings.among(vars(request)), request.capture
    user_model = UserModel.among(vars(request), request.model)
    user_model.require_state()
    targets = request.output, request.parts, request.edges, request.report
    output, parts, edges, report = (Path(target) if target else None for target in targets)
    tell = request.progress or silent
    paths = paths_of(capture)
    if edges and not settings.infer:
        raise SwdaeError("--edges writes the switching that --infer finds, so name a gate there.")
    check_targets([output, parts, edges, report], [*user_model.files, *paths, *settings.tables])
    with listed_warnings() as notices, ExitStack() as drafts:
        raw = read_record(capture, user_model, settings, lambda done: tell("Reading", done))
        job, inferred = matched(user_model, raw, settings, lambda: tell("Inferring the switching", None))
        estimation = JobEstimation(job, lambda done: tell("Estimating", done), lambda: tell("Fitting", None))
        if inferred:
            estimation, inferred = with_far_parts_held(estimation, inferred, lambda done: tell("Estimating", done))
        run = EstimateRun(estimation, keep=bool(report) or not command, doubt=inferred.doubt if inferred else None)
        rows = (_table(part, inferred) for part in run.parts())
        if output:
            write_table(drafts.enter_context(staged(output)), rows)
        for _ in rows:
            pass
        found = run.result(raw)
        for message in () if command else found.warnings:  # a command prints them among its reasons
            warn(message)
        if parts:
            write_parts(drafts.enter_context(staged(parts)), found.parts)
        if edges and inferred:
            write_switching(drafts.enter_context(staged(edges)), inferred.switching)
        if report:
            tell("Drawing the report", None)
            capture_name = paths[0].name if paths else "a capture"
            title = f"{user_model.name} with {capture_name}"
            page = _page(estimation.job, run, found, title, command or "swdae.estimate_capture", notices)
            drafts.enter_context(staged(report)).write_text(page, "utf-8")
    return found


def _table(part: Estimate, inferred: Inferred | None) -> dict[str, Array]:
    modes = {"mode": mode_column(inferred.switching, part.time)} if inferred else {}
    return {"time": part.time, **columns_of(part), **modes}


def _page(job: Job, run: EstimateRun, found: CaptureEstimate, title: str, command: str, notices: list[str]) -> str:
    from swdae.report.drawing import Scene
    from swdae.report.page import render_report

    assert found.switching is not None
    verdict = None  # a log's own account says what its triggers miss
    setup = run.estimation.choice.setup
    if not (setup.is_log and setup.switches) and not laws_of(found.system):
        verdict = verdict_on_capture(found.system, found.switching, job.sensed_outputs, job.impulses is not None)
    withheld = {name: job.withheld(name) for name in job.compared}
    scene = Scene(found, None, run.measured(), job.impulses, found.switching, withheld)
    return render_report(title, command, verdict, scene, notices)
