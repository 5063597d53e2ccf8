"""What every reader of captures produces."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from swdae._arrays import Array, Integers
from swdae.captures.units import Unit
from swdae.model.times import usual_step

_SAME_INSTANT = 1e-3  # of a sample interval: closer times differ only by how they were printed


@dataclass
class Columns:
    """Times and channels in SI units, and the rows at which a `mode` column changes."""

    time: Array
    channels: dict[str, Array]
    units: dict[str, str] = field(default_factory=dict)
    modes: tuple[Integers, list[str]] | None = None
    aliases: dict[str, str] = field(default_factory=dict)
    """Other names that channels also answer to, such as ``scope.v`` for ``v``."""


def to_si(values: Array, unit: Unit | None) -> Array:
    """Scale in place, dividing where that rounds better."""
    if unit and unit.power > 0:
        values *= 10.0**unit.power
    elif unit and unit.power < 0:
        values /= 10.0**-unit.power
    return values


def base_of(unit: Unit | None) -> str:
    """Give the SI unit, or nothing if it is not known."""
    return (unit and unit.base) or ""


def joined(parts: Sequence[Columns]) -> Columns:
    """Put channels with distinct names on the union of their times, which must not run backwards."""
    if len(parts) == 1:
        return parts[0]
    time = parts[0].time
    close = _SAME_INSTANT * min(usual_step(part.time) for part in parts)
    shared = all(len(part.time) == len(time) and np.abs(part.time - time).max() < close for part in parts)
    if not shared:
        time = np.unique(np.concatenate([part.time for part in parts]))
        time = time[np.diff(time, append=np.inf) > close]
    whole = Columns(time, {})
    for part in parts:
        if shared:
            rows = np.arange(len(time))
        else:
            rows = np.searchsorted(time, part.time)
        for name, values in part.channels.items():
            whole.channels[name] = np.full(len(time), np.nan)
            whole.channels[name][rows] = values
        whole.units |= part.units
        whole.aliases |= part.aliases
        if part.modes and not whole.modes:
            whole.modes = rows[part.modes[0]], part.modes[1]
    return whole
