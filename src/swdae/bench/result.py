"""The result of `estimate_capture`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from swdae._arrays import Array
from swdae.bench.comparison import Comparison
from swdae.fitting.parts import Parts
from swdae.observers.result import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class CaptureEstimate(Estimate):
    """An `Estimate` of a capture. Its outputs are the circuit's own, with the probes' gains and offsets taken out.

    Attributes
    ----------
    parts
        Each value by name, with `stated`, `value`, `std`, `determined` and `outside`. Printing it gives a table.
    comparison
        The score of each withheld signal, with `rms`, `bias`, `noise`, `coverage` and `median_std`.
    start
        "steady", "rest" or "free".
    notes
        What was taken as exact, how the start was chosen, and what was done about the scope's faults.
    mean_names, means, mean_std
        The means over each period that were probed, like ``mean(i(L1))``, with a column for each and its deviations.
    """

    parts: Parts = field(default_factory=lambda: Parts({}))
    comparison: Mapping[str, Comparison] = field(default_factory=dict)
    start: str = "free"
    notes: tuple[str, ...] = ()
    mean_names: tuple[str, ...] = ()
    means: Array | None = None
    mean_std: Array | None = None

    def _columns(self) -> dict[str, Array]:
        columns = super()._columns()
        if self.means is None or self.mean_std is None:
            return columns
        columns |= dict(zip(self.mean_names, self.means.T, strict=True))
        return columns | {f"std({name})": std for name, std in zip(self.mean_names, self.mean_std.T, strict=True)}
