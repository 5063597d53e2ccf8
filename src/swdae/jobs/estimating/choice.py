"""Decide whether a model can be taken as stated, and else fit it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae._names import split_mean
from swdae._quantities import format_quantity
from swdae.fitting.faults.search import find_faults
from swdae.fitting.faults.suspects import Suspect
from swdae.fitting.hypotheses.setup import FREE, REST, Setup
from swdae.fitting.model.parameters import Parameter, Tolerances
from swdae.fitting.search import ChosenFit, fit_capture
from swdae.fitting.solving.prediction import predict
from swdae.fitting.solving.refine import EXACT
from swdae.fitting.timing.candidates import AUTO
from swdae.fitting.uncertainty.reliability import with_load_in_doubt
from swdae.jobs.estimating.faults import possible_faults
from swdae.jobs.estimating.fit_setup import setup_of
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.uncertainty import priors_of, with_parameters
from swdae.jobs.settings import Settings
from swdae.model.laws.record import laws_of
from swdae.model.schedules.rescheduling import part_between
from swdae.model.system import physics_of
from swdae.observers.estimate import Estimation
from swdae.observers.kalman.noise_fit import bounded
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.result import Estimate
from swdae.options.given import NumbersByName

_NOTHING_UNCERTAIN = {"*": 0.0}
_EARLY_PERIODS = 16
_AGREES = 4.0
"""The filter's diodes started right if it stays within this many deviations of a fit that searched for the start."""
_MOST_DISAGREEING = 0.02
"""A share of the samples. A few may differ around the diodes' edges, whereas locked diodes differ throughout."""
_SIMULATOR_ERROR = 100 * EXACT
"""Of a state's peak. An unmeasured state magnifies the error that a simulator leaves in the measured ones."""


@dataclass(frozen=True)
class EstimatorChoice:
    """What will run: the estimator on the model as stated, or on a fit. `reason` says what was done, and why.

    The `outcome` has the first of the `suspects` built in, if that was adopted.
    """

    setup: Setup
    listed: tuple[Parameter, ...]
    reason: str
    as_stated: Estimation | None = None
    outcome: ChosenFit | None = None
    suspects: tuple[Suspect, ...] = ()


def choose(job: Job, progress: Callable[[float], None], tick: Callable[[], None]) -> EstimatorChoice:
    """Keep the parts exact only where that was asked for, or the capture is simulated and fits them."""
    setup, tolerance = setup_of(job, tick), job.settings.tolerance
    chooser = _EstimatorChooser(job, setup, progress)
    if tolerance is not None:
        if priors_of(job, setup, tolerance).tolerances.all_exact:
            return chooser.exact("Parts: exact, as asked.")
        return chooser.examined(tolerance, "Parts: fitted within the given tolerances, and typical ones for the rest.")
    if job.user_model.values.uncertainty:
        return chooser.examined(
            None, "Parts: fitted within the table's deviations, and typical tolerances for the rest."
        )
    if setup.is_log and (job.settings.describe_a_log or setup.switches) and job.user_model.has_values:
        return chooser.examined(None, "Parts: fitted within typical tolerances, as the samples are a board's own.")
    if not job.user_model.has_values:
        return chooser.exact("Parts: exact, as matrices are unless --tolerance is given.")
    sign = chooser.instrument_sign
    if not sign:
        choice = chooser.exact_if_it_fits("Parts: exact, as the capture fits them and shows no sign of an instrument.")
        if choice:
            return choice
        sign = "the capture does not fit the stated values"
    return chooser.examined(None, f"Parts: fitted within typical tolerances, as {sign}.")


def prepared_setup(job: Job, setup: Setup, tolerance: NumbersByName | None) -> Setup:
    """Give a setup its parameters. Matrices with simulated data have no probes or drivers."""
    if not job.user_model.is_netlist and not any(
        job.steps[column] for column in (job.measured | job.input_columns).values()
    ):
        given = tolerance if isinstance(tolerance, Mapping) else {} if tolerance is None else {"*": tolerance}
        tolerance = dict.fromkeys(("gain", "offset", "lag", "delay"), 0.0) | dict(given)
    if (job.recorded and not job.settings.commands) or job.impulses is not None:
        job.check_start()
    return with_parameters(job, setup, tolerance)


def start_of(settings: Settings) -> str:
    """A first guess makes an automatic start free."""
    if settings.start == AUTO and (settings.initial or settings.initial_std):
        return FREE
    return settings.start


def listed_in(setup: Setup) -> tuple[Parameter, ...]:
    """Give all that the table of parts lists. A lag that the capture did not call for is there as zero."""
    return (*setup.parameters, *setup.lags)


class _EstimatorChooser:
    def __init__(self, job: Job, setup: Setup, progress: Callable[[float], None]) -> None:
        self._job, self._setup, self._progress = job, setup, progress
        settings = job.settings
        self._start = start_of(settings)
        # A problem as stated has no sensor but the outputs, and no gates but the schedule's.
        # With laws, a filter's first wild corrections would leave it sure of a wrong state, so its start is fitted.
        is_plain = not (job.user_model.values.bench or job.means or settings.average or settings.describe_a_log)
        self._plain_start = self._start in (AUTO, FREE) and is_plain and not laws_of(job.system)

    @property
    def instrument_sign(self) -> str:
        """Name the converter steps of the channels that are used, if they have any."""
        job = self._job
        units, stepped = physics_of(job.system).units, []
        for name, column in (job.measured | job.input_columns).items():
            if step := job.steps[column] * np.sqrt(job.decimation.before):
                stepped.append(f"{name} has steps of {format_quantity(step, units.get(split_mean(name)[0], ''))}")
        if not stepped:
            return ""
        return f"the capture comes from an instrument ({listing(stepped, 2)})"

    def fitted(self, tolerance: NumbersByName | None, reason: str) -> EstimatorChoice:
        """Fit all that has a tolerance."""
        job = self._job
        outcome = fit_capture(prepared_setup(job, self._setup, tolerance), self._start)
        outcome = replace(outcome, fit=with_load_in_doubt(outcome.fit))
        is_placed = job.settings.shift is not None and not outcome.setup.is_log
        if is_placed and self._start in (AUTO, FREE) and outcome.fit.hypothesis.start != REST:
            job.check_start()
        return EstimatorChoice(outcome.setup, listed_in(outcome.setup), reason, outcome=outcome)

    def examined(self, tolerance: NumbersByName | None, reason: str) -> EstimatorChoice:
        """Fit, and look for a broken part if the tolerances do not explain the capture."""
        job, choice = self._job, self.fitted(tolerance, reason)
        moving = [name for name in job.unknown_sources if job.filter.process_std[name]]
        if not job.user_model.is_netlist or len(moving) >= len(job.measured):  # no sensor is left to test a fault
            return choice
        assert choice.outcome is not None
        found = find_faults(choice.outcome, self._start, possible_faults(job, choice.setup))
        return replace(choice, setup=found.outcome.setup, outcome=found.outcome, suspects=found.suspects)

    @cached_property
    def _estimation(self) -> Estimation:
        """The estimator on the model as stated."""
        job = self._job
        return Estimation(job.problem(job.observer), job.observer, self._progress)

    def _as_stated(self, reason: str) -> EstimatorChoice:
        job, estimation = self._job, self._estimation
        listed = self._setup.plant.parameters(Tolerances(_NOTHING_UNCERTAIN), job.inputs)
        return EstimatorChoice(self._setup, tuple(listed), reason, estimation)

    def exact(self, reason: str) -> EstimatorChoice:
        """Keep the parts exact, whether or not they fit. The start, the shift and a scope's faults are still found."""
        job = self._job
        if not self._plain_start or (job.starts_early and (job.user_model.is_netlist or self.instrument_sign)):
            return self._exact_fit(reason)
        choice = self._as_stated(reason)
        if self.instrument_sign and not _fits(self._early):
            return self._exact_fit(reason)
        if self._diodes_may_be_locked():
            return self._exact_fit(reason)
        return choice

    def _exact_fit(self, reason: str) -> EstimatorChoice:
        if self._job.settings.tolerance is None and self.instrument_sign:
            return self.fitted({"E": 0.0}, f"{reason} Probes and delays are fitted.")
        return self.fitted(_NOTHING_UNCERTAIN, reason)

    def exact_if_it_fits(self, reason: str) -> EstimatorChoice | None:
        """Try the model as stated, and then with its start and shift searched for."""
        if self._plain_start and not self._job.starts_early:
            choice = self._as_stated(reason)
            if _fits(self._early) and not self._diodes_may_be_locked():
                return choice
        try:
            choice = self.fitted(_NOTHING_UNCERTAIN, reason)
        except SwdaeError:
            return None  # the fit with tolerances will report the cause, if it meets it too
        assert choice.outcome is not None
        if not choice.outcome.fit.clean:
            return None
        return choice

    @cached_property
    def _early(self) -> tuple[Estimate, np.ndarray]:
        """The filter's result on the part of the capture on which noise is fitted, and that part's samples."""
        estimation = self._estimation
        if not isinstance(estimation.observer, KalmanFilter):
            estimation = Estimation(bounded(self._job.problem(self._job.filter)), self._job.filter)
        problem = bounded(estimation.problem)
        return estimation.rerun(problem), problem.values

    def _diodes_may_be_locked(self) -> bool:
        """Whether the filter, whose diodes follow its first guess, is at odds with a search for the first state."""
        job, setup = self._job, self._setup
        if not physics_of(job.system).commutation:
            return False
        early = setup.samples.excerpt(setup.first + _EARLY_PERIODS * setup.period, setup.period)
        assert job.schedule is not None
        short = replace(setup, samples=early, timing=part_between(job.schedule, setup.first, early.end))
        try:
            fit = fit_capture(short, FREE).fit
        except SwdaeError:
            return False
        searched = predict(fit.hypothesis.realise(fit.solution.normalised), early, fit.weighting)
        filtered = self._early[0]
        rows = np.searchsorted(early.time, filtered.time[filtered.time <= early.time[-1]])
        assert filtered.std is not None
        between = np.abs(np.gradient(searched.states, axis=0))[rows] * (early.averaged > 1)
        peaks = np.abs(searched.states).max(0)
        allowed = _AGREES * filtered.std[: len(rows)] + between + _SIMULATOR_ERROR * peaks
        disagrees = np.abs(filtered.states[: len(rows)] - searched.states[rows]) > allowed
        return bool(disagrees.any(1).mean() > _MOST_DISAGREEING)


def _fits(early: tuple[Estimate, np.ndarray]) -> bool:
    """Whether the model alone passes the consistency test, or errs by no more than a simulator does."""
    found, values = early
    assert found.consistency is not None and found.innovations is not None
    if found.consistency.needs_process_noise:
        return False
    if found.consistency.consistent:
        return True
    late = slice(len(values) // 10, None)  # the first guess is forgotten by then
    errors = np.sqrt(np.mean(np.nan_to_num(found.innovations[late]) ** 2, axis=0))
    peaks = np.nan_to_num(np.abs(values)).max(0)
    return bool((errors <= EXACT * peaks).all())
