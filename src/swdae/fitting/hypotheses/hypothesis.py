"""One account of a capture: the model, its timing, how it started, and what is uncertain."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.fitting.channels.given import NoiseModel
from swdae.fitting.model.parameters import CLOCK, Parameter, start_name
from swdae.fitting.model.parametric import ParametricModel
from swdae.fitting.model.run import FirstState, ParametricRun
from swdae.fitting.model.steady import PeriodicState, steady_state
from swdae.fitting.model.timeline import Timeline

_DISTURBANCE = 1e-5
"""What a period is taken to add to each state, relative to its size, that no model has.

It leaves a well-damped steady state sharp, and frees a motion that only leakage holds in place.
"""
_ROUGH = 0.01
"""The error that sensitivities may have for a standard deviation."""
_NUDGE = 1e-5
"""The step in a score for the derivatives of the values that follow it."""


class Realisation(NamedTuple):
    """A hypothesis with a value for every parameter.
    `jacobian` has the derivatives by the parameters, if they are wanted.

    Its keys are the values' names, and those of the states' first values.
    """

    hypothesis: "Hypothesis"
    values: dict[str, float]
    first: FirstState
    accuracy: float
    jacobian: Mapping[str, Array]

    def run(self, noise: NoiseModel | None = None, model: ParametricModel | None = None) -> ParametricRun:
        """Begin a run, on the hypothesis's model or on one that shows other signals."""
        own = self.hypothesis
        return ParametricRun(model or own.model, own.timeline, self.values, noise, self.first, self.accuracy)

    def mixing(self, run: ParametricRun) -> Array:
        """Give the derivatives of a run's lanes by the normalised parameters."""
        return _mixing(run, self.jacobian, len(self.hypothesis.parameters))


def _mixing(run: ParametricRun, jacobian: Mapping[str, Array], count: int) -> Array:
    none = np.zeros(count)
    return run.derivatives[:, None] * np.reshape(
        [jacobian.get(name, none) for name in run.lanes], (len(run.lanes), count)
    )


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A model on a timeline, with its uncertain `parameters`. Values that are stated and exact are in `fixed`.

    If the timeline has a cycle, the run starts in that cycle's steady state, and otherwise from the `first` state.
    Either way, a state that has a parameter for its first value takes that. `sizes` say how large the states may be.
    A first state that is `released` has these deviations, and the filter goes on to correct it.
    """

    model: ParametricModel
    timeline: Timeline
    start: str
    parameters: tuple[Parameter, ...]
    fixed: Mapping[str, float]
    first: FirstState
    sizes: Array
    released: Array | None = None
    _last_steady: list[Array] = field(default_factory=list, init=False)

    @cached_property
    def names(self) -> list[str]:
        return [each.name for each in self.parameters]

    def normalised_of(self, normalised: Mapping[str, float]) -> Array:
        """Lay out normalised parameters by name in this hypothesis's order. Others are zero."""
        return np.array([normalised.get(name, 0.0) for name in self.names])

    def values(self, normalised: Array) -> dict[str, float]:
        """Give every value by name."""
        fitted = {
            each.name: each.value(score) for each, score in zip(self.parameters, normalised.tolist(), strict=True)
        }
        return self.model.plant.followed({**self.fixed, **fitted})

    def jacobian(self, normalised: Array, values: Mapping[str, float]) -> dict[str, Array]:
        """Give the derivatives by the normalised parameters of each value that they move."""
        found: dict[str, Array] = {}
        for each, score, unit in zip(self.parameters, normalised.tolist(), np.eye(len(normalised)), strict=True):
            changes = {each.name: each.derivative(score)}
            if self.model.plant.leads(each.name):
                moved = self.values(normalised + _NUDGE * unit)
                changes = {
                    name: (value - values.get(name, self._stated(name))) / _NUDGE for name, value in moved.items()
                }
            for name, change in changes.items():
                if change:
                    found[name] = found.get(name, 0.0) + change * unit
        return found

    def _stated(self, name: str) -> float:
        stated = self.model.plant.stated.get(name)
        return stated.value if stated else 0.0

    def shifted(self, shift: float) -> "Hypothesis":
        """Give the same with the model's time further ahead of the capture's."""
        return replace(self, timeline=replace(self.timeline, shift=self.timeline.shift + shift))

    def holding(self, values: Mapping[str, float]) -> "Hypothesis":
        """Give the same with some of its parameters exact, at these values."""
        others = tuple(each for each in self.parameters if each.name not in values)
        return replace(self, parameters=others, fixed={**self.fixed, **values})

    def with_gaussian_priors(self, but: Collection[Parameter] = ()) -> "Hypothesis":
        """Let no further value go far. With process noise, one could gain by merely tuning the filter."""
        return replace(
            self, parameters=tuple(each if each in but else replace(each, knee=np.inf) for each in self.parameters)
        )

    def with_start_filtered(self, spread: Array) -> "Hypothesis":
        """Leave the first state to the filter, which finds it in one run from a guess with this deviation."""
        starts: Collection[str] = [start_name(name) for name in self.model.plant.system.states]
        others = tuple(each for each in self.parameters if each.name not in starts)
        return replace(self, parameters=others, first=FirstState(self.first.guess, spread))

    def with_start_released(self, normalised: Array, factor: Array) -> "Hypothesis":
        """Hand the doubt about the first state to the filter.

        The normalised parameters' covariance is `factor` times its transpose.
        """
        jacobian, none = self.realise(normalised, _ROUGH).jacobian, np.zeros(len(normalised))
        rows = np.array([jacobian.get(start_name(name), none) for name in self.model.plant.system.states])
        return replace(self, released=np.linalg.norm(rows @ factor, axis=1))

    def realise(self, normalised: Array, accuracy: float = 0.0) -> Realisation:
        """Find the values and the first state. With an `accuracy`, runs carry sensitivities that are so exact."""
        values = self.values(normalised)
        jacobian = self.jacobian(normalised, values) if accuracy else {}
        starts = [start_name(name) for name in self.model.plant.system.states]
        given = np.array([values.get(name, np.nan) for name in starts])
        held = ~np.isnan(given)
        first = FirstState(np.where(held, given, self.first.guess), np.where(held, 0.0, self.first.spread))
        if self.timeline.cycle is not None:
            guess = np.where(held, given, self._last_steady[0]) if self._last_steady else first.guess
            steady = steady_state(self.model, self.timeline, values, guess, held, accuracy)
            self._last_steady[:] = [steady.state]
            first, by_normalised = self._from_steady(steady, ~held, jacobian, values)
            jacobian |= dict(zip(np.array(starts)[~held].tolist(), by_normalised, strict=True))
        if self.released is not None:
            first = FirstState(first.guess, np.hypot(first.spread, self.released))
            jacobian = {name: row for name, row in jacobian.items() if name not in starts}
        return Realisation(self, values, first, accuracy, jacobian)

    def _from_steady(
        self, steady: PeriodicState, moving: np.ndarray, jacobian: Mapping[str, Array], values: Mapping[str, float]
    ) -> tuple[FirstState, Array]:
        """Give the steady state with its deviation, and the sensitivities of its `moving` states."""
        cycle = self.timeline.cycle
        assert cycle is not None
        disturbance = _DISTURBANCE * max(1.0, cycle / self.timeline.period)
        # The small leak keeps the matrix regular where a motion never decays. That motion then gets the whole prior.
        transition = steady.transition[np.ix_(moving, moving)]
        restoring = (1 + disturbance / 10) * np.eye(moving.sum()) - transition
        # A disturbance acts for a period, or one of a blocked current would show as kilovolts across ROFF.
        drift = transition @ np.linalg.solve(restoring, np.diag(disturbance * self.sizes[moving]))
        spread = np.zeros(len(moving))
        spread[moving] = np.minimum(np.linalg.norm(drift, axis=1), self.first.spread[moving])
        pushes = steady.by_lanes @ _mixing(steady.run, jacobian, len(self.parameters))
        if CLOCK in jacobian:  # a faster clock ends the cycle sooner
            pushes -= np.outer(steady.run.rates()[: len(moving)], jacobian[CLOCK]) * cycle / (1 + values[CLOCK]) ** 2
        return FirstState(steady.state, spread), steady.response(moving) @ pushes[moving]
