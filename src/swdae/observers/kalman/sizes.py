"""How large the states may be, for a first guess that is wide enough in any units."""

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.model.driving.inputs import Exosystem
from swdae.model.system import physics_of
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
    system, switching = problem.system, problem.switching
    time = problem.time[:: max(1, len(problem.time) // _SAMPLES)]
    outputs = np.nan_to_num(np.abs(problem.values)).max(0)
    responses = None
    if physics_of(system).weight is None:
        time, responses = _responses(problem, time)
    free = run_simulation(system, switching, np.array(time), problem.exosystem, problem.guess)
    driven = np.maximum(np.abs(free.states).max(0), np.abs(problem.guess))
    inputs = np.abs(problem.exosystem.state(time, switching.start) @ problem.exosystem.generator[1].T)
    largest = max(driven.max(), outputs.max(initial=0.0), inputs.max(initial=0.0)) or 1.0
    if responses is None:
        units = np.array([physics_of(system).units[name] for name in (*system.states, *system.outputs)])
        peaks = np.append(driven, outputs)
        sizes = np.array([max(peaks[units == unit].max(), _LEAST_SHARE * largest) for unit in units[: len(driven)]])
        return sizes * largest / sizes.max()
    effects = (responses[:, outputs > 0] / outputs[outputs > 0]).max(1, initial=0.0)
    return np.maximum(
        driven, np.divide(1, effects, out=np.full(len(effects), largest), where=effects * largest > _NO_EFFECT)
    )


def _responses(problem: Problem, time: Array) -> tuple[Array, Array]:
    """Give the outputs' peak response to a unit of each state, and the times until some state has tripled by itself.

    An unstable model says nothing of sizes beyond that, since the real plant was kept in bounds by feedback.
    """
    system, switching = problem.system, problem.switching
    rest, peaks = Exosystem((0.0,) * len(system.inputs)), []
    for k, unit in enumerate(np.eye(len(system.states))):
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
