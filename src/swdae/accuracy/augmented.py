"""A board's parametric model with its priors, for runs with repeating gates and constant inputs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._names import split_mean
from swdae.fitting.hypotheses.hypothesis import Hypothesis, Realisation
from swdae.fitting.hypotheses.setup import FREE
from swdae.fitting.model.parameters import Parameter
from swdae.fitting.model.parametric import ParametricModel
from swdae.fitting.model.run import FirstState
from swdae.fitting.model.timeline import Drivers, Gates, Timeline
from swdae.model.driving.retiming import running_since, source_period
from swdae.model.driving.sources import Source
from swdae.model.system import SwitchedSystem, physics_of
from swdae.observers.kalman.layout import FilterResults


@dataclass(frozen=True, eq=False)
class AugmentedModel:
    """The `model` shows the plant's outputs and then any means. Its states x are the plant's and the hidden ones.

    Attributes
    ----------
    listed
        Every value, exact ones too.
    unknowns
        The plant's last states, which stand for unknown inputs and offsets.
    """

    model: ParametricModel
    listed: tuple[Parameter, ...]
    drivers: Drivers
    unknowns: tuple[str, ...]

    @property
    def system(self) -> SwitchedSystem:
        return self.model.plant.system

    @property
    def period(self) -> float:
        return self.model.sensing.period

    @property
    def sensors(self) -> tuple[str, ...]:
        return self.model.sensing.sensors

    @property
    def measured_inputs(self) -> tuple[str, ...]:
        return self.model.sensing.inputs

    @property
    def values(self) -> list[str]:
        """The unknowns that stand for values, and not for sources."""
        return [name for name, each in physics_of(self.system).unknowns.items() if not each.drift]

    @property
    def order(self) -> int:
        """The length of x."""
        return len(self.model.system.states)

    @property
    def size(self) -> int:
        """The length of [x; u; 1]."""
        return self.order + len(self.system.inputs) + 1

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The plant's states, and what the model shows."""
        return (*self.system.states, *self.model.shown)

    @cached_property
    def readings(self) -> np.ndarray:
        """The columns of the model's readout that hold the `signals` and then the sensors."""
        return np.r_[: len(self.system.states), self.order : self.order + len(self.model.system.outputs)]

    @property
    def sensor_rows(self) -> slice:
        """Where the sensors stand among the `readings`."""
        return slice(len(self.signals), len(self.readings))

    @cached_property
    def sensor_integrals(self) -> slice:
        """The states that hold the sensors' means over their windows."""
        found = [k for k, name in enumerate(self.model.system.states) if name.startswith("averaged(")]
        return slice(found[0], found[-1] + 1) if found else slice(0, 0)

    @cached_property
    def units(self) -> dict[str, str]:
        known = physics_of(self.system).units
        return {
            name: known.get(split_mean(name)[0], "") for name in (*self.signals, *self.sensors, *self.system.inputs)
        }

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The values that are uncertain."""
        return tuple(each for each in self.listed if each.deviation)

    @cached_property
    def carriers(self) -> dict[str, Source]:
        """The inputs that repeat with the period and are not measured, as a comparator's compensation ramp does."""
        return {
            name: running_since(source, -2 * self.period)
            for name, source in self.system.input_values.items()
            if name not in self.measured_inputs and math.isclose(source_period(source) or 0.0, self.period)
        }

    def timeline(self, gates: Gates, inputs: Array, begin: float = 0.0) -> Timeline:
        """Give that of these gates and constant inputs. A carrier stays as it is."""
        sources = tuple(self.carriers.get(*each) for each in zip(self.system.inputs, inputs.tolist(), strict=True))
        return Timeline(gates, sources, self.measured_inputs, self.drivers, self.period, begin)

    def hypothesis(self, timeline: Timeline, first: FirstState) -> Hypothesis:
        """Put the uncertain values on a timeline, from a first state that the filter is left to correct."""
        exact = (each for each in self.listed if not each.deviation and each.name not in self.model.plant.stated)
        fixed = {each.name: each.stated for each in exact}
        return Hypothesis(self.model, timeline, FREE, self.parameters, fixed, first, self.model.sizes)

    def stated(self, timeline: Timeline, state: Array, accuracy: float = 0.0) -> Realisation:
        """Give the same with the stated values, from a state that is known."""
        return self.hypothesis(timeline, FirstState(state, 0 * state)).realise(np.zeros(len(self.parameters)), accuracy)

    def read(self, results: FilterResults) -> Array:
        """Give the signals and then the sensors' readings, at each row of a run."""
        return np.hstack([results.states, results.outputs])[:, self.readings]
