"""What is uncertain about a job: its board's values, and the timing of its capture."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from swdae._errors import warn
from swdae._names import find_name
from swdae._quantities import format_quantity
from swdae.fitting.hypotheses.setup import OwnTiming, Setup
from swdae.fitting.masking import with_masks
from swdae.fitting.model.parameters import (
    CLOCK,
    ON_THE_BOARD,
    SHIFT,
    TURN_OFF,
    TURN_ON,
    TYPICAL,
    Parameter,
    Tolerances,
    even_deviation,
)
from swdae.fitting.model.plant import Plant
from swdae.fitting.timing.edge_delays import edge_delays
from swdae.jobs.estimating.matching.coupling import lost_levels
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.loads import loads_of
from swdae.jobs.priors import Priors
from swdae.options.given import NumbersByName

_LOADS: WeakKeyDictionary[Plant, tuple[str, ...]] = WeakKeyDictionary()
"""A diagnosis sets one plant up several times."""
_DRIVER_DELAY = 0.3e-6
"""Gate drivers take about this long, in seconds, which at a short period is more than the typical share of it."""
_DRIVER_SKEW = 0.1e-6
"""One driver makes both delays, and they differ by about this much. It changes the duty."""
_LEAST_SKEW_SHARE, _MOST_DRIVER_SHARE = 0.001, 0.03
_SEARCHED_SHIFT = 0.25
"""The deviation of a shift that a search found, in periods. The next likely one is a period away."""
_STATED_SHIFT = 0.05
"""The same for one that the user gave, and for a log's own count of the periods."""


def priors_of(job: Job, setup: Setup, tolerance: NumbersByName | None) -> Priors:
    """A scope's probes have other typical tolerances than a board's own sensors."""
    typical = ON_THE_BOARD if setup.is_log else TYPICAL
    return Priors(job.user_model, setup.plant, job.measured, job.input_columns, setup.period, tolerance, typical)


def with_parameters(job: Job, setup: Setup, tolerance: NumbersByName | None) -> Setup:
    """List the parts, the sensors' errors and the timing. One that is exact has no deviation."""
    priors, values = priors_of(job, setup, tolerance), job.user_model.values
    setup = replace(setup, prior=np.where(np.isnan(setup.prior), priors.first_deviations(), setup.prior))
    peaks = dict(zip(job.measured, setup.samples.peaks.tolist(), strict=True))
    peaks |= {name: float(np.nanmax(np.abs(job.capture[column]))) for name, column in job.input_columns.items()}
    sensors = _with_lost_levels(priors.of_sensors(peaks), job, setup)
    timing = _with_seen_delays(_timing_parameters(job, setup, priors), job, setup)
    loads = job_loads(job, setup)
    # A firmware's triggers keep their place in the period from one log to the next. A scope's do not.
    keeps_phase = bool(job.settings.commands and find_name(SHIFT, values.bench)) and any(
        each.name == SHIFT and each.deviation for each in timing
    )
    listed = priors.calibrated([*priors.with_open_loads(priors.parts(), loads), *sensors, *timing], loads, keeps_phase)
    if keeps_phase:
        assert isinstance(setup.timing, OwnTiming)
        setup = replace(setup, timing=replace(setup.timing, aligned=True))
    if isinstance(setup.timing, OwnTiming):
        uncertain = {each.name for each in listed if each.deviation}
        retiming = {name: value for name, value in setup.timing.retiming.items() if name in uncertain}
        setup = replace(setup, timing=replace(setup.timing, retiming=retiming))
    idle = [each for each in listed if each.kind == "lag" and not priors.is_stated(each)]
    lags = tuple(each for each in idle if each.deviation and job.impulses is None)
    return with_masks(replace(setup, parameters=tuple(each for each in listed if each not in idle), lags=lags))


def job_loads(job: Job, setup: Setup) -> tuple[str, ...]:
    """Name the parts that take most of the power in a job's capture."""
    if setup.plant not in _LOADS:
        timeline = setup.running or (setup.looped(setup.as_written) if setup.switches else setup.as_written)
        _LOADS[setup.plant] = loads_of(job.user_model, setup.model, timeline, setup.guess, setup.samples.end)
    return _LOADS[setup.plant]


def _with_lost_levels(parameters: list[Parameter], job: Job, setup: Setup) -> list[Parameter]:
    """Give an AC-coupled channel an offset that takes away the model's level, whatever that is."""
    by_name = {each.name: each for each in parameters}
    offsets = {each.name for each in parameters if each.kind == "offset" and each.deviation}
    if not offsets:
        return parameters
    inputs = [job.capture[column] for column in job.input_columns.values()]
    for name, level in lost_levels(setup, inputs).items():
        if (offset := f"offset({name})") in offsets:
            by_name[offset] = replace(by_name[offset], stated=-level, deviation=abs(level))
            warn(
                f"The column {job.measured[name]} looks AC-coupled: it ripples around zero, where the model has {name} "
                f"at {format_quantity(level, by_name[offset].unit)}. Its ripple is used, and the level is the model's."
            )
    return list(by_name.values())


def _with_seen_delays(parameters: list[Parameter], job: Job, setup: Setup) -> list[Parameter]:
    """Centre the delays of recorded gates on those that the channels' jumps show."""
    uncertain = {each.name for each in parameters if each.kind == "delay" and each.deviation}
    if not uncertain or not job.gate_columns or isinstance(setup.timing, OwnTiming):
        return parameters
    lags = edge_delays(setup.early_gates, setup.drivers, setup.samples)
    if lags is None or np.abs(lags).max() <= setup.samples.interval:
        return parameters
    seen = {name: setup.drivers.delay + lag for name, lag in zip((TURN_ON, TURN_OFF), lags, strict=True)}
    return [replace(each, stated=seen[each.name]) if each.name in uncertain else each for each in parameters]


def _timing_parameters(job: Job, setup: Setup, priors: Priors) -> list[Parameter]:
    if job.impulses is not None or job.schedule is None:
        return []
    tolerances, found = priors.tolerances, priors.of_dead_time() * setup.switches
    # On a board with dead time, the tolerance of delays is that of the dead time.
    has_delays = setup.switches and not (setup.is_log and found)
    if isinstance(setup.timing, OwnTiming):
        # The shift stands for the turn-on delay, and the turn-off delay for any error of the duty.
        found += _clock_parameters(job, setup, setup.timing, tolerances)
        if has_delays and setup.drivers.closed:
            found.append(_delay(TURN_OFF, setup, tolerances, _DRIVER_DELAY))
        return found
    if not has_delays:
        return found
    turn_on = _delay(TURN_ON, setup, tolerances, _DRIVER_DELAY)
    if setup.drivers.closed is None:
        return [*found, turn_on]
    turn_off = _delay(TURN_OFF, setup, tolerances, 0.0)
    if turn_off.deviation and not tolerances.names(TURN_OFF, "delay"):
        skew = float(np.clip(_DRIVER_SKEW, _LEAST_SKEW_SHARE * setup.period, _MOST_DRIVER_SHARE * setup.period))
        deviation = float(np.hypot(turn_on.deviation, even_deviation(skew)))
        turn_off = replace(turn_off, deviation=deviation, correlations={TURN_ON: turn_on.deviation / deviation})
    return [*found, turn_on, turn_off]


def _delay(name: str, setup: Setup, tolerances: Tolerances, driver: float) -> Parameter:
    tolerance, stated = tolerances.of(name, "delay") * setup.period, setup.drivers.delay
    if tolerance and not tolerances.names(name, "delay"):
        tolerance = max(tolerance, min(driver, _MOST_DRIVER_SHARE * setup.period), abs(stated) / 2)
    return Parameter(name, "delay", stated, even_deviation(tolerance), "s", relative=False)


def _clock_parameters(job: Job, setup: Setup, timing: OwnTiming, tolerances: Tolerances) -> list[Parameter]:
    """However exact the parts are, a scope's trigger and clock are not the netlist's. So "*" does not cover them."""
    if timing.period is None and timing.aligned:
        return []
    tolerances = replace(tolerances, given={name: value for name, value in tolerances.given.items() if name != "*"})
    shift = _STATED_SHIFT if timing.aligned or setup.is_log else _SEARCHED_SHIFT
    is_fixed = tolerances.names(SHIFT, "clock") and not tolerances.of(SHIFT, "clock")
    if is_fixed or (setup.is_log and timing.aligned):
        shift = 0.0
    return [
        Parameter(SHIFT, "clock", 0.0, shift * setup.period, "s", relative=False),
        Parameter(CLOCK, "clock", 0.0, even_deviation(tolerances.of(CLOCK, "clock")), relative=False),
    ]
