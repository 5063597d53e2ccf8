"""A part that may be broken, and what may be wrong with it."""

from dataclasses import dataclass
from typing import Literal

from swdae._quantities import format_quantity

Fault = Literal["low", "high", "open", "shorted"]


@dataclass(frozen=True)
class Suspect:
    """One fault that would explain a capture.

    Attributes
    ----------
    part
        The element's name.
    fault
        Its value is far too "low" or "high", or it is "open" or "shorted".
    value, stated
        The fitted value and the netlist's, in `unit`. None if the part is open or shorted.
    began
        The time at which the fault began, or None if it was there from the first sample.
    evidence
        The log-likelihood that it gains over a sound board.
    adopted
        Whether the estimate was made with this fault.
    quantity
        The name of the value if it is not the element's own, like "C1.Rser".
    """

    part: str
    fault: Fault
    value: float | None = None
    stated: float | None = None
    unit: str = ""
    began: float | None = None
    evidence: float = 0.0
    adopted: bool = False
    quantity: str = ""

    def __str__(self) -> str:
        what = f"{self.part} is {self.fault}"
        if self.value is not None and self.stated is not None:
            found, stated = (format_quantity(each, self.unit, 3) for each in (self.value, self.stated))
            what = f"{self.quantity or self.part} is {found} instead of {stated}"
        if self.began is None:
            return f"{what}, from the start of the capture"
        return f"{what}, from t = {format_quantity(self.began, 's', 5)}"
