"""The periodic steady state of a parametric model, and its sensitivities.

With x = P(x, θ) over a cycle, (I − Φ) ∂x/∂θ = ∂P/∂θ. One run of the cycle gives both Φ and ∂P/∂θ.
"""

from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.fitting.model.parametric import ParametricModel
from swdae.fitting.model.plant import Values
from swdae.fitting.model.run import FirstState, ParametricRun
from swdae.fitting.model.timeline import Timeline
from swdae.model.system import physics_of
from swdae.simulation.signals import check_finite
from swdae.simulation.steady import fixed_point, restoring_inverse

_ROUGH = 1e-4
"""An error of Φ that costs Newton's method no further step."""
_CONVERGED = 1e-9
"""The change over a cycle, relative to the state, from which one more step of Newton's leaves only rounding."""


class PeriodicState(NamedTuple):
    """The state at the timeline's beginning, Φ, and how the state after a cycle depends on the lanes of the `run`."""

    state: Array
    transition: Array
    by_lanes: Array
    run: ParametricRun

    def response(self, moving: np.ndarray) -> Array:
        """Give (I − Φ)⁻¹ for the `moving` states. A motion that never decays stays where it is."""
        sizes = self.run.model.sizes[moving]
        return restoring_inverse(self.transition[np.ix_(moving, moving)], sizes)


class _CycleMap:
    def __init__(self, run: ParametricRun, end: Array, held: np.ndarray) -> None:
        self._run, self._end, self._held = run, end, held
        self._state: Array | None = None
        self.by_lanes = np.zeros(0)

    def __call__(self, state: Array) -> Array:
        self._run.restart(state)
        stretch, n = self._run.simulated(self._end, signals=True), len(state)
        check_finite(self._end, stretch.results.states)
        self._state, self.by_lanes = state, stretch.signals[0, :n]
        return np.where(self._held, state, stretch.results.states[0, :n])

    def derivative(self, state: Array, image: Array, sizes: Array) -> Array:
        if state is not self._state:
            self(state)
        return np.where(
            self._held[:, None], np.eye(len(state)), self.by_lanes[:, self._run.start_lanes][:, : len(state)]
        )


def steady_state(
    model: ParametricModel, timeline: Timeline, values: Values, guess: Array, held: np.ndarray, accuracy: float = 0.0
) -> PeriodicState:
    """Find the state that the timeline's cycle brings back. The `held` states keep their guess."""
    assert timeline.cycle is not None
    run = ParametricRun(model, timeline, values, None, FirstState(guess, 0 * guess), min(accuracy or _ROUGH, _ROUGH))
    end = timeline.begin + timeline.cycle * timeline.clock(values)[1]
    cycle = _CycleMap(run, np.array([end]), held)
    found = fixed_point(cycle, guess, physics_of(model.plant.system).weight, ~held, _CONVERGED)
    return PeriodicState(found.state, found.transition, cycle.by_lanes, run)
