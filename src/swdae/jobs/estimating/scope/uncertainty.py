"""What is uncertain about a job: its parts, its probes and its timing."""

from dataclasses import replace
from typing import Any

import numpy as np

from swdae._errors import warn
from swdae._names import find_name
from swdae._quantities import format_quantity
from swdae.fitting.hypotheses import parameters as named
from swdae.fitting.hypotheses.parameters import Parameter, Tolerances, deviation_of, even_deviation
from swdae.fitting.hypotheses.plant import column_name
from swdae.fitting.hypotheses.setup import OwnTiming, Setup
from swdae.fitting.timing.edge_delays import edge_delays
from swdae.jobs.estimating.matching.coupling import lost_levels
from swdae.jobs.estimating.matching.job import Job
from swdae.model.system import physics_of

_DRIVER_DELAY = 0.3e-6
"""Gate drivers take about this long, in seconds, which at a short period is more than the typical share of it."""
_DRIVER_SKEW = 0.1e-6
"""One driver makes both delays, and they differ by about this much. It changes the duty."""
_LEAST_SKEW_SHARE, _MOST_DRIVER_SHARE = 0.001, 0.03
_SEARCHED_SHIFT = 0.25
"""The deviation of a shift that a search found, in periods. The next likely one is a period away."""
_STATED_SHIFT = 0.05
"""The same for one that the user gave."""


def read_tolerances(job: Job, setup: Setup, tolerance: Any) -> Tolerances:
    """Check the user's tolerances. A probe may be named by its column, and a factor on E by its state."""
    typical = Tolerances({})
    every = [*setup.plant.parameters(typical, setup.recorded), *_bench_parameters(job, setup, typical)]
    kinds = {name: entry.kind for name, entry in setup.plant.stated.items()} | {each.name: each.kind for each in every}
    aliases = {state: column_name(state) for state in job.user_model.states if column_name(state) in kinds}
    for name, column in (job.measured | job.input_columns).items():
        aliases |= {f"{kind}({column})": f"{kind}({name})" for kind in ("gain", "offset") if f"{kind}({name})" in kinds}
    return Tolerances.read(tolerance, kinds, aliases)


def every_parameter(job: Job, setup: Setup, tolerances: Tolerances) -> tuple[Parameter, ...]:
    """List the parts, the probes' errors and the timing. One that is exact has no deviation."""
    bench = _with_seen_delays(_with_lost_levels(_bench_parameters(job, setup, tolerances), job, setup), job, setup)
    for k, each in enumerate(bench):
        stated = find_name(each.name, job.user_model.values.bench)
        if stated and each.name != named.SHIFT:  # a shift belongs to one capture
            bench[k] = replace(each, stated=job.user_model.values.bench[stated])
    return (*setup.plant.parameters(tolerances, setup.recorded), *bench)


def _bench_parameters(job: Job, setup: Setup, tolerances: Tolerances) -> list[Parameter]:
    return [*_probe_parameters(job, setup, tolerances), *_timing_parameters(job, setup, tolerances)]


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
    lags = edge_delays(setup.as_written, setup.samples)
    if lags is None or np.abs(lags).max() <= setup.samples.interval:
        return parameters
    seen = {name: setup.stated_delay + lag for name, lag in zip((named.TURN_ON, named.TURN_OFF), lags, strict=True)}
    return [replace(each, stated=seen[each.name]) if each.name in uncertain else each for each in parameters]


def _probe_parameters(job: Job, setup: Setup, tolerances: Tolerances) -> list[Parameter]:
    peaks = dict(zip(job.system.outputs, setup.samples.peaks, strict=True))
    peaks |= {name: np.nanmax(np.abs(job.capture[column])) for name, column in job.input_columns.items()}
    found = []
    for name in (*job.measured, *job.input_columns):
        gain, offset = f"gain({name})", f"offset({name})"
        found.append(Parameter(gain, "gain", 1.0, deviation_of(tolerances.of(gain, "gain"))))
        if offset not in job.system.states:
            deviation = even_deviation(tolerances.of(offset, "offset")) * float(peaks[name])
            found.append(Parameter(offset, "offset", 0.0, deviation, physics_of(job.system).units.get(name, ""), False))
    return found


def _timing_parameters(job: Job, setup: Setup, tolerances: Tolerances) -> list[Parameter]:
    if job.impulses is not None or job.schedule is None:
        return []
    switches = len(setup.as_written.switching.durations) > 1
    if isinstance(setup.timing, OwnTiming):
        # The shift stands for the turn-on delay, and the turn-off delay for any error of the duty.
        found = _clock_parameters(setup.timing, setup.period, tolerances)
        if switches and setup.closed:
            found.append(_delay(named.TURN_OFF, setup, tolerances, _DRIVER_DELAY))
        return found
    if not switches:
        return []
    turn_on = _delay(named.TURN_ON, setup, tolerances, _DRIVER_DELAY)
    if setup.closed is None:
        return [turn_on]
    turn_off = _delay(named.TURN_OFF, setup, tolerances, 0.0)
    if not turn_off.deviation or tolerances.names(named.TURN_OFF, "delay"):
        return [turn_on, turn_off]
    skew = float(np.clip(_DRIVER_SKEW, _LEAST_SKEW_SHARE * setup.period, _MOST_DRIVER_SHARE * setup.period))
    return [turn_on, replace(turn_off, deviation=even_deviation(skew), follows=named.TURN_ON)]


def _delay(name: str, setup: Setup, tolerances: Tolerances, driver: float) -> Parameter:
    tolerance = tolerances.of(name, "delay") * setup.period
    if tolerance and not tolerances.names(name, "delay"):
        tolerance = max(tolerance, min(driver, _MOST_DRIVER_SHARE * setup.period), abs(setup.stated_delay) / 2)
    return Parameter(name, "delay", setup.stated_delay, even_deviation(tolerance), "s", relative=False)


def _clock_parameters(timing: OwnTiming, period: float, tolerances: Tolerances) -> list[Parameter]:
    """However exact the parts are, a scope's trigger and clock are not the netlist's. So "*" does not cover them."""
    tolerances = Tolerances({name: value for name, value in tolerances.given.items() if name != "*"})
    shift = _STATED_SHIFT if timing.aligned else _SEARCHED_SHIFT
    if tolerances.names(named.SHIFT, "clock") and not tolerances.of(named.SHIFT, "clock"):
        shift = 0.0
    return [
        Parameter(named.SHIFT, "clock", 0.0, shift * period, "s", relative=False),
        Parameter(named.CLOCK, "clock", 0.0, even_deviation(tolerances.of(named.CLOCK, "clock")), relative=False),
    ]
