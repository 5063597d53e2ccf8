"""What every reader of captures produces."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError, listing
from swdae.captures.units import Unit, split_heading, time_rank


@dataclass
class Columns:
    """Times and channels in SI units, and the rows at which a `mode` column changes."""

    time: Array
    channels: dict[str, Array]
    units: dict[str, str] = field(default_factory=dict)
    modes: tuple[Integers, list[str]] | None = None


def to_si(values: Array, unit: Unit | None) -> Array:
    """Scale in place, dividing where that rounds better."""
    if unit and unit.power > 0:
        values *= 10.0**unit.power
    elif unit and unit.power < 0:
        values /= 10.0**-unit.power
    return values


def changes(labels: np.ndarray) -> tuple[Integers, list[str]]:
    """Give the rows at which a column changes, and its values there."""
    rows = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    return rows, [str(label).strip() for label in labels[rows].tolist()]


def from_vectors(vectors: Mapping[str, np.ndarray], place: str) -> Columns:
    """Pick the time and the channels from named arrays. Those of another length than the time are left out."""
    flat = {
        name: np.ravel(array) for name, array in vectors.items() if np.size(array) == max(np.shape(array), default=0)
    }
    numbers = {name: array for name, array in flat.items() if array.dtype.kind in "fiub"}
    heading = max(numbers, key=lambda name: time_rank(split_heading(name)[0]), default="")
    scalars = {
        name.lower(): float(np.ravel(a)[0]) for name, a in vectors.items() if np.size(a) == 1 and a.dtype.kind in "fiu"
    }
    if time_rank(split_heading(heading)[0]):
        unit = split_heading(heading)[1]
        if unit and unit.base != "s":
            raise SwdaeError(f"{place}: {heading!r} must be in s, ms, µs, ns or ps.")
        time = to_si(numbers.pop(heading).astype(float), unit)
    elif {"tstart", "tinterval"} <= scalars.keys():
        time = scalars["tstart"] + scalars["tinterval"] * np.arange(max(map(len, numbers.values())))
    else:
        raise SwdaeError(f"{place}: there is no vector of numbers named time. The file has: {listing(vectors)}.")
    found = Columns(time, {})
    for heading, array in flat.items():
        name, unit = split_heading(heading)
        if len(array) == len(time) and name.lower() == "mode":
            found.modes = changes(array)
        elif len(array) == len(time) and heading in numbers:
            found.channels[name] = to_si(array.astype(float), unit)
            found.units[name] = (unit and unit.base) or ""
    return found
