"""A cache of bounded size."""

from collections.abc import Callable
from typing import TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_MOST_KEPT, _LEAST_KEPT = 4096, 8
"""Entries. The first holds every mode of a twelve-cell converter, and the second those around one event."""
_MOST_NUMBERS = 2**24
"""128 MB."""


def most_kept(numbers: int) -> int:
    """Say how many entries of so many numbers a cache may hold."""
    return max(_LEAST_KEPT, min(_MOST_KEPT, _MOST_NUMBERS // max(numbers, 1)))


def remember(store: dict[_Key, _Value], key: _Key, build: Callable[[_Key], _Value], most: int = _MOST_KEPT) -> _Value:
    """Give `store[key]`, building it if need be. The oldest entry makes room."""
    if key not in store:
        value = build(key)
        if len(store) >= most:
            del store[next(iter(store))]
        store[key] = value
    return store[key]
