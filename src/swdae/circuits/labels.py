"""The names of a circuit's modes."""

from collections.abc import Sequence


def label(closed: Sequence[str]) -> str:
    """Name a mode by its closed switches."""
    return " ".join(closed) or "none"
