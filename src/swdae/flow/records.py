"""Records: named numbers that Python and kernels both read and change in place.

A class lists the fields, each an `int` or a `float`. It is never instantiated, but stands for a NumPy record type.
"""

from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

Fields = TypeVar("Fields")
Table = np.ndarray
"""An array of records. A kernel reads ``table[k].name``, and Python also a whole column as ``table["name"]``."""

_NUMBERS = {int: np.int64, float: np.float64}


class _Alone(np.void):
    """A record that is alone in its table."""

    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.names or ()):
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    @cached_property
    def data(self) -> memoryview:
        """Numba asks for this in every call. Making it anew would double the time of a live sample."""
        return storage(self).data


@cache  # Numba recognises a record type quickly only if it is the same object each time
def _dtype(fields: type, scalar: type[np.void]) -> np.dtype:
    columns = [(name, _NUMBERS[kind]) for name, kind in fields.__annotations__.items()]
    return np.dtype((scalar, np.dtype(columns, align=True)))


def new_table(fields: type, *shape: int) -> Table:
    """Give an array of records, all zero."""
    return np.zeros(shape, _dtype(fields, np.record))


def new_record(fields: type[Fields], **values: float) -> Fields:
    """Give one record. The fields that are left out are zero."""
    table = np.zeros(1, _dtype(fields, _Alone))
    for name, value in values.items():
        table[name] = value
    record: Fields = table[0]
    return record


def storage(record: Any) -> Table:
    """Give the table of one row that holds a record. Through it a record is copied, or read with less overhead."""
    table: Table = record.base
    return table
