"""Values that replace a model's: given one by one, or in tables that a fit wrote."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swdae._errors import SwdaeError
from swdae._names import find_name, match_name
from swdae._text import PathLike
from swdae.circuits.values import read_number
from swdae.files.models import Model
from swdae.files.part_tables import TableValue, read_parts
from swdae.fitting.model.parameters import CLOCK, Part
from swdae.fitting.model.plant import column_name, with_scaled_columns
from swdae.model.system import SwitchedSystem
from swdae.options.given import Quantity

_OF_THE_BENCH = re.compile(r"(gain|offset|lag|delay|clock)\(.+\)|dead-time")

_OF_ONE_RECORD = re.compile(r".+@\d+")
"""A calibration lists the load of each of its records. Those rows are for the reader."""
_Entry = Mapping[str, Quantity | Part] | PathLike
ValuesLike = _Entry | Sequence[_Entry | None]
"""Values by name, the parts of an earlier result, the path of a table, or a list of these."""


class Uncertainty(NamedTuple):
    """A value's standard deviation, and the correlation of its error with the others', by name."""

    std: float
    correlations: Mapping[str, float]


@dataclass
class Values:
    """The `model`'s values and those of the `bench`: its probes and timing. Some have an `uncertainty` from a fit."""

    model: dict[str, float] = field(default_factory=dict)
    bench: dict[str, float] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    uncertainty: dict[str, Uncertainty] = field(default_factory=dict)

    @classmethod
    def read(cls, given: ValuesLike | None) -> "Values":
        """Read a mapping, a table's path, or a list of these in which the later ones win."""
        values = cls()
        entries: Sequence[object] = [given]
        if isinstance(given, list | tuple):
            entries = given
        for entry in entries:
            if isinstance(entry, str | os.PathLike):
                values._add_table(Path(entry))
            elif isinstance(entry, Mapping):
                values._add_mapping(entry)
            elif entry is not None:
                raise SwdaeError(f"values must map names to numbers, or be the path of a table, not {entry!r}.")
        return values

    def _add_table(self, path: Path) -> None:
        table = read_parts(path)
        self.files.append(path)
        self._add_mapping(table)

    def _add_mapping(self, mapping: Mapping[str, Quantity | Part | TableValue]) -> None:
        for name, value in mapping.items():
            if _OF_ONE_RECORD.fullmatch(str(name)):
                continue
            self.uncertainty.pop(find_name(name, self.uncertainty) or "", None)
            if isinstance(value, Part | TableValue):
                if value.std > 0:
                    self.uncertainty[str(name)] = Uncertainty(value.std, value.correlations)
                value = value.value
            target = self.model
            if _OF_THE_BENCH.fullmatch(str(name)):
                target = self.bench
            target.pop(str(name), None)  # so that it comes after any other spelling of the name
            target[str(name)] = read_number(value, str(name))
            _check_bench_value(str(name), target[str(name)])


def _check_bench_value(name: str, value: float) -> None:
    if name.startswith("gain(") and not value:
        raise SwdaeError(f"The value of {name} must not be zero, as the probe would then show nothing.")
    if name == CLOCK and value <= -1:
        raise SwdaeError(f"The value of {name} must be above -1, at which the clock would stand still, not {value:g}.")


def model_with_values(model: Model, values: Mapping[str, float], place: str) -> Model:
    """Replace constant inputs, and scale the states' columns of E by the factors named ``E(STATE)``."""
    system = model.system
    if not values:
        return model
    columns = [column_name(state) for state in system.states]
    named = {match_name(name, [*system.inputs, *columns], "input or factor", place): v for name, v in values.items()}
    factors = np.array([named.pop(name, 1.0) for name in columns])
    if factors.min() <= 0:
        raise SwdaeError(f"{place}: {columns[factors.argmin()]} must be positive.")
    modes = with_scaled_columns(system, factors).modes
    inputs = {**system.input_values, **named}
    changed = SwitchedSystem(modes, system.states, system.inputs, system.outputs, input_values=inputs)
    return replace(model, system=changed)
