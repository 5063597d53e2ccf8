"""The error and the warning that users meet."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe

_PACKAGE = str(Path(__file__).parent)
_LISTED: ContextVar[list[str] | None] = ContextVar("listed", default=None)
_MUTED = ContextVar("muted", default=False)


class SwdaeError(ValueError):
    """Bad input. The message gives the cause and the place."""


class ChatteringError(SwdaeError):
    """A run cannot go on, as no state of the `switches` that the circuit itself operates will hold."""

    def __init__(self, message: str, switches: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.switches = tuple(switches)


class SlidingError(ChatteringError):
    """Chattering in which each state holds for a moment, and the switches change ever faster."""


class NoOperatingPointError(SwdaeError):
    """A run cannot start, as no state of the switches gives an operating point."""


class SwdaeWarning(UserWarning):
    """A result was computed, but it rests on an assumption, or some of it should not be trusted."""


def warn(message: str) -> None:
    """Issue a `SwdaeWarning` that points at the caller's own code."""
    if _MUTED.get():
        return
    if (listed := _LISTED.get()) is not None and message not in listed:
        listed.append(message)
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SwdaeWarning, stacklevel=level)


@contextmanager
def listed_warnings() -> Iterator[list[str]]:
    """Keep a list of the warnings that are issued, each once. An inner block shares the list of an outer one."""
    listed = _LISTED.get()
    if listed is None:
        listed = []
    token = _LISTED.set(listed)
    try:
        yield listed
    finally:
        _LISTED.reset(token)


@contextmanager
def muted_warnings() -> Iterator[None]:
    """Issue no warnings, as in a trial whose result the user does not get."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def listing(names: Iterable[object], most: int = 20) -> str:
    """Join names with commas, cutting a long list short."""
    words = [str(name) for name in names]
    if not words:
        return "none"
    shown = ", ".join(words[:most])
    if len(words) > most:
        return f"{shown} and {len(words) - most} more"
    return shown


def at_place(place: str, message: str) -> str:
    """Put the place before a message, if there is one."""
    if not place:
        return message
    return f"{place}: {message}"


def unknown(kind: str, name: object, known: Iterable[object], place: str = "") -> SwdaeError:
    """Make the error for a name that does not exist, listing those that do."""
    words = [str(word) for word in known]
    message = f"unknown {kind} {str(name)!r}. Known: {listing(words)}."
    if close := difflib.get_close_matches(str(name), words, n=1):
        message += f" Did you mean {close[0]!r}?"
    return SwdaeError(at_place(place, message))
