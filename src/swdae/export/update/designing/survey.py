"""The board's steady states across the range of the duty, and at other loads than the stated one."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._names import find_name
from swdae.accuracy.operating_point import OperatingPoint, repeating_gates
from swdae.export.update.designing.timing import Timing
from swdae.jobs.firmware.working import Working, triggers_at
from swdae.jobs.settings import movements_in
from swdae.model.schedules.switching import Switching

_CELLS = 24
"""Across the duty. A gain is constant within one, which costs a percent or so of accuracy."""
_CLEAR_OF_THE_ENDS = 0.01
_RUNAWAY = 4.0
"""Another load that makes a state this many times as large as the stated one does has lost control of the converter."""


class Cell(NamedTuple):
    """The duties, or means of the duties, from `low` to `high`."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True, eq=False)
class Survey:
    """`working` is the board at its `stated` duties."""

    working: Working
    timing: Timing
    stated: Array

    def cells(self, by_stretch: bool) -> list[Cell]:
        """Cut the range evenly, or so that no cell has two orders of the events."""
        if not self.timing.duties:
            return [Cell(0.0, 1.0)]
        spans = [(0.0, 1.0)]
        if by_stretch:
            spans = [(stretch.low, stretch.high) for stretch in self.timing.stretches]
        borders = [np.linspace(low, high, 1 + max(1, round(_CELLS * (high - low)))).tolist() for low, high in spans]
        return [Cell(*pair) for each in borders for pair in pairwise(each)]

    def duties_at(self, level: float) -> list[Array]:
        """Give duties with this mean that differ as the stated ones do, in each of their rotations."""
        if not self.timing.duties:
            return [self.stated]
        spread = self.stated - self.stated.mean()
        room = min(level, 1 - level) * (1 - _CLEAR_OF_THE_ENDS)
        spread *= min(1.0, room / max(np.abs(spread).max(), room, _CLEAR_OF_THE_ENDS))
        turns = range(1)
        if np.ptp(spread) > _CLEAR_OF_THE_ENDS:
            turns = range(len(spread))
        return [level + np.roll(spread, turn) for turn in turns]

    def pattern(self, duties: Array) -> Switching:
        """Give the gates at these duties, with dead time."""
        if not self.timing.gates:
            return self.working.gates
        return self.timing.modulator.pattern(duties)

    @cached_property
    def loads(self) -> list[Array]:
        """First guesses whose unknowns are as stated, and then off by as much as they may move."""
        state, augmented = self.working.point.state, self.working.augmented
        moves = np.zeros(len(state))
        for name, movement in movements_in(self.working.board.settings.unknown).items():
            if movement:
                moves[augmented.system.states.index(find_name(name, augmented.unknowns) or name)] = movement[0]
        if not moves.any():
            return [state]
        return [state, state + moves, state - moves]

    def at(self, duties: Array, guess: Array) -> Working:
        """Give the board at work with these duties, and with the unknowns of this guess."""
        own, gates = self.working, self.pattern(duties)
        point = OperatingPoint.find(own.augmented, repeating_gates(gates), own.point.inputs, guess)
        phases = np.sort(self.timing.triggers @ np.append(1.0, duties) % 1)
        if self.timing.moving:
            phases = triggers_at(own.board, point, gates)
        return replace(own, gates=gates, point=point, phases=phases)

    def in_cell(self, cell: Cell) -> list[tuple[Array, Working]]:
        """Give duties in the middle of a cell, each with the board at the stated load and at others that it holds."""
        found = []
        for duties in self.duties_at(cell.middle):
            stated, *others = (self.at(duties, guess) for guess in self.loads)
            limit = _RUNAWAY * np.maximum(stated.sizes, self.working.sizes)
            held = [each for each in others if each.point.is_settled and (each.sizes <= limit).all()]
            found += [(duties, each) for each in (stated, *held)]
        return found
