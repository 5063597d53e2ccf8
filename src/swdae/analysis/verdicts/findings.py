"""What every route finds, and the one place where that is put into a verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from swdae._arrays import Array
from swdae.analysis.verdicts.verdict import Verdict
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.directions import ROUGHLY, name_directions


@dataclass(frozen=True)
class Partition:
    """The start and end times of the windows, with their largest α and M. By default there are none."""

    windows: tuple[tuple[float, float], ...] = ()
    contraction: float = math.inf
    overshoot: float = math.inf

    @classmethod
    def revealing_all(cls, start: float, end: float) -> "Partition":
        """Make one window that leaves nothing hidden."""
        return cls(((start, end),), contraction=0.0, overshoot=1.0)


@dataclass(frozen=True, eq=False)
class Findings:
    """A `Verdict` before it is put into words. Directions are rows in scaled coordinates.

    Attributes
    ----------
    hidden, lasting
        What the outputs never show, and the part of it that does not decay.
    sensors_suffice
        Whether real sensors would do, given that it is detectable.
    doubt
        Why rounding may have decided `detectable`, or "".
    weak, unseen
        What only real sensors leave unknown, and the lasting motions that they do not find even if they decay.
        None if the route does not list them.
    """

    detectable: bool
    determinable: bool
    sensors_suffice: bool
    hidden: Array
    lasting: Array
    decay_rate: float
    margin: float
    period: float | None
    notes: Sequence[str]
    doubt: str
    partition: Partition
    stretch: tuple[float, float] | None = None
    weak: Array | None = None
    unseen: Array | None = None
    triggers: tuple[float, ...] = ()
    every: int = 1
    average: float = 0.0


def verdict_from(found: Findings, coordinates: Coordinates) -> Verdict:
    """Put findings into words."""
    return Verdict(
        detectable=found.detectable,
        determinable=found.determinable,
        observable=not len(found.hidden),
        practical=found.detectable and found.sensors_suffice,
        hidden=name_directions(found.hidden, coordinates),
        undetectable=name_directions(found.lasting, coordinates),
        decay_rate=found.decay_rate,
        margin=found.margin,
        period=found.period,
        windows=found.partition.windows,
        contraction=found.partition.contraction,
        overshoot=found.partition.overshoot,
        norm=coordinates.norm_name,
        stretch=found.stretch,
        outputs=tuple(coordinates.system.outputs[k] for k in coordinates.outputs),
        notes=tuple(found.notes),
        weak=_rough_names(found.weak, coordinates),
        unseen=_rough_names(found.unseen, coordinates),
        triggers=found.triggers,
        every=found.every,
        average=found.average,
    ).doubted(found.doubt)


def _rough_names(rows: Array | None, coordinates: Coordinates) -> tuple[str, ...]:
    if rows is None:
        return ()
    return name_directions(rows, coordinates, ROUGHLY)
