"""The periodic steady state: the fixed point of the map P that takes x(t⁻) to x(t⁻ + T), by Newton's method.

Without diodes P is affine, and one step finds the point. With them it is smooth in pieces, and steps are damped.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.flow.laws.table import mode_table
from swdae.flow.layout import DONE
from swdae.flow.propagator import Propagator
from swdae.model.driving.inputs import Exosystem
from swdae.model.driving.retiming import source_period
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem, physics_of
from swdae.pencil.balance import balance_similar
from swdae.simulation.signals import check_finite
from swdae.simulation.simulate_kernel import simulate_samples

_MOST_STEPS = 60
_MOST_HALVINGS = 24
"""Newton's method needs one step with no diodes and about ten with them. These bound a search that is failing."""
_LEAST_GAIN = 0.1
"""A step is kept if it brings this share of the improvement that it promised (Armijo's rule)."""
_SAME_PERIOD = 1e-12
"""Periods are in a whole ratio if they miss it by no more than the rounding of a few sums."""
_CONVERGED = 1e-12
"""The change over a period, relative to the state, that is no more than the rounding of a few hundred switches."""
_ACCEPTABLE = 1e-8
"""The same, where no step improves it further. Diodes' tolerances leave that much."""
_DIODE_NUDGE = 1e-6
"""A relative change of the state that stands clear of rounding, and seldom changes which diodes conduct."""
_UNSTABLE = 1e-5
"""The growth in a period that the error of a derivative taken with that nudge cannot explain."""
_MOST_REPEATS = 50_000
"""Periods have a common multiple only if it is within this many of them."""
_UNDAMPED = 1e-9
"""A motion that loses less than this in a period has no steady state of its own. It keeps its first value."""


@dataclass(frozen=True)
class SteadyState:
    """x(t⁻) at the start of the period, and the derivative Φ of the period map there."""

    state: Array
    transition: Array

    @property
    def doubt(self) -> str:
        """Say if a real circuit would not settle here."""
        multipliers = np.linalg.eigvals(self.transition)
        if np.abs(multipliers).max() > 1 + _UNSTABLE:
            return "This steady state is unstable: the least disturbance of it grows."
        if np.abs(multipliers - 1).min() < _UNDAMPED:
            return "The steady state is not unique, as some motion never decays. That motion keeps its initial value."
        return ""


class PeriodMap(Protocol):
    """Takes the state over one period."""

    def __call__(self, state: Array) -> Array: ...

    def derivative(self, state: Array, image: Array, sizes: Array) -> Array:
        """Give Φ at a `state` whose image is known."""


class _SimulatedPeriod:
    """Runs a finite schedule from any state. The modes are prepared once."""

    def __init__(self, system: SwitchedSystem, period: Switching, exosystem: Exosystem) -> None:
        self._system, self._start, self._exosystem = system, period.start, exosystem
        self._modes = mode_table(system, exosystem)
        self._end = np.array([period.end])
        planner = Propagator(self._modes, exosystem, period.start, np.zeros(len(system.states)))
        ((_, _, self._timetable),) = planner.timetables(period, self._end, 1)

    def __call__(self, state: Array) -> Array:
        propagator = Propagator(self._modes, self._exosystem, self._start, state)
        states, outputs = np.empty((1, len(state))), np.empty((1, len(self._system.outputs)))
        while propagator.run(simulate_samples, self._timetable, states, outputs, self._modes.laws) != DONE:
            pass
        check_finite(self._end, states)
        return states[0]

    def derivative(self, state: Array, image: Array, sizes: Array) -> Array:
        """Differentiate at `state`, whose image is known. An affine map takes full-sized steps, which round least."""
        steps = sizes
        if physics_of(self._system).commutation or physics_of(self._system).laws:
            steps = _DIODE_NUDGE * sizes
        return np.column_stack([self(state + nudge) - image for nudge in np.diag(steps)]) / steps


def steady_period(switching: Switching, exosystem: Exosystem) -> float:
    """Give the time after which the schedule and all the inputs that repeat do so together."""
    periods = list(filter(None, [switching.period, *map(source_period, exosystem.sources)]))
    if not switching.periodic and len(set(schedule_of(switching).codes.tolist())) > 1:
        raise SwdaeError("A steady state needs a periodic schedule, but this one is finite.")
    if not periods:
        return float(switching.durations.min()) / 1000
    repeats = 1
    for period in periods[1:]:
        ratio = Fraction(period / periods[0]).limit_denominator(_MOST_REPEATS)
        repeats = math.lcm(repeats, ratio.numerator)
        if repeats > _MOST_REPEATS or not math.isclose(ratio, period / periods[0], rel_tol=_SAME_PERIOD):
            raise SwdaeError("There is no periodic steady state, as the schedule and the inputs have no common period.")
    return repeats * periods[0]


def steady_state(system: SwitchedSystem, period: Switching, exosystem: Exosystem, guess: Array) -> SteadyState:
    """Find the state that one pass of the finite schedule `period` brings back."""
    step_once = _SimulatedPeriod(system, period, exosystem)
    return fixed_point(step_once, guess, physics_of(system).weight, np.ones(len(guess), bool))


def fixed_point(
    step_once: PeriodMap, guess: Array, weight: Array | None, moving: np.ndarray, converged: float = _CONVERGED
) -> SteadyState:
    """Find the state that a map brings back. All but the `moving` states keep their guess."""
    state, image = guess, step_once(guess)
    least = _ACCEPTABLE * _sizes(weight, state, image)  # for a steady state that is zero
    for _ in range(_MOST_STEPS):
        sizes = np.maximum(_sizes(weight, state, image), least)
        transition = step_once.derivative(state, image, sizes)
        change = _change(state, image, sizes)
        step = np.zeros(len(state))
        step[moving] = restoring_inverse(transition[np.ix_(moving, moving)], sizes[moving]) @ (image - state)[moving]
        if change < converged:
            return SteadyState(state + step, transition)
        improved = _damped(step_once, state, step, sizes, change)
        if improved is None and change < _ACCEPTABLE:
            return SteadyState(state, transition)
        state, image = improved or (image, step_once(image))
    raise SwdaeError(
        "No periodic steady state was found. The state may grow without end, or oscillate at a period of its own."
    )


def _sizes(weight: Array | None, state: Array, image: Array) -> Array:
    """Give each state a size that is not zero. A circuit's states are sized to hold the same energy."""
    magnitudes = np.maximum(np.abs(state), np.abs(image))
    if weight is not None:
        return ((magnitudes * weight).max() or weight.max()) / weight
    return np.where(magnitudes > _ACCEPTABLE * magnitudes.max(), magnitudes, magnitudes.max() or 1.0)


def _change(state: Array, image: Array, sizes: Array) -> float:
    return float(np.linalg.norm((image - state) / sizes))


def restoring_inverse(transition: Array, sizes: Array) -> Array:
    """Give (I − Φ)⁻¹, less the motions that never decay."""
    if not len(sizes):
        return transition
    scaled = transition * sizes / sizes[:, None]
    balanced, scales = balance_similar(np.eye(len(sizes)) - scaled)
    left, values, right = np.linalg.svd(balanced)
    damped = values > _UNDAMPED
    units = sizes * scales
    return units[:, None] * (right[damped].T / values[damped] @ left[:, damped].T) / units


def _damped(step_once: PeriodMap, state: Array, step: Array, sizes: Array, change: float) -> tuple[Array, Array] | None:
    """Halve a step until the state changes less over a period than it did. Give that state and its image."""
    halvings = _MOST_HALVINGS
    if change < _ACCEPTABLE:
        halvings = 1
    for count in range(halvings):
        trial = state + step / 2**count
        image = step_once(trial)
        if _change(trial, image, sizes) < change * (1 - _LEAST_GAIN / 2**count):
            return trial, image
    return None
