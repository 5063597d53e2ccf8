"""A board's PWM: its period, its gates as its commands move them, and its triggers."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._names import find_name, match_name
from swdae.circuits.circuit import network_of
from swdae.circuits.gates.braces import names_in_braces
from swdae.fitting.model.commands import Command
from swdae.fitting.model.modulator import Modulator
from swdae.jobs.board import Board
from swdae.jobs.levels import levels_set_by
from swdae.jobs.settings import pairs_in
from swdae.model.schedules.sampling import Sampling
from swdae.model.schedules.switching import Switching
from swdae.spice.elements import Netlist

_SAME_LINE = 1e-5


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


def commands_of(board: Board) -> list[Command]:
    """Give the duties and then the other commands, spelled as the netlist or the gates spell them."""
    model, settings = board.model, board.settings
    if not settings.commands:
        return []
    if not isinstance(model.source, Netlist):
        raise SwdaeError(
            "A model of matrices has no gates for --duty or --command. Give its schedule with --switching."
        )
    in_braces = names_in_braces({**model.own_gates, **pairs_in(settings.gates)})
    known = [*model.source.parameters, *(name for name in in_braces if not find_name(name, model.source.parameters))]
    numbers = {name.lower(): value for name, value in {**model.source.parameter_values, **model.values.model}.items()}
    commands = []
    for given, column in settings.commands.items():
        is_duty = given in pairs_in(settings.duty)
        levels = {} if is_duty else levels_set_by(model, given)
        if levels and not find_name(given, known):
            (name,) = levels
            stated = model.input_levels().get(name, 0.0)
        else:
            name = match_name(given, known, ".param or name in a gate's braces", "--duty" if is_duty else "--command")
            if name.lower() not in numbers:
                raise SwdaeError(f"--command {name}: give its usual value, with --set {name}=VALUE.")
            stated = numbers[name.lower()]
        commands.append(Command(name, column, stated, is_duty, levels))
    return commands


def modulator_of(board: Board, checked: Iterable[Array] = ()) -> Modulator:
    """Find how the commands move the edges, by reading the netlist at a few values. The `checked` ones must agree."""
    model, commands = board.model, commands_of(board)
    reading, circuit = model.reading, model.circuit
    if reading is None or circuit is None:
        raise SwdaeError("A command needs a netlist that can be read anew. Give its path, or what read_netlist gave.")
    reading.require_unchanged()

    def gates_at(values: Array) -> Switching:
        named = zip(commands, values.tolist(), strict=True)
        known = {each.name: value for each, value in named if each.name not in each.levels}
        timed = replace(model, dead_time=0.0).with_values(known)
        assert timed.circuit is not None
        return timed.circuit.switching()

    network = network_of(circuit)
    modulator = Modulator.of(gates_at, commands, list(network.prepare().gate_of))
    for values in checked:
        modulator.require_true(gates_at, values)
    return modulator.with_dead_time(network.late_switches, model.dead_time)


def trigger_lines(modulator: Modulator, sampling: Sampling) -> Array:
    """Give the phase of each trigger that is not passed with the commands, as a row on their terms."""
    lines = np.reshape(
        [modulator.terms.fixed(each, sampling.timed) for each in sampling.phases], (-1, modulator.terms.count)
    )
    if sampling.middles:
        lines = np.vstack([lines, _middles(modulator)])
    typical = np.array([0.5 if each.is_duty else each.stated for each in modulator.commands])
    return np.asarray(lines[np.argsort(lines @ modulator.terms.at(typical) % 1)])


def _middles(modulator: Modulator) -> Array:
    """Give the lines of the segments' middles, which must be the same ones at every duty."""
    terms, random = modulator.terms, np.random.default_rng(0)
    low, high = np.reshape([(0.02, 0.98) if each.is_duty else (0.8, 1.2) for each in modulator.commands], (-1, 2)).T
    shares = random.uniform(low, high, (32, len(low)))
    close = terms.commands(shares[0] + 1e-3 * random.uniform(-1, 1, (2 * terms.count, len(low))))
    near, everywhere = modulator.middles(close), modulator.middles(terms.commands(shares))
    if near is not None and everywhere is not None:
        unwrapped = near[0] + (near - near[0] + 0.5) % 1 - 0.5
        lines = np.round(np.linalg.lstsq(terms.at(close), unwrapped, rcond=1e-10)[0].T, 7)
        expected = terms.at(terms.commands(shares)) @ lines.T
        gaps = (expected[:, :, None] - everywhere[:, None] + 0.5) % 1 - 0.5
        if np.abs(gaps).min(2).max() < _SAME_LINE:
            return lines
    raise SwdaeError(
        "--sample middles: the segments change their order with the commands, so the samples would change their "
        "meaning. Give fixed phases, or --sample moving:N and pass each period's phases to the update."
    )
