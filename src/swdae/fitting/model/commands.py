"""What firmware sets in each period, and the terms in which the edges of a timer are linear.

Each command c has a share f = c / unit, or unit / c for a frequency. The period is P = P₀ (p₀ + p·f). An edge lies a
share of the period after its start, or a time after it, so its phase is (a₀ + a·f) + (b₀ + b·f) P₀ / P.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array


class Command(NamedTuple):
    """A value that firmware sets. It moves edges, or the `levels` of some sources: each an offset and a slope."""

    name: str
    column: str
    stated: float
    is_duty: bool
    levels: dict[str, tuple[float, float]]

    @property
    def option(self) -> str:
        """The option that named it, for a message."""
        return f"--{'duty' if self.is_duty else 'command'} {self.name}"


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms are [1; f], and then [1; f] P₀ / P if the period moves. `stretch` is [p₀; p]."""

    units: Array
    inverse: np.ndarray
    stretch: Array

    @property
    def period_moves(self) -> bool:
        return bool(self.stretch[1:].any())

    @property
    def count(self) -> int:
        return len(self.stretch) * (1 + self.period_moves)

    def shares(self, commands: Array) -> Array:
        """Give f for rows of commands."""
        with np.errstate(divide="ignore"):
            return np.where(self.inverse, self.units / commands, commands / self.units)

    def commands(self, shares: Array) -> Array:
        """Undo `shares`."""
        with np.errstate(divide="ignore"):
            return np.where(self.inverse, self.units / shares, shares * self.units)

    def lengths(self, commands: Array) -> Array:
        """Give P / P₀ for rows of commands."""
        return np.asarray(self.stretch[0] + self.shares(commands) @ self.stretch[1:])

    def at(self, commands: Array) -> Array:
        """Give the terms for rows of commands."""
        terms = np.insert(self.shares(commands), 0, 1.0, axis=-1)
        if not self.period_moves:
            return terms
        return np.concatenate([terms, terms / self.lengths(commands)[..., None]], axis=-1)

    def fixed(self, phase: float, keeps_its_time: bool) -> Array:
        """Give the line of an instant at this phase of the stated period. In another it keeps its time or its phase."""
        return phase * np.eye(self.count)[len(self.stretch) * (keeps_its_time and self.period_moves)]
