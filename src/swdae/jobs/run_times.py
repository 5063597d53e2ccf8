"""When a simulation stops and samples, from the options or else from the model."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, warn
from swdae._quantities import format_quantity
from swdae.circuits.circuit import network_of
from swdae.circuits.gates.schedule import cycles
from swdae.flow.limits import check_size
from swdae.jobs.given_schedule import read_table
from swdae.jobs.user_model import UserModel
from swdae.model.driving.sources import PiecewiseLinear
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.spice.elements import Netlist, Transient, Waveform

_MOST_DEFAULT_SAMPLES = 1_000_000
_MOST_SAMPLES = 200_000_000
_DEFAULT_PERIODS = 100
_LEAST_SAMPLES, _SAMPLES_PER_SEGMENT = 1000, 20
_LEAST_PER_CYCLE, _WANTED_PER_CYCLE = 5, 50
"""Five samples a cycle may miss a sine's peak by a fifth, and fifty by 0.2 %."""
_WANTED_PER_PULSE = 2
_FLYBACK = 1e-3
"""A pulse this much shorter than the longest is a trigger or a glitch, which is not worth a thousand times the rows."""
_COUNT_ROUNDING = 1e-12
"""A number of steps that falls short of a whole one by this share does so by rounding, and keeps its last sample."""
_MOST_EXCESS = 1.001
"""A .tran line that asks for just a million samples keeps its step, even if that was rounded."""
_SAME_RATE = 1e-15
"""A few units in the last place: all by which a round rate and its step's inverse can differ."""


def run_times(
    user_model: UserModel,
    table: Path | None,
    stop: float | None,
    step: float | None,
    shown: Sequence[str] | None = None,
) -> tuple[Switching | None, Array]:
    """Give a simulation's schedule and sample times.

    If the run is to be looked at, with the probes in `shown`, a .tran step that is too coarse gives way.
    """
    transient = Transient()
    if isinstance(user_model.source, Netlist):
        transient = user_model.source.transient
    if stop is None and transient.stop:
        stop = float(transient.stop)
    switching: Switching | None
    if table:
        switching = read_table(user_model, table, stop)
    else:
        switching = user_model.own_switching(stop)
    if stop is None:
        stop = _default_stop(user_model, switching, table)
    start = switching.start if switching else 0.0
    if 0 < transient.start < stop:
        start = max(start, float(transient.start))
    if stop <= start:
        raise SwdaeError(f"--stop must be after the start at {start:g}.")
    if step is None:
        step = _default_step(transient, switching, start, stop)
        if shown is not None and user_model.circuit:
            network = network_of(user_model.circuit)
            sources = [each.waveform for each in network.active_elements(shown) if each.is_input]
            waveforms = [*network.waveforms(sources=False), *sources]
            step = _fine_enough(step, transient, waveforms, switching, start, stop)
    count = (stop - start) / step
    if count > _MOST_SAMPLES:
        raise SwdaeError(f"--stop and --step make {count:.3g} samples, above the limit of {_MOST_SAMPLES}.")
    check_size(count, "samples", len(user_model.states), 1 + len(user_model.states) + len(user_model.outputs))
    whole_steps = int(count * (1 + _COUNT_ROUNDING))
    time = start + _multiples(step, whole_steps + 1)
    return switching, np.minimum(time, stop)


def _default_stop(user_model: UserModel, switching: Switching | None, table: Path | None) -> float:
    gates_still = user_model.circuit and not table and not cycles(network_of(user_model.circuit).waveforms(False), 1.0)
    if switching is None or gates_still:
        raise SwdaeError(f"{user_model.name}: the model does not say when to stop. Give --stop.")
    if switching.period:
        return float(schedule_of(switching).edges[switching.lead] + _DEFAULT_PERIODS * switching.period)
    return switching.end


def _default_step(transient: Transient, switching: Switching | None, start: float, stop: float) -> float:
    segments = schedule_of(switching).count(stop) if switching else 1
    samples = max(_LEAST_SAMPLES, _SAMPLES_PER_SEGMENT * segments)
    step = float(transient.step) or _round((stop - start) / samples)
    if (stop - start) / step > _MOST_EXCESS * _MOST_DEFAULT_SAMPLES:
        step = (stop - start) / _MOST_DEFAULT_SAMPLES
        warn(f"The samples are {format_quantity(step, 's')} apart, to keep them to a million. Give --step for more.")
    return step


def _fine_enough(
    step: float, transient: Transient, waveforms: list[Waveform], switching: Switching | None, start: float, stop: float
) -> float:
    """Give the step, or a finer one if its samples would miss the cycles or the pulses of the sources or switches."""
    rate = cycles(waveforms, 1.0)
    if switching:
        switches = schedule_of(switching).count(stop) - 1
        rate = max(rate, switches / 2 / (stop - switching.start))
    pulse = min((_shortest_pulse(each, stop) for each in waveforms), default=math.inf)
    if step * rate * _LEAST_PER_CYCLE <= _MOST_EXCESS and step <= pulse * _MOST_EXCESS:
        return step
    wanted = _round(1 / max(rate * _WANTED_PER_CYCLE, _WANTED_PER_PULSE / pulse))
    finer = max(wanted, (stop - start) / _MOST_DEFAULT_SAMPLES)
    if finer * _MOST_EXCESS >= step:
        warn(f"A step of {format_quantity(step, 's')} is too coarse to show the sources or the switching. Give --step.")
        return step
    if transient.step or finer > wanted:
        warn(
            f"A step of {format_quantity(step, 's')} is too coarse to show the sources or the switching, so the "
            f"samples are {format_quantity(finer, 's')} apart. Give --step for another."
        )
    return finer


def _shortest_pulse(waveform: Waveform, stop: float) -> float:
    """Give the least time that a source of straight lines spends on one side of its middle level."""
    source = waveform.source
    if not isinstance(source, PiecewiseLinear):
        return math.inf
    excess = source.values - (source.values.min() + source.values.max()) / 2
    before = np.flatnonzero(np.diff(excess > 0))
    share = excess[before] / (excess[before] - excess[before + 1])
    crossings = source.time[before] + share * np.diff(source.time)[before]
    if waveform.period:
        crossings = np.append(crossings, crossings[:1] + float(waveform.period))
    widths = np.diff(crossings[crossings <= stop])
    return float(widths[widths > _FLYBACK * widths.max(initial=0.0)].min(initial=math.inf))


def _multiples(step: float, count: int) -> Array:
    """Dividing by a round rate gives the nearest floats to the decimal times, which multiplying does not."""
    rate = float(f"{1 / step:.13g}")
    if abs(rate * step - 1) < _SAME_RATE:
        return np.arange(count, dtype=float) / rate
    return np.arange(count, dtype=float) * step


def _round(step: float) -> float:
    """Round down to 1, 2 or 5 times a power of ten."""
    digits, power = f"{step:.6e}".split("e")
    leading = max(k for k in (1, 2, 5) if k <= float(digits))
    return float(f"{leading}e{power}")
