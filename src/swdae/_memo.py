"""A cache of bounded size."""

from collections.abc import Callable
from typing import TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_MOST_KEPT = 4096


def remember(store: dict[_Key, _Value], key: _Key, build: Callable[[_Key], _Value], most: int = _MOST_KEPT) -> _Value:
    """Give `store[key]`, building it if need be. The oldest entry makes room."""
    if key not in store:
        value = build(key)
        if len(store) >= most:
            del store[next(iter(store))]
        store[key] = value
    return store[key]
