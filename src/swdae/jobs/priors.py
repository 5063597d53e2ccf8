"""What is uncertain about a board: its parts, its sensors and its dead time, by tolerance or by calibration."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._names import find_name, split_mean
from swdae.fitting.model.parameters import (
    CLOCK,
    DEAD_TIME,
    SHIFT,
    TURN_OFF,
    TURN_ON,
    Parameter,
    Tolerances,
    deviation_of,
    even_deviation,
)
from swdae.fitting.model.plant import Plant, column_name
from swdae.jobs.user_model import UserModel
from swdae.model.system import physics_of
from swdae.options.given import NumbersByName

ANY_LOAD = even_deviation(np.log(2))
"""A netlist's load is a placeholder. The true one lies evenly between half of it and twice it."""
_OF_LOADS = ("R", "I")
"""A voltage that takes the power, like a battery's or the mains', is known as well as any supply."""
_OF_SENSORS = ("gain", "offset", "lag")
_OF_TIMING = {TURN_ON: "delay", TURN_OFF: "delay", SHIFT: "clock", CLOCK: "clock", DEAD_TIME: DEAD_TIME}
_LONGEST_DEAD_TIME = 1e-4
"""A tolerance of dead time below this is a time, like 10n. No dead time is known to such a share of itself."""
_LONGEST_LAG = 100.0
"""In periods. A tolerance of a lag below this is a time, like 10u, and a larger one a share of the period."""


@dataclass(frozen=True, eq=False)
class Priors:
    """The priors of a board's values.

    Attributes
    ----------
    sensors, inputs
        The column of each measured signal and input.
    tolerance, typical
        What the user gave, and each kind's tolerance where that is silent.
    """

    model: UserModel
    plant: Plant
    sensors: Mapping[str, str]
    inputs: Mapping[str, str]
    period: float
    tolerance: NumbersByName | None
    typical: Mapping[str, float]

    @cached_property
    def tolerances(self) -> Tolerances:
        """The user's, checked. A sensor may be named by its column, and a factor on E by its state."""
        if self.tolerance is None:
            return Tolerances({}, self.typical)
        kinds = {name: entry.kind for name, entry in self.plant.stated.items()} | _OF_TIMING
        kinds = dict.fromkeys(physics_of(self.plant.system).unknowns, "value") | kinds
        aliases = {state: column_name(state) for state in self.model.states if column_name(state) in kinds}
        for kind in _OF_SENSORS:
            kinds |= {f"{kind}({name})": kind for name in (*self.plant.system.outputs, *self.sensors, *self.inputs)}
            aliases |= {
                f"{kind}({column})": f"{kind}({name})" for name, column in {**self.sensors, **self.inputs}.items()
            }
        return replace(Tolerances.read(self.tolerance, kinds, aliases), typical=self.typical)

    def first_deviations(self) -> Array:
        """Give that of each state which stands for a value with a tolerance by name, and else NaN."""
        unknowns, given = physics_of(self.plant.system).unknowns, self.tolerances.given
        found = {
            name: even_deviation(given[name]) * abs(each.guess) for name, each in unknowns.items() if name in given
        }
        if 0 < given.get(DEAD_TIME, 0.0) < _LONGEST_DEAD_TIME:
            found[DEAD_TIME] = even_deviation(given[DEAD_TIME])
        return np.array([found.get(name, np.nan) for name in self.plant.system.states])

    def parts(self) -> list[Parameter]:
        """List the plant's values, exact ones too.

        A .param that a table leaves uncertain leads as if it had a tolerance.
        """
        tolerances, table = self.tolerances, self.model.values.uncertainty
        led = {
            name: np.sqrt(3) * table[spelled].std / abs(entry.value)
            for name, entry in self.plant.stated.items()
            if entry.kind in ("param", "controlled", "value") and entry.value and (spelled := find_name(name, table))
        }
        if not tolerances.all_exact:
            tolerances = replace(tolerances, given={**led, **tolerances.given})
        return self.plant.parameters(tolerances, self.inputs)

    def of_sensors(self, peaks: Mapping[str, float]) -> list[Parameter]:
        """List each channel's gain, offset and lag. An offset's tolerance is a share of the channel's peak."""
        tolerances, system, found = self.tolerances, self.plant.system, []
        for name in (*self.sensors, *self.inputs):
            gain, offset, lag = (f"{kind}({name})" for kind in _OF_SENSORS)
            if gain not in system.states:
                found.append(Parameter(gain, "gain", 1.0, deviation_of(tolerances.of(gain, "gain"))))
            if offset not in system.states:
                deviation = even_deviation(tolerances.of(offset, "offset")) * peaks[name]
                unit = physics_of(system).units.get(split_mean(name)[0], "")
                found.append(Parameter(offset, "offset", 0.0, deviation, unit, relative=False))
            limit = tolerances.of(lag, "lag")
            if not (tolerances.names(lag, "lag") and limit < _LONGEST_LAG * self.period):
                limit *= self.period
            if name in self.sensors or lag in tolerances.given or find_name(lag, self.model.values.bench):
                is_held = name in self.inputs and lag not in tolerances.given  # the sensors' lags count from the inputs
                found.append(Parameter(lag, "lag", 0.0, even_deviation(limit) * (not is_held), "s", relative=False))
        return found

    def is_stated(self, lag: Parameter) -> bool:
        """Whether a lag is part of the model from the outset: it has a tolerance of its own, or a table gives it."""
        values = self.model.values
        spelled = find_name(lag.name, values.bench)
        is_given = bool(spelled and (values.bench[spelled] or spelled in values.uncertainty))
        return is_given or self.tolerances.names(lag.name, "lag")

    def of_dead_time(self) -> list[Parameter]:
        """List the dead time, if there is one. The tolerance of delays, which is a share of the period, serves too."""
        stated, given = self.model.dead_time, self.tolerances.given
        if not stated or DEAD_TIME in self.plant.system.states:
            return []
        share = self.tolerances.of(DEAD_TIME, DEAD_TIME)
        if 0 < given.get(DEAD_TIME, 0.0) < _LONGEST_DEAD_TIME:
            share = given[DEAD_TIME] / stated
        elif DEAD_TIME not in given and "delay" in given:
            share = given["delay"] * self.period / stated
        return [Parameter(DEAD_TIME, DEAD_TIME, stated, even_deviation(share), "s")]

    def with_open_loads(self, parameters: Sequence[Parameter], loads: Collection[str]) -> list[Parameter]:
        """Let these loads be anything within a factor of two, unless a tolerance covers them. They are much alike."""
        tolerances = self.tolerances
        opened = {
            each.name: each.deviation
            for each in parameters
            if each.name in loads
            and each.kind in _OF_LOADS
            and each.deviation
            and not (tolerances.names(each.name, each.kind) or "*" in tolerances.given)
        }
        shared = {name: np.sqrt(1 - (own / ANY_LOAD) ** 2) for name, own in opened.items()}
        return [
            replace(
                each,
                deviation=ANY_LOAD,
                is_load=True,
                correlations={name: share * shared[each.name] for name, share in shared.items() if name != each.name},
            )
            if each.name in opened
            else each
            for each in parameters
        ]

    def calibrated(
        self, parameters: Sequence[Parameter], loads: Collection[str], shift: bool = False
    ) -> tuple[Parameter, ...]:
        """Take the values of sensors and timing from a table, and its deviations and correlations for all.

        A tolerance that names a value wins over the table. That of a load adds to the table's deviation, as the load
        may have changed since. A `shift` carries over only where that is asked for.
        """
        values, found = self.model.values, []
        spelled = {
            each.name: find_name(each.name, values.uncertainty) for each in parameters if shift or each.name != SHIFT
        }
        shrunk: dict[str, float] = {}
        for each in parameters:
            if each.name in spelled and (stated := find_name(each.name, values.bench)):
                each = replace(each, stated=values.bench[stated])
            is_named = each.name in self.tolerances.given and each.name not in loads
            is_exact = not each.deviation and (each.name in self.plant.stated or self._is_made_exact(each))
            if (row := spelled.get(each.name)) and not (is_named or is_exact):
                known = values.uncertainty[row].std / (abs(each.stated) if each.relative else 1.0)
                deviation = float(np.hypot(known, each.deviation * (each.name in loads)))
                each, shrunk[each.name] = (
                    replace(each, deviation=deviation, usual=max(each.usual, each.deviation)),
                    known / deviation,
                )
            found.append(each)
        signs = {each.name: np.sign(each.stated) if each.relative else 1.0 for each in found}
        for k, each in enumerate(found):
            if each.name in shrunk:
                listed = values.uncertainty[spelled[each.name] or ""].correlations
                correlations = {
                    name: listed.get(spelled[name] or "", 0.0)
                    * share
                    * shrunk[each.name]
                    * signs[name]
                    * signs[each.name]
                    for name, share in shrunk.items()
                }
                found[k] = replace(each, correlations=correlations)
        return tuple(found)

    def _is_made_exact(self, parameter: Parameter) -> bool:
        return self.tolerances.given.get("*") == 0 or self.tolerances.names(parameter.name, parameter.kind)
