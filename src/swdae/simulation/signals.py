"""What trajectories and estimates have in common: named signals over time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from swdae._arrays import Array, freeze_fields
from swdae._errors import SwdaeError, unknown
from swdae.model.system import SwitchedSystem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Signals:
    """States, of shape (samples, n), and outputs, of shape (samples, p). Index by name to get one signal."""

    system: SwitchedSystem
    time: Array
    states: Array
    outputs: Array

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.time)} samples of {', '.join(self._columns())})"

    def __getitem__(self, name: str) -> Array:
        columns = self._columns()
        if name not in columns:
            raise unknown("signal", name, columns)
        return columns[name]

    def _columns(self) -> dict[str, Array]:
        return self._named(self.states, self.outputs)

    def _named(self, states: Array, outputs: Array) -> dict[str, Array]:
        """An output that has a state's name is that state."""
        columns = dict(zip(self.system.states, states.T, strict=True))
        return columns | {
            name: y for name, y in zip(self.system.outputs, outputs.T, strict=True) if name not in columns
        }

    def to_pandas(self) -> Any:
        """Give a data frame with a column for each signal, indexed by time."""
        return data_frame(self._columns(), "time", self.time)

    def plot(self, *names: str, truth: "Signals | None" = None) -> "Figure":
        """Draw the named signals, or all states, with impulses as arrows and `truth` behind them."""
        from swdae.report.plots import plot_signals

        return plot_signals(self, names or self.system.states, truth)


def data_frame(columns: dict[str, Array], name: str, index: np.ndarray) -> Any:
    """Make a pandas data frame, if pandas is there."""
    try:
        import pandas
    except ImportError:
        raise SwdaeError("to_pandas needs pandas. Install it with: pip install pandas") from None
    return pandas.DataFrame(columns, index=pandas.Index(index, name=name))


def check_finite(time: Array, states: Array) -> None:
    """Refuse a run that overflowed. Once that happens it stays so, and the last row shows it."""
    if not np.isfinite(states[-1]).all():
        row = int(np.argmin(np.isfinite(states).all(1)))
        raise SwdaeError(
            f"The state overflows at t = {time[row]:.9g}. Check the signs in the model and the unit of time."
        )


def columns_of(signals: Signals) -> dict[str, Array]:
    """Give a result's signals by name, as its table lists them."""
    return signals._columns()  # noqa: SLF001
