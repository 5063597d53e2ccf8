"""Records: named numbers that Python and kernels both read and change in place.

A class lists the fields, each an `int` or a `float`. It is never instantiated, but stands for a NumPy record type.
Each record adds about 0.1 µs to a call of a kernel, which a live sample feels, so related numbers share one.
"""

from functools import cache, cached_property
from operator import itemgetter
from typing import Any, TypeVar, cast

import numpy as np

Fields = TypeVar("Fields")
Table = np.ndarray
"""An array of records. A kernel reads ``table[k].name``, and Python also a whole column as ``table["name"]``."""

_NUMBERS = {int: np.int64, float: np.float64}


class _Alone(np.void):  # type: ignore[misc]
    """A record that is alone in its table. A subclass gives each field a property."""

    _fields: type

    @cached_property
    def data(self) -> memoryview:
        """Numba asks for this in every call. Making it anew would double the time of a live sample."""
        return storage(self).data

    def __reduce__(self) -> tuple[Any, ...]:
        return _filled, (self._fields, dict(zip(self._fields.__annotations__, self.item(), strict=True)))

    def __deepcopy__(self, memo: Any) -> Any:
        make, arguments = self.__reduce__()
        return make(*arguments)


@cache  # Numba recognises a record type quickly only if it is the same object each time
def _table_type(fields: type) -> np.dtype:
    columns = [(name, _NUMBERS[kind]) for name, kind in fields.__annotations__.items()]
    return np.dtype((np.record, np.dtype(columns, align=True)))


@cache
def _record_type(fields: type) -> np.dtype:
    properties = {name: _property(name) for name in fields.__annotations__}
    scalar = type(fields.__name__, (_Alone,), {"_fields": fields, **properties})
    return np.dtype((scalar, _table_type(fields)))


def _property(name: str) -> property:
    def assign(record: np.void, value: float) -> None:
        record[name] = value

    return property(itemgetter(name), assign)


def _filled(fields: type, values: dict[str, float]) -> Any:
    table = np.zeros(1, _record_type(fields))
    for name, value in values.items():
        table[name] = value
    return table[0]


def new_table(fields: type, *shape: int) -> Table:
    """Give an array of records, all zero."""
    return np.zeros(shape, _table_type(fields))


def new_record(fields: type[Fields], **values: float) -> Fields:
    """Give one record. The fields that are left out are zero."""
    return cast(Fields, _filled(fields, values))


def storage(record: Any) -> np.ndarray:
    """Give a view of the memory behind a record or a table. It is copied much faster than field by field."""
    if isinstance(record, _Alone):
        record = record.base
    return cast(np.ndarray, record.view(np.uint8))
