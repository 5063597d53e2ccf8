"""The result of a study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from swdae._arrays import Array, Integers, freeze_fields
from swdae._errors import unknown
from swdae._quantities import aligned, format_quantity
from swdae.simulation.signals import data_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PERCENTILES = (5, 50, 95, 100)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The errors of the runs that succeeded. Index by a signal's name to get its errors. Printing it gives a table.

    Attributes
    ----------
    runs
        The number of each run that succeeded.
    errors, coverage
        Of shape (runs, signals): the RMS error from `settle` on, and the share of it within three reported deviations.
    time, history
        The RMS error over short stretches, of shape (runs, stretches, signals), and the stretches' middles.
    failures, warnings
        Why a run failed, and what one warned of, by its number.
    """

    signals: tuple[str, ...]
    units: Mapping[str, str]
    settle: float
    runs: Integers
    errors: Array
    coverage: Array
    time: Array
    history: Array
    failures: Mapping[int, str]
    warnings: Mapping[int, tuple[str, ...]]

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __repr__(self) -> str:
        return f"Study({len(self.runs)} runs and {len(self.failures)} failures of {', '.join(self.signals)})"

    def __getitem__(self, name: str) -> Array:
        if name not in self.signals:
            raise unknown("signal", name, self.signals)
        return self.errors[:, self.signals.index(name)]

    @property
    def rms(self) -> dict[str, float]:
        """Each signal's RMS error over all runs, which is what the accuracy of `check` predicts."""
        return dict(zip(self.signals, np.sqrt(np.mean(self.errors**2, axis=0)).tolist(), strict=True))

    def percentile(self, percent: float) -> dict[str, float]:
        """Give each signal's RMS error that this percentage of the runs stay within."""
        return dict(zip(self.signals, np.percentile(self.errors, percent, axis=0).tolist(), strict=True))

    def __str__(self) -> str:
        rows = [["signal", "5 %", "median", "95 %", "worst", "within 3 std", "all runs"]]
        for name, coverage in zip(self.signals, self.coverage.mean(0), strict=True):
            errors = [
                format_quantity(self.percentile(percent)[name], self.units.get(name, "")) for percent in PERCENTILES
            ]
            share = "-"
            if not np.isnan(coverage):
                share = f"{coverage:.1%}"
            rows.append([name, *errors, share, format_quantity(self.rms[name], self.units.get(name, ""))])
        lines = [
            f"RMS error after {format_quantity(self.settle, 's')} in {len(self.runs)} simulated runs:",
            *aligned(rows),
        ]
        if self.warnings:
            number, messages = next(iter(self.warnings.items()))
            lines.append(f"{len(self.warnings)} runs gave a warning. Run {number}: {messages[0]}")
        return "\n".join(lines + [f"Run {number} failed: {message}" for number, message in self.failures.items()])

    def to_pandas(self) -> Any:
        """Give a data frame of the errors, indexed by run."""
        return data_frame({name: self[name] for name in self.signals}, "run", self.runs)

    def plot(self) -> "Figure":
        """Draw percentiles of each signal's error over time."""
        from swdae.report.plots import plot_study

        return plot_study(self)
