"""The board at each value of a sweep, and what is judged of it."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from swdae._errors import SwdaeError
from swdae.circuits.circuit import network_of
from swdae.jobs.board import Board
from swdae.jobs.checking.question import CheckRequest
from swdae.jobs.settings import Settings
from swdae.jobs.sweeping.variation import Variation
from swdae.jobs.user_model import UserModel
from swdae.jobs.verdicts import operation_of
from swdae.model.system import SwitchedSystem
from swdae.spice.elements import Netlist
from swdae.studies.sweep_axis import Axis
from swdae.studies.sweep_point import SweptModel

_SEALING = 10**6
"""A factor on ROFF that leaves no leakage to speak of, but keeps the equations' structure."""
_TRIES = 5
"""Values spread over the range, of which one should give a model."""


@dataclass(frozen=True, eq=False)
class Boards:
    """All that is the same at every value. The `variation` holds the gates, so the `settings` do not."""

    variation: Variation
    settings: Settings
    question: CheckRequest
    recent: deque[tuple[Any, SwitchedSystem]] = field(default_factory=lambda: deque(maxlen=3))
    """The last systems made: enough for the stated, the ideal and the sealed one."""

    def at(self, value: float) -> Board:
        """Give the board at a value."""
        return self.question.board(self.variation.model(value), self.settings)

    def typical(self, axis: Axis) -> Board:
        """Give the board near the middle of the range, and issue its notices."""
        middle = axis.value(0.5)
        for value in [middle, *axis.grid(_TRIES)]:
            with suppress(SwdaeError):
                return self.at(value)
        return self.at(middle)

    def stated(self, value: float) -> SweptModel:
        """Give what is judged at a value."""
        return self._operation(self.variation.model(value))

    def ideal(self, value: float) -> SweptModel:
        """Give the same with ideal switches."""
        return self._operation(replace(self.variation.model(value), ideal=True))

    def sealed(self, value: float) -> SweptModel:
        """Give the same with switches that keep their RON, but do not leak."""
        model = self.variation.model(value)
        assert isinstance(model.source, Netlist)
        return self._operation(replace(model, source=_sealed(model.source)))

    def _operation(self, model: UserModel) -> SweptModel:
        board = replace(self.question, need=None).board(model, self.settings)
        equations = _equations_of(board.model)
        system = next((system for known, system in self.recent if equations is not None and equations == known), None)
        operation, _ = operation_of(board, board.settings.switching, self.question.stop, system)
        if system is None:
            self.recent.appendleft((equations, operation.system))
        return operation


def _equations_of(model: UserModel) -> Any:
    """Give all that a circuit's matrices depend on, or None. Values that only move edges can share their reductions."""
    if model.circuit is None:
        return None
    network = network_of(model.circuit)
    netlist = network.fit().netlist
    if any(element.law for element in netlist.elements):
        return None
    elements = [(vars(each) | {"waveform": None}, each.is_input) for each in netlist.elements]
    levels = [each.waveform.source for each in netlist.of("V") if isinstance(each.waveform.source, float)]
    return model.ideal, elements, levels, netlist.mutual, list(network.prepare().gate_of)


def _sealed(netlist: Netlist) -> Netlist:
    elements = list(netlist.elements)
    for k, element in enumerate(elements):
        if element.kind == "S" and element.switch.off:
            elements[k] = replace(element, switch=replace(element.switch, off=element.switch.off * _SEALING))
    return replace(netlist, elements=tuple(elements))
