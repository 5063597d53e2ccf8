"""The periodic steady state of a board with constant duties and inputs, and how large its signals are there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.accuracy.augmented import AugmentedModel
from swdae.fitting.model.run import ParametricRun
from swdae.fitting.model.steady import steady_state
from swdae.fitting.model.timeline import Gates, Timeline
from swdae.model.laws.record import laws_of
from swdae.model.schedules.rescheduling import part_between, repeating_since
from swdae.model.schedules.switching import Switching
from swdae.model.system import physics_of

_PEAK_POINTS = 64
_RUN_IN = 100
"""Periods before the search. From rest it may else end where a latch never trips, or a rectifier never conducts."""


def repeating_gates(pattern: Switching) -> Gates:
    """Give the gates that have always followed this periodic pattern."""
    return lambda start, stop: part_between(repeating_since(pattern, start), start, stop)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A board whose `gates` repeat and whose `inputs` are constant, with the plant's `state` at a period's start.

    A command may `stretch` the period beyond the model's.
    """

    augmented: AugmentedModel
    gates: Gates
    inputs: Array
    state: Array
    stretch: float = 1.0
    is_settled: bool = False

    @property
    def period(self) -> float:
        return self.stretch * self.augmented.period

    def settled(self) -> "OperatingPoint":
        """Search from this state, whose unknowns are kept. So is one with no steady value, like a battery's charge."""
        augmented, guess, timeline = self.augmented, self.state, replace(self.timeline, cycle=self.period)
        held = np.isin(augmented.system.states, augmented.unknowns)
        if laws_of(augmented.system):  # a state with no unit integrates, and has no steady value but zero
            held |= [not augmented.units[name] for name in augmented.system.states]
        try:
            if physics_of(augmented.system).commutation and len(self.gates(0.0, 2 * self.period).durations) > 2:
                later = self.run().simulated(np.array([_RUN_IN * self.period])).results.states[0, : len(guess)]
                guess = np.where(held | ~np.isfinite(later), guess, later)
            steady = steady_state(augmented.model, timeline, augmented.stated(self.timeline, guess).values, guess, held)
        except SwdaeError:
            return self
        return replace(self, state=steady.state, is_settled=True)

    @cached_property
    def timeline(self) -> Timeline:
        return self.augmented.timeline(self.gates, self.inputs)

    def run(self) -> ParametricRun:
        """Begin a simulation from this state, at time zero."""
        return self.augmented.stated(self.timeline, self.state).run()

    def signals_at(self, phases: Array) -> Array:
        """Give the signals at some phases of a period. That is the second, as a mean needs a whole one before it."""
        augmented = self.augmented
        return augmented.read(self.run().simulated((1 + phases) * self.period).results)[:, : len(augmented.signals)]

    @cached_property
    def peaks(self) -> dict[str, float]:
        """The largest magnitude of each signal and input."""
        peaks = [*np.abs(self.signals_at((np.arange(_PEAK_POINTS) + 0.5) / _PEAK_POINTS)).max(0), *np.abs(self.inputs)]
        return dict(zip([*self.augmented.signals, *self.augmented.system.inputs], map(float, peaks), strict=True))
