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
    means
        The columns of the means over each period that were probed, like ``mean(i(L1))``, and of their deviations.
    """

    parts: Parts = field(default_factory=lambda: Parts({}))
    comparison: Mapping[str, Comparison] = field(default_factory=dict)
    start: str = "free"
    notes: tuple[str, ...] = ()
    means: Mapping[str, Array] = field(default_factory=dict)

    def _columns(self) -> dict[str, Array]:
        return super()._columns() | dict(self.means)
