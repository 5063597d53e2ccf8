"""A board's PWM: its period, its gates as its duties move them, and its triggers."""

from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._names import find_name, match_name
from swdae.circuits.circuit import network_of
from swdae.circuits.gates.braces import names_in_braces
from swdae.fitting.model.modulator import Modulator
from swdae.jobs.board import Board
from swdae.jobs.settings import pairs_in
from swdae.model.schedules.switching import Switching
from swdae.spice.elements import Netlist


def own_gates(board: Board, step: float | None = None) -> Switching:
    """Give the model's repeating pattern. If nothing switches, the period is `step`, or else the .tran line's."""
    model = board.model
    gates = model.own_switching(None) or Switching(list(board.system.modes), [1.0], periodic=True)
    if not gates.periodic:
        raise SwdaeError(
            f"{model.name}: the switching does not repeat, so there is no period for the triggers. Give the gates of "
            "one operating point, like --gate 'S1=PWM(10u 0.5)'."
        )
    if len(set(gates.modes[gates.lead :])) > 1:
        return gates
    if step is None and isinstance(model.source, Netlist):
        step = float(model.source.transient.step)
    if step is None and model.own_switching(None):
        step = gates.period
    if not step:
        raise SwdaeError(
            f"{model.name}: nothing switches, so there is no period for the triggers. Give the time between samples "
            "as the step of a .tran line, or as a periodic schedule of one mode."
        )
    return Switching(gates.modes[-1:], [step], periodic=True)


def duty_names(board: Board) -> list[str]:
    """Spell the duties as the netlist or the gates do."""
    model, given = board.model, list(pairs_in(board.settings.duty))
    if not given:
        return []
    if not isinstance(model.source, Netlist):
        raise SwdaeError("--duty: a model of matrices has no gates. Give its schedule with --switching.")
    in_braces = names_in_braces({**model.own_gates, **pairs_in(board.settings.gates)})
    known = [*model.source.parameters, *(name for name in in_braces if not find_name(name, model.source.parameters))]
    return [match_name(name, known, ".param or name in a gate's braces", "--duty") for name in given]


def stated_duties(board: Board) -> Array:
    """Give the duties of the model's own operating point."""
    assert isinstance(board.model.source, Netlist) or not board.settings.duty
    numbers = {**getattr(board.model.source, "parameter_values", {}), **board.model.values.model}
    lowered = {name.lower(): value for name, value in numbers.items()}
    return np.array([lowered[name.lower()] for name in duty_names(board)])


def modulator_of(board: Board) -> Modulator:
    """Find how the duties move the edges, by reading the netlist at a few values of them."""
    model, names = board.model, duty_names(board)
    reading, circuit = model.reading, model.circuit
    if reading is None or circuit is None:
        raise SwdaeError("--duty needs a netlist that can be read anew. Give its path, or what read_netlist gave.")
    reading.require_unchanged()

    def gates_at(duties: Array) -> Switching:
        timed = replace(model, dead_time=0.0).with_values(dict(zip(names, duties.tolist(), strict=True)))
        assert timed.circuit is not None
        return timed.circuit.switching()

    network = network_of(circuit)
    modulator = Modulator.of(gates_at, names, list(network.prepare().gate_of))
    return modulator.with_dead_time(network.late_switches, model.dead_time)
