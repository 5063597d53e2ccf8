"""Array types, and the checks that turn users' numbers into arrays."""

import copyreg
from collections.abc import Sequence
from types import MappingProxyType
from typing import Any, Protocol, SupportsFloat, TypeVar

import numpy as np
from numpy.typing import NDArray

from swdae._errors import SwdaeError

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
EPS = float(np.finfo(float).eps)
GOLDEN = (5**0.5 - 1) / 2
"""Multiples of this spread evenly modulo 1, so that times taken by them fall on every phase of any period."""


class Tabular(Protocol):
    """An array, or what NumPy makes one of, such as a data frame."""

    def __array__(self) -> np.ndarray: ...


_Entry = SupportsFloat | Tabular | None
Row = _Entry | Sequence[_Entry | Sequence[_Entry]]
Numbers = SupportsFloat | Tabular | Sequence[Row]
"""What `real_array` takes: a number, lists of numbers, an array or a data frame. Fractions count as numbers."""
Times = Numbers
"""A vector of times."""

_A = TypeVar("_A", bound=NDArray[Any])


def frozen(array: _A) -> _A:
    """Make an array that we own read-only."""
    array.flags.writeable = False
    return array


def zero_filled(vector: Array, length: int) -> Array:
    """Append zeros. NumPy's `pad` takes thirty times as long."""
    return np.concatenate([vector, np.zeros(length - len(vector))])


def freeze_fields(instance: object, **values: object) -> None:
    """Set fields of a frozen dataclass, then make all its arrays read-only."""
    vars(instance).update(values)
    for value in vars(instance).values():
        if isinstance(value, np.ndarray):
            frozen(value)


def real_array(value: Any, name: str, *, missing: bool = False) -> Array:
    """Convert to floats, without a copy where possible. With `missing`, NaN is allowed."""
    try:
        if np.ma.isMaskedArray(value):
            given = np.ma.filled(value.astype(float), np.nan)
        else:
            given = np.asarray(value)
        if given.dtype.kind in "cSUMm":
            raise TypeError
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise SwdaeError(f"{name} must hold real numbers, in rows of equal length.") from None
    with np.errstate(all="ignore"):
        if np.isfinite(array.sum()):  # the usual case, which needs no flag for each entry
            return array
    bad = np.isinf(array)
    if not missing:
        bad |= np.isnan(array)
    if bad.any():
        index = [int(i) for i in np.argwhere(bad)[0]]
        raise SwdaeError(
            f"{name}{index or ''} is {array[tuple(index)]}; it must be a finite number.".replace("nan;", "NaN;")
        )
    return array


def real_number(value: object, name: str) -> float:
    """Convert to one finite float."""
    array = real_array(value, name)
    if array.size != 1:
        raise SwdaeError(f"{name} must be one number, but has shape {array.shape}.")
    return float(array.item())


def whole_number(value: object, name: str, least: int) -> int:
    """Check for an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise SwdaeError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _rebuilt_proxy(mapping: dict[Any, Any]) -> MappingProxyType[Any, Any]:
    return MappingProxyType(mapping)


# Results hold their mappings read-only, and pickle has no rule of its own for those.
copyreg.pickle(MappingProxyType, lambda proxy: (_rebuilt_proxy, (dict(proxy),)))
