"""The result of `estimate_capture`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from swdae._arrays import Array
from swdae.accuracy.demands import Need
from swdae.fitting.faults.suspects import Suspect
from swdae.fitting.uncertainty.parts import Parts
from swdae.jobs.estimating.account.comparison import Comparison
from swdae.jobs.estimating.account.trust import Certainty, Trust
from swdae.observers.result import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class CaptureEstimate(Estimate):
    """An `Estimate` of a capture. Its outputs are the circuit's own, with the probes' gains and offsets taken out.

    Attributes
    ----------
    trust, reasons
        "good", "doubt" or "bad", and all that speaks against the estimate, the gravest first.
    judged, needs
        The signals that the verdict is on, and each need with its `signal`, `limit`, `error` and whether it is `met`.
    rests_on
        For each signal, the stated values that it depends on and that the capture cannot test, the worst first.
    suspects
        The single faults that would explain the capture, the likeliest first. Each has `part`, and prints as words.
    certainty
        For each state and judged signal: the RMS of its `signal`, its `bar` and its `bar_alone`, the share that the
        capture `added`, and its own `trust`.
    parts
        Each value by name, with `stated`, `value`, `std`, `determined` and `outside`. Printing it gives a table.
    comparison
        The score of each withheld signal, with `rms`, `rms_alone`, `bias`, `noise`, `coverage` and `rms_std`.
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
    trust: Trust = "doubt"
    reasons: tuple[str, ...] = ()
    suspects: tuple[Suspect, ...] = ()
    certainty: Mapping[str, Certainty] = field(default_factory=dict)
    rests_on: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    judged: tuple[str, ...] = ()
    needs: tuple[Need, ...] = ()

    @property
    def passes(self) -> bool:
        """Whether every need is met, by an estimate that is not bad. The command then exits with 0."""
        return all(need.met and self.trust != "bad" for need in self.needs)

    def _columns(self) -> dict[str, Array]:
        columns = super()._columns()
        if self.means is None or self.mean_std is None:
            return columns
        columns |= dict(zip(self.mean_names, self.means.T, strict=True))
        return columns | {f"std({name})": std for name, std in zip(self.mean_names, self.mean_std.T, strict=True)}
