"""One account of a capture: the model, its timing, how it started, and what is uncertain."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.fitting.channels.noise import Edges
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.parameters import SOURCE_KINDS, Parameter
from swdae.fitting.hypotheses.plant import Plant
from swdae.fitting.hypotheses.timeline import Timeline
from swdae.model.driving.inputs import Exosystem
from swdae.model.impulses import Impulses
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem, physics_of
from swdae.observers.problem import Problem
from swdae.observers.readings import MatchedImpulses
from swdae.simulation.simulate import run_simulation
from swdae.simulation.steady import steady_state

_DISTURBANCE = 1e-5
"""What a period is taken to add to each state, relative to its size, that no model has.

It leaves a well-damped steady state sharp, and frees a motion that only leakage holds in place.
"""


def start_name(state: str) -> str:
    """Name the parameter for a state's first value."""
    return f"start({state})"


class Realisation(NamedTuple):
    """A hypothesis with a value for every parameter. `spread` is the deviation of the first `state`."""

    system: SwitchedSystem
    switching: Switching
    exosystem: Exosystem
    state: Array
    spread: Array
    gains: Array
    offsets: Array

    def problem(self, samples: Samples, values: Array) -> Problem:
        """Pose the filtering problem for these `values` at the samples' times."""
        impulses = samples.impulses
        if impulses is not None:
            inside = (impulses.time >= self.switching.start) & (impulses.time < samples.end)
            std = impulses.std
            if std is not None:
                std = std[inside]
            impulses = Impulses(impulses.time[inside], impulses.weights[inside], std)
        matched = MatchedImpulses(impulses, self.system, self.switching, self.exosystem, samples.time[-1])
        probes = self.gains, self.offsets
        return Problem(
            self.system,
            self.switching,
            samples.time,
            values,
            self.exosystem,
            matched,
            self.state,
            samples.noise_factors,
            probes,
        )

    def edges(self) -> Edges:
        """Give the times at which anything switches."""
        schedule = schedule_of(self.switching)
        scheduled, commutations = schedule.edges[1:-1], np.zeros(0)
        if physics_of(self.system).commutation:
            end = np.array([self.switching.end])
            followed = run_simulation(self.system, self.switching, end, self.exosystem, self.state).switching
            commutations = np.setdiff1d(schedule_of(followed).edges[1:-1], scheduled)
        return Edges(scheduled, schedule.codes[1:], commutations)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A model on a timeline, with its uncertain `parameters`. Values that are stated and exact are in `fixed`.

    If the timeline has a cycle, the run starts in that cycle's steady state. Otherwise it starts from `guess`, within
    `prior`. Either way, a state that has a parameter for its first value takes that.
    """

    plant: Plant
    timeline: Timeline
    start: str
    parameters: tuple[Parameter, ...]
    fixed: Mapping[str, float]
    guess: Array
    prior: Array
    sizes: Array
    _last_steady: list[Array] = field(default_factory=list)

    def values(self, scores: Array) -> dict[str, float]:
        """Give every value by name."""
        fitted = {each.name: each.value(score) for each, score in zip(self.parameters, scores.tolist(), strict=True)}
        stated = {each.name: each.stated for each in self.parameters}
        for each in self.parameters:
            if each.follows in fitted:
                fitted[each.name] += fitted[each.follows] - stated[each.follows]
        return {**self.fixed, **fitted}

    def shifted(self, shift: float) -> "Hypothesis":
        """Give the same with the model's time further ahead of the capture's."""
        return replace(self, timeline=replace(self.timeline, shift=self.timeline.shift + shift), _last_steady=[])

    def realise(self, scores: Array, until: float) -> Realisation:
        """Build the system, its schedule up to a time, and its first state."""
        values, timeline = self.values(scores), self.timeline
        system = self.plant.system_with(values)
        exosystem = Exosystem(timeline.placed_sources(values), self._input_corrections(values))
        given = np.array([values.get(start_name(name), np.nan) for name in system.states])
        fitted = ~np.isnan(given)
        state, spread = np.where(fitted, given, self.guess), np.where(fitted, 0.0, self.prior)
        if timeline.cycle is not None:
            cycle = timeline.schedule(values, timeline.begin + timeline.cycle * timeline.clock(values)[1])
            state, spread = self._steady(system, cycle, exosystem, state, fitted)
        gains = np.array([values.get(f"gain({name})", 1.0) for name in system.outputs])
        offsets = np.array([values.get(f"offset({name})", 0.0) for name in system.outputs])
        return Realisation(system, timeline.schedule(values, until), exosystem, state, spread, gains, offsets)

    def _input_corrections(self, values: Mapping[str, float]) -> dict[int, tuple[float, float]]:
        corrections = {}
        for k, name in enumerate(self.plant.system.inputs):
            stated = self.plant.stated.get(name)
            if k in self.timeline.recorded_inputs:
                gain, offset = values.get(f"gain({name})", 1.0), values.get(f"offset({name})", 0.0)
                corrections[k] = 1 / gain, -offset / gain
            elif stated and stated.kind in SOURCE_KINDS and name in values:
                corrections[k] = values[name] / stated.value, 0.0
        return corrections

    def _steady(
        self, system: SwitchedSystem, cycle: Switching, exosystem: Exosystem, state: Array, held: np.ndarray
    ) -> tuple[Array, Array]:
        if self._last_steady:
            state = np.where(held, state, self._last_steady[0])
        steady = steady_state(system, cycle, exosystem, state, held)
        self._last_steady[:] = [steady.state]
        moving = ~held
        periods = max(1.0, (cycle.end - cycle.start) / self.timeline.period)
        disturbance = _DISTURBANCE * periods
        # The small leak keeps the matrix regular where a motion never decays. That motion then gets the whole prior.
        transition = steady.transition[np.ix_(moving, moving)]
        restoring = (1 + disturbance / 10) * np.eye(moving.sum()) - transition
        # A disturbance acts for a period, or one of a blocked current would show as kilovolts across ROFF.
        drift = transition @ np.linalg.solve(restoring, np.diag(disturbance * self.sizes[moving]))
        spread = np.zeros(len(state))
        spread[moving] = np.minimum(np.linalg.norm(drift, axis=1), self.prior[moving])
        return steady.state, spread
