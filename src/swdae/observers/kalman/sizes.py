"""How large the states may be, for a first guess that is wide enough in any units."""

from collections.abc import Mapping, Sequence

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._names import split_mean
from swdae.model.driving.inputs import Exosystem
from swdae.model.driving.sources import Source, level_range
from swdae.model.system import SwitchedSystem, first_state, physics_of
from swdae.observers.problem import Problem
from swdae.simulation.simulate import run_simulation

_SAMPLES = 2000
"""Sizes are needed only to a factor of two or so, which this many samples show."""
_LEAST_SHARE = 1e-3
"""A unit in which nothing moves is sized at this share of the largest: milliamperes beside volts."""
_NO_EFFECT = 1e-9
"""A state whose effect on the outputs is below this share shows in them only by rounding."""


def state_sizes(problem: Problem) -> Array:
    """Take each state to be as large as the inputs make it, or as it takes to make the outputs."""
    time = problem.time[:: max(1, len(problem.time) // _SAMPLES)]
    responses = None
    if physics_of(problem.system).weight is None:
        time, responses = _responses(problem, time)
    states = run_simulation(problem.system, problem.switching, np.array(time), problem.exosystem, problem.guess).states
    if responses is None:
        return sizes_by_unit(problem, states)
    driven, outputs, largest = _peaks(problem, states, time)
    effects = (responses[:, outputs > 0] / outputs[outputs > 0]).max(1, initial=0.0)
    to_show = np.divide(1, effects, out=np.full(len(effects), largest), where=effects * largest > _NO_EFFECT)
    return _with_own_sizes(problem.system, np.maximum(driven, to_show))


def _with_own_sizes(system: SwitchedSystem, sizes: Array) -> Array:
    """An unknown value's size is a share of what the model states."""
    unknowns = physics_of(system).unknowns
    return np.array(
        [unknowns[name].size if name in unknowns else size for name, size in zip(system.states, sizes, strict=True)]
    )


def _peaks(problem: Problem, states: Array, time: Array) -> tuple[Array, Array, float]:
    """Give the peak of each state and of each output, and the largest of these and of the inputs."""
    driven = np.maximum(np.abs(states).max(0), np.abs(problem.guess))
    outputs = np.nan_to_num(np.abs(problem.values)).max(0)
    inputs = np.abs(problem.exosystem.state(time, problem.switching.start) @ problem.exosystem.generator[1].T)
    return driven, outputs, max(driven.max(), outputs.max(initial=0.0), inputs.max(initial=0.0)) or 1.0


def sizes_by_unit(problem: Problem, states: Array) -> Array:
    """Size a circuit's states from those of its own run."""
    system = problem.system
    driven, outputs, largest = _peaks(problem, states, problem.time[:: max(1, len(problem.time) // _SAMPLES)])
    peaks = dict(zip(system.states, driven, strict=True))
    for name, peak in zip(system.outputs, outputs, strict=True):
        peaks[name] = max(peak, peaks.get(name, 0.0))
    sizes = largest_of_each_unit(system, peaks, largest)
    plain = [name not in physics_of(system).unknowns for name in system.states]
    return _with_own_sizes(system, sizes * largest / max(sizes[plain].max(), driven.max()))


def largest_of_each_unit(system: SwitchedSystem, peaks: Mapping[str, float], largest: float = 0.0) -> Array:
    """Take each state to be as large as the largest of the `peaks` that have its unit.

    A circuit's state with no unit, such as a rotor's flux, may be far smaller than its volts and amperes.
    """
    units, least = physics_of(system).units, _LEAST_SHARE * (max([largest, *peaks.values()]) or 1.0)
    by_unit: dict[str, float] = {}
    for name, peak in peaks.items():
        unit = units.get(split_mean(name)[0], "")
        if unit or not units or (peak and name in system.states and name not in physics_of(system).unknowns):
            by_unit[unit] = max(by_unit.get(unit, least * bool(unit or not units)), peak)
    return _with_own_sizes(system, np.array([by_unit.get(units.get(name, ""), least) for name in system.states]))


def rough_sizes(
    system: SwitchedSystem, sources: Sequence[Source], guess: Array, known: Mapping[str, float], period: float
) -> Array:
    """Size the states before any run. A current may be as large as a period of the voltages makes it."""
    levels = [*np.abs(guess).tolist(), *(float(np.abs(level_range(source)).max()) for source in sources)]
    peaks = {**dict(zip([*system.states, *system.inputs], levels, strict=True)), **known}
    units, weight = physics_of(system).units, physics_of(system).weight
    if weight is not None:
        volts = max((peak for name, peak in peaks.items() if units.get(name) == "V"), default=0.0)
        for name, root_of_value in zip(system.states, weight, strict=True):
            if name.startswith("i("):
                peaks[name] = max(peaks[name], volts * min(period / root_of_value**2, 1.0))
    return largest_of_each_unit(system, peaks)


def _responses(problem: Problem, time: Array) -> tuple[Array, Array]:
    """Give the outputs' peak response to a unit of each state, and the times until some state has tripled by itself.

    An unstable model says nothing of sizes beyond that, since the real plant was kept in bounds by feedback.
    """
    system, switching = problem.system, problem.switching
    rest, peaks = Exosystem((0.0,) * len(system.inputs)), []
    stated = first_state(system, None)
    for k, unit in enumerate(stated + np.diag(stated == 0)):
        while True:
            try:
                run = run_simulation(system, switching, np.array(time), rest, unit)
                break
            except SwdaeError:
                if len(time) == 1:
                    raise
                time = time[: -(-len(time) // 8)]
        grown = np.abs(run.states[:, k]) > 3 * max(1.0, np.abs(run.events.after[:4, k]).max())
        if grown.any():
            time = time[: max(1, int(grown.argmax()))]
        peaks.append(np.maximum.accumulate(np.nan_to_num(np.abs(run.outputs))))
    return time, np.array([peak[len(time) - 1] for peak in peaks])
