"""What each precision can hold."""

from typing import Any, NamedTuple

import numpy as np

from swdae._errors import unknown


class Precision(NamedTuple):
    """A C type, and the limits within which the filter keeps its digits."""

    name: str
    c_type: str
    suffix: str
    real: Any
    digits: int
    """That print a value without loss."""
    largest: float
    """Of any value, and the inverse of the smallest noise level. Their squares then stay well within the type."""
    stiffest: float
    """The most time constants in a step. The states' rounding, times this, is still below 1 % or 1e-5."""
    step_error: float
    """The most that one step may be off, relative to the state: some roundings, or ten digits."""

    @property
    def epsilon(self) -> float:
        return float(np.finfo(self.real).eps)


_PRECISIONS = {
    "single": Precision("single", "float", "f", np.float32, 9, 1e15, 2.0**16, 1e-6),
    "double": Precision("double", "double", "", np.float64, 17, 1e100, 2.0**35, 1e-10),
}


def precision_named(name: str) -> Precision:
    """Look a precision up."""
    if not isinstance(name, str) or name not in _PRECISIONS:
        raise unknown("precision", name, _PRECISIONS)
    return _PRECISIONS[name]
