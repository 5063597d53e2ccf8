"""Read which states a user asks for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from swdae._arrays import whole_number
from swdae._errors import SwdaeError
from swdae._names import find_name, match_name
from swdae.model.driving.inputs import chosen_names, one_or_many
from swdae.model.driving.sources import Sine
from swdae.model.modes.mode import Mode
from swdae.model.system import SwitchedSystem, as_system
from swdae.model.unknowns.states import Added, with_states

_MOST_HARMONICS = 12
"""Each adds two states and two laws."""
_OF_A_SINE = re.compile(r"(?:frequency|level|quadrature\d*|harmonic\d+)\((.+)\)", re.IGNORECASE)
_SENSOR_ERROR = re.compile(r"(offset|gain)\((.+)\)", re.IGNORECASE)


def with_unknowns(
    system: SwitchedSystem | Mode, *, inputs: Iterable[str] = (), offsets: Iterable[str] = (), gains: Iterable[str] = ()
) -> SwitchedSystem:
    """Make constant states of unknown inputs and sensor errors, so that they are judged and estimated with the rest.

    An input's state keeps its name. An offset or a gain may be on an output or on a measured input, whose sensor then
    reads gain × signal + offset. They are named ``offset(NAME)`` and ``gain(NAME)``. To let one drift, give it a
    `process_std` in the filter.
    """
    system = as_system(system)
    inputs = chosen_names(inputs, system.inputs, "input")
    sensed = [*system.outputs, *(name for name in system.inputs if name not in inputs)]
    return with_states(
        system, Added(inputs, chosen_names(offsets, sensed, "output"), chosen_names(gains, sensed, "output"))
    )


@dataclass(frozen=True)
class UnknownNames:
    """The `names` of --unknown, and the orders of --harmonics."""

    names: tuple[str, ...] = ()
    harmonics: tuple[int, ...] = ()

    @classmethod
    def read(cls, names: Iterable[str], harmonics: Any) -> "UnknownNames":
        """Take the orders as numbers, or as a text like ``"3,5,7"``."""
        listed = [] if harmonics is None else one_or_many(harmonics)
        words = [word for each in listed for word in (each.split(",") if isinstance(each, str) else [each])]
        numbers = [int(word) if isinstance(word, str) and word.strip().isdecimal() else word for word in words]
        orders = sorted({whole_number(each, "Each order of --harmonics", 2) for each in numbers})
        if len(orders) > _MOST_HARMONICS:
            raise SwdaeError(f"--harmonics names {len(orders)} orders, above the limit of {_MOST_HARMONICS}.")
        return cls(tuple(name.strip() for name in names), tuple(orders))

    def has(self, name: str) -> bool:
        """Whether a name is that of an unknown's state, or of a part of its sine."""
        part = _OF_A_SINE.fullmatch(name.strip())
        return bool(find_name(part[1] if part else name.strip(), self.names))

    def added_to(self, system: SwitchedSystem, values: Added = Added(), known: Iterable[str] = ()) -> SwitchedSystem:  # noqa: B008
        """Give the system with their states. The `values` among them are sorted out already, from those `known`."""
        inputs: dict[str, None] = {}
        errors: dict[str, dict[str, None]] = {"offset": {}, "gain": {}}
        for name in self.names:
            if match := _SENSOR_ERROR.fullmatch(name):
                sensed = [*system.outputs, *system.inputs]
                errors[match[1].lower()][match_name(match[2], sensed, "measured signal", "--unknown")] = None
            elif not find_name(name, values.values):
                inputs[match_name(name, [*system.inputs, *known], "input or value", "--unknown")] = None
        if both := inputs.keys() & {*errors["offset"], *errors["gain"]}:
            raise SwdaeError(f"--unknown {both.pop()} is not measured, so it has no sensor's error.")
        sines = {name: self.harmonics for name in inputs if _is_steady_sine(system.input_values.get(name))}
        if self.harmonics and not sines:
            raise SwdaeError("--harmonics needs an --unknown source that the model writes as a steady sine.")
        found = replace(values, inputs=[*inputs], offsets=[*errors["offset"]], gains=[*errors["gain"]], sines=sines)
        return with_states(system, found)


def _is_steady_sine(source: object) -> bool:
    return isinstance(source, Sine) and bool(source.amplitude and source.frequency) and not source.damping
