"""The result of a simulation."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers, freeze_fields
from swdae._faces import record_of
from swdae.flow.layout import RESET, Log
from swdae.flow.mode_table import ModeTable
from swdae.model.impulses import Impulses, trusted_impulses
from swdae.model.schedules.switching import Switching, switching_from_codes
from swdae.simulation.signals import Signals

_NO_IMPULSE = 1e-9
"""An impulse below this share of what a jump of the whole state would cause is rounding, and makes no event."""


class EnteredModes(NamedTuple):
    """Event k enters the mode ``labels[codes[k]]``."""

    labels: Sequence[Hashable]
    codes: Integers


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """A row for the start, each switch, each commutation, and each corner of an input that causes an impulse.

    Attributes
    ----------
    before, after
        x(t⁻) and x(t⁺).
    impulses
        Of shape (events, derivative order, n): x[tₖ] = Σⱼ impulses[k, j] δ⁽ʲ⁾ (`eq:impSol`).
    """

    time: Array
    before: Array
    after: Array
    impulses: Array
    _record: EnteredModes

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __repr__(self) -> str:
        return f"Events({len(self.time)} rows of time, modes, before, after, impulses)"

    @cached_property
    def modes(self) -> tuple[Hashable, ...]:
        """The mode after each event."""
        labels, codes = self._record
        return tuple(labels[code] for code in codes.tolist())


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Signals):
    """A solution: its smooth part at the samples, its `events`, and the outputs' `impulses`."""

    events: Events
    impulses: Impulses

    @cached_property
    def switching(self) -> Switching:
        """The modes that the run went through, commutations included, up to its last sample."""
        events = self.events
        return switching_from_codes(events.time, *record_of(events), float(self.time[-1]))


def describe_events(mode_table: ModeTable, log: Log) -> tuple[Events, Impulses]:
    """Work out the impulses of the logged jumps."""
    n, codes = log.before.shape[1], log.mode
    shape = (len(codes), max(1, mode_table.maps.impulse.shape[1]))
    in_state, in_output = np.zeros((*shape, n)), np.zeros((*shape, mode_table.first_guard - n))
    kept = log.kind != RESET
    if log.impulse.shape[1]:
        in_state[:, 0], in_output[:, 0] = np.hsplit(log.impulse, [n])
        kept |= (np.abs(log.impulse) > _NO_IMPULSE * np.abs(log.impulse).max(0, initial=0.0)).any(1)
    for mode in np.flatnonzero(mode_table.has_impulses).tolist() * (not log.impulse.shape[1]):
        rows, impulse_map = np.flatnonzero(codes == mode), mode_table.impulse_map(mode)
        weights, orders = np.tensordot(log.after[rows] - log.before[rows], impulse_map, (1, 1)), len(impulse_map)
        in_state[rows, :orders], in_output[rows, :orders] = weights[..., :n], weights[..., n:]
        if not kept.all():
            rounding = np.tensordot(np.abs(log.after).max(0), np.abs(impulse_map), (0, 1))
            kept[rows] |= (np.abs(weights) > _NO_IMPULSE * rounding).any((1, 2))
    part: slice | np.ndarray = kept
    if kept.all():
        part = slice(None)  # which copies nothing
    events = Events(
        log.time[part],
        log.before[part],
        log.after[part],
        in_state[part],
        EnteredModes(tuple(mode_table.labels), codes[part]),
    )
    return events, trusted_impulses(events.time, in_output[part])
