"""An estimation problem, checked and ready to run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae.flow.layout import Timetable
from swdae.flow.limits import check_size
from swdae.flow.propagator import Propagator
from swdae.model.driving.inputs import Exosystem, make_exosystem
from swdae.model.impulses import Impulses
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, as_system, first_state
from swdae.model.times import check_times
from swdae.observers.readings import MatchedImpulses, Readings, check_outputs
from swdae.simulation.simulate import resolve_switching


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and what was recorded."""

    system: SwitchedSystem
    switching: Switching
    time: Array
    values: Array
    exosystem: Exosystem
    impulses: MatchedImpulses
    guess: Array
    noise_factors: Array | None = None
    """Of the shape of `values`: what each sample's noise level is multiplied by."""
    probes: tuple[Array, Array] | None = None
    """Each output's gain and offset, if the values are gain × output + offset."""

    @classmethod
    def read(
        cls,
        system: Any,
        switching: Switching | None,
        time: Any,
        outputs: Any,
        inputs: Any = None,
        impulses: Impulses | None = None,
        initial_state: Any = None,
        hold: bool = False,
        pieces: int = 1,
    ) -> "Problem":
        """Check the arguments of `estimate`. A system that never switches is cut into at most `pieces` segments."""
        system, time = as_system(system), check_times(time, "time")
        pieces = max(1, min(pieces, len(time) // (4 * len(system.states))))
        switching = resolve_switching(system, switching, time, pieces)
        values = check_outputs(system, outputs, len(time))
        exosystem = make_exosystem(inputs, system.inputs, system.input_values, time, hold, switching.start)
        matched = MatchedImpulses(impulses, system, switching, exosystem, time[-1])
        return cls(system, switching, time, values, exosystem, matched, first_state(system, initial_state))

    def part(self, rows: Any) -> "Problem":
        """Keep some of the samples."""
        part = replace(self, time=np.array(self.time[rows]), values=np.array(self.values[rows]))
        if self.noise_factors is None:
            return part
        return replace(part, noise_factors=np.array(self.noise_factors[rows]))

    def timetables(self, propagator: Propagator, size: int) -> Iterator[tuple[slice, Timetable, Readings]]:
        """Cut the run into stretches of about `size` samples."""
        for rows, segments, timetable in propagator.timetables(self.switching, self.time, size):
            readings = self.impulses.readings(self.values[rows], segments)
            if self.noise_factors is not None:
                readings = readings._replace(noise_factors=self.noise_factors[rows])
            if self.probes is not None:
                gains, offsets = self.probes
                readings = readings._replace(
                    values=(readings.values - offsets) / gains, weights=readings.weights / gains
                )
            yield rows, timetable, readings


def allocate(system: SwitchedSystem, fields: tuple[str, ...], samples: int) -> tuple[Array, ...]:
    """Make room for a run's results."""
    n, p = len(system.states), len(system.outputs)
    shapes = [{"states": (n,), "std": (n,), "covariances": (n, n)}.get(name, (p,)) for name in fields]
    check_size(samples, "samples", n, sum(map(math.prod, shapes)))
    return tuple(np.empty((samples, *shape)) for shape in shapes)
