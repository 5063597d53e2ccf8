"""The names of a circuit's modes. They are written and read here, and are plain strings to users."""

from collections.abc import Collection, Hashable, Sequence
from typing import NewType

from swdae._errors import SwdaeError, unknown
from swdae._names import find_name

ALL_OPEN = "none"

ClosedSwitches = NewType("ClosedSwitches", tuple[str, ...])
"""The switches that are closed in a mode, in the order of its label."""


def label(closed: Sequence[str]) -> str:
    """Name a mode by its closed switches."""
    return " ".join(closed) or ALL_OPEN


def closed_switches(mode: Hashable) -> ClosedSwitches:
    """Read a name that `label` wrote."""
    words = tuple(str(mode).split())
    if words == (ALL_OPEN,):
        return ClosedSwitches(())
    return ClosedSwitches(words)


def read_label(mode: Hashable, switches: Collection[str]) -> ClosedSwitches:
    """Read a name that a user may have typed: some of these `switches` in any case, joined by spaces or plus signs."""
    words = []
    for part in str(mode).split():
        if part in switches:
            words.append(part)
        else:
            words += part.split("+")
    names = [find_name(word, switches) for word in words if word and word.lower() != ALL_OPEN]
    if None in names or not words:
        raise SwdaeError(
            f"{unknown('mode', mode, [ALL_OPEN, *switches])} A circuit's mode lists its closed switches, like 'S1 S4'."
        )
    return ClosedSwitches(tuple(name for name in names if name))
