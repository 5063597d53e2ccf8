"""All modes of a circuit as one sparse linear system, in which a mode only picks each switch's law.

The unknowns a are the node voltages and a current for every branch. With v = [z, u, u'] they solve

    M(mode) a = feed v + drops(mode),    z' = rates a,    x = V z + F u,    y = probes a.

Each entry of M is ±1 or one part's value. So no small conductance is ever added to a large one and lost.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swdae._arrays import Array, Integers

Flags = NDArray[np.bool_]

_MOST_DENSE = 60
"""Up to this many unknowns, the overhead of a sparse matrix costs more than its zeros."""


class Entries(NamedTuple):
    """A sparse matrix's places, column by column. Each has one value for its switch open, and one for closed."""

    rows: Integers
    columns: Integers
    switch: Integers
    """Whose law the entry is part of. An entry that never changes names any switch."""
    if_open: Array
    if_closed: Array

    def values(self, closed: Flags) -> Array:
        return np.where(closed[self.switch], self.if_closed, self.if_open)


class Guards(NamedTuple):
    """The guards of the switches that the state operates, as rows on a with a constant in the last column."""

    switch: Integers
    if_open: Array
    if_closed: Array


class Constraints(NamedTuple):
    """What loops of capacitors and cuts of inductors impose in every mode."""

    V: Array
    F: Array
    P: Array
    """z(t⁺) = P x(t⁻)."""
    impulse: Array
    """The impulse in a, from x(t⁺) − x(t⁻)."""


class Fluxes(NamedTuple):
    """Perfectly coupled windings share one flux, and how they share the current depends on the mode."""

    P: Array
    """z = P x, with each flux as the current of one winding."""
    states: Array
    """x = states a."""


@dataclass(frozen=True, eq=False)
class Tableau:
    """The structure that a circuit's modes share."""

    entries: Entries
    feed: Array
    drop_rows: Integers
    drops: Array
    """What each closed switch adds to its row, as a multiple of the input numbered `unit`."""
    unit: int
    rates: Array
    probes: Array
    guards: Guards
    constraints: Constraints | None
    """None means that z is x."""
    weight: Array
    """In z × weight, each entry's square is an energy."""
    closed_in: Callable[[Hashable], Flags | None]
    """Gives the closed switches of a mode, or None if its shorts or opens change the structure."""
    fluxes: Fluxes | None = None

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.feed)

    @property
    def order(self) -> int:
        return len(self.weight)

    @property
    def is_large(self) -> bool:
        return self.size > _MOST_DENSE

    @cached_property
    def column_starts(self) -> Integers:
        return np.searchsorted(self.entries.columns, np.arange(self.size + 1))

    @cached_property
    def readout(self) -> Any:
        """The rows of `rates`, then of `probes`, in the form that is quickest to multiply by."""
        rows = np.vstack([self.rates, self.probes])
        if not self.is_large:
            return rows
        import scipy.sparse

        return scipy.sparse.csr_array(rows)

    def matrix(self, closed: Flags) -> Any:
        """Give M, as a dense array if it is small."""
        values = self.entries.values(closed)
        if self.is_large:
            import scipy.sparse

            return scipy.sparse.csc_array((values, self.entries.rows, self.column_starts), (self.size, self.size))
        matrix = np.zeros((self.size, self.size))
        matrix[self.entries.rows, self.entries.columns] = values
        return matrix

    def right_side(self, closed: Flags) -> Array:
        """Give what multiplies v."""
        if not self.drops.any():
            return self.feed
        side = self.feed.copy()
        side[self.drop_rows, self.order + self.unit] = self.drops * closed[: len(self.drops)]
        return side
