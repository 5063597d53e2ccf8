"""The keywords that `check`, `sweep` and `export_observer` share. Each is the option of that name."""

from collections.abc import Mapping
from dataclasses import dataclass

from swdae._text import PathLike
from swdae.analysis.verdicts.verdict import Progress
from swdae.analysis.windows.coordinates import Weight
from swdae.captures.capture import CaptureLike
from swdae.jobs.settings import SwitchingLike
from swdae.jobs.user_model import ModelOptions
from swdae.model.given import Deviations, Timings
from swdae.model.schedules.sampling import Phases
from swdae.options.given import Names, NumbersByName, Orders, Pairs, Quantity, Ranges, Unknowns


@dataclass(frozen=True, eq=False, kw_only=True)
class BoardKeywords(ModelOptions):
    """A board's sensors and uncertainties."""

    measure: Pairs | None = None
    inputs: Pairs | None = None
    gates: Timings | None = None
    sample: Phases | None = None
    every: int = 1
    average: float | None = None
    noise: Deviations | None = None
    tolerance: NumbersByName | None = None
    process_noise: Deviations | None = None
    unknown: Unknowns | None = None
    harmonics: Orders | None = None
    probe: Names | None = None
    need: Mapping[str, Quantity] | None = None
    progress: Progress | None = None
    config: PathLike | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class RangeKeywords:
    """Its commands and its operating range."""

    duty: Pairs | None = None
    command: Pairs | None = None
    duty_lag: int = 0
    loads: int | None = None
    over: CaptureLike | None = None
    range: Ranges | None = None
    scale: NumbersByName | None = None
    offset: NumbersByName | None = None
    shift: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class VerdictKeywords:
    """What a verdict is on."""

    choose: bool = False
    weight: Weight | None = None
    impulses: bool = True
    switching: SwitchingLike | None = None
    stop: float | None = None
