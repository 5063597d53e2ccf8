"""One description of a board: its circuit, its PWM, its sensors and when they sample, and what is uncertain."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from swdae._arrays import Array, real_number
from swdae._errors import SwdaeError
from swdae._names import find_name, match_name, mean_name, split_mean
from swdae._quantities import format_quantity
from swdae.circuits.gates.timing import is_specification
from swdae.fitting.model.plant import Plant
from swdae.jobs.levels import levels_set_by
from swdae.jobs.settings import Extent, Settings, by_name, drifts_in, names_in, pairs_in, unknowns_in
from swdae.jobs.user_model import UserModel
from swdae.model.schedules.sampling import Sampling
from swdae.model.system import SwitchedSystem, state_vector
from swdae.model.unknowns.named import UnknownNames
from swdae.spice.elements import Netlist

_TYPICAL_DUTY = 0.5
_AS_STATED = Extent()
_ROUNDED_TIMES = 1.02
"""Rounded times may bring two rows this much nearer than the length of their means."""


@dataclass(frozen=True, eq=False)
class Board:
    """What `check`, `study`, `estimate` and `export` work from.

    Attributes
    ----------
    model
        With its gates timed.
    measured
        The column of each measured signal, which is spelled as the system spells it.
    probes
        The further signals that are wanted.
    means
        The signals whose means over each period are wanted.
    extent
        What it will meet.
    """

    model: UserModel
    settings: Settings
    measured: Mapping[str, str]
    probes: tuple[str, ...] = ()
    means: tuple[str, ...] = ()
    extent: Extent = _AS_STATED

    @classmethod
    def of(cls, model: UserModel, settings: Settings, extent: Extent = _AS_STATED) -> "Board":
        """Put a model together with the options that describe its board."""
        model.require_state()
        if extent.over is not None:
            settings = with_logged_gates(model, settings)
        sources = [*pairs_in(settings.inputs), *unknowns_in(settings.unknown)]
        model = with_commands(model, settings).with_inputs(sources).with_gates(pairs_in(settings.gates))
        given = pairs_in(settings.measure or model.outputs)
        measured = {model.signal(name): column for name, column in given.items()}
        wanted = [
            split_mean(name)
            for name in [*names_in(settings.probe), *pairs_in(settings.compare)]
            if not settings.wanted.has(name)
        ]
        probes = tuple(dict.fromkeys(model.signal(name) for name, _ in wanted))
        means = tuple(dict.fromkeys(model.signal(name) for name, is_mean in wanted if is_mean))
        return cls(
            model.keeping([*(split_mean(name)[0] for name in measured), *probes]),
            settings,
            measured,
            probes,
            means,
            extent,
        )

    @cached_property
    def sampling(self) -> Sampling:
        settings, circuit = self.settings, self.model.circuit
        period = circuit.switching().period if circuit and settings.command else None
        return Sampling.read(settings.sample, settings.every, settings.average, period or 0.0)

    @cached_property
    def system(self) -> SwitchedSystem:
        """The system whose outputs are the measured signals and then the probes. Its last states are the unknowns."""
        return self.model.system([*(split_mean(name)[0] for name in self.measured), *self.probes], self.settings.wanted)

    @property
    def wanted(self) -> list[str]:
        """The probes and the means that were asked for, beside the states."""
        asked = [
            self.model.signal(name) for name in names_in(self.settings.probe) if not self.settings.wanted.has(name)
        ]
        plain = [name for name in self.probes if name in asked or name not in self.means]
        return [name for name in (*plain, *map(mean_name, self.means)) if name not in self.system.states]

    @cached_property
    def inputs(self) -> dict[str, str]:
        """The column of each measured input."""
        given = pairs_in(self.settings.inputs)
        return {match_name(name, self.system.inputs, "input", "--input"): column for name, column in given.items()}

    def plant(self, unknown: UnknownNames) -> Plant:
        """Give the board's model with these unknowns as states, and with values that can be changed."""
        return self.model.plant(self.system.outputs, unknown)

    @cached_property
    def drifts(self) -> dict[str, float | None]:
        """How fast each unknown moves, per square root of a second, or None if that was not said."""
        return dict.fromkeys(self.system.states[len(self.model.states) :]) | drifts_in(
            self.settings.unknown, self.system
        )

    @cached_property
    def noise(self) -> dict[str, Any]:
        """The noise that was given for measured signals and inputs. A level with no name is that of the signals."""
        given = self.settings.noise
        if not isinstance(given, Mapping):
            given = {"*": given}
        columns = {**self.inputs, **self.measured}
        meanings = {column: name for name, column in columns.items()} | {name: name for name in columns}
        named = by_name({key: level for key, level in given.items() if key != "*"}, meanings, "--noise", "sensor")
        levels = dict.fromkeys(self.measured, given.get("*")) | named
        return {name: level for name, level in levels.items() if level is not None}

    def measuring(self, signals: list[str]) -> "Board":
        """Give the same board with only these of its sensors. The other signals become probes."""
        dropped = tuple(name for name in self.measured if name not in signals)
        noise = {name: level for name, level in self.noise.items() if name not in dropped}
        measured = {name: self.measured[name] for name in signals}
        return replace(
            self, settings=replace(self.settings, noise=noise), measured=measured, probes=(*dropped, *self.probes)
        )


def with_logged_gates(model: UserModel, settings: Settings, step: float | None = None) -> Settings:
    """Make a duty of each gate that is a column, as the state of a cell is. The period is `step`, or the .tran line's.

    With no triggers given, the one sample of a period lies in its middle.
    """
    if not isinstance(model.source, Netlist):
        return settings
    gates, switches = pairs_in(settings.gates), [each.name for each in model.source.of("S")]
    logged = {
        name: column
        for name, column in gates.items()
        if isinstance(column, str) and not is_specification(column) and not find_name(column.lstrip("!~"), switches)
    }
    if not logged:
        return settings
    period = step or float(model.source.transient.step)
    if not period or any(column[:1] in "!~" for column in logged.values()):
        raise SwdaeError(
            f"--gate {next(iter(logged))}: a gate that is a column holds for the step of the .tran line, and cannot be "
            "inverted. Give that step, or a timing like PWM(100u {state}) with --duty state=COLUMN."
        )
    names = {gate: f"state_{re.sub(r'[^0-9A-Za-z]', '_', gate)}" for gate in logged}
    gates |= {gate: f"PWM({period!r} {{{name}}})" for gate, name in names.items()}
    duty = pairs_in(settings.duty) | {names[gate]: column for gate, column in logged.items()}
    return replace(settings, gates=gates, duty=duty, sample=0.5 if settings.sample is None else settings.sample)


def with_commands(model: UserModel, settings: Settings) -> UserModel:
    """Prepare a model for the firmware's commands. A duty that stands only in the braces of a gate gets a value."""
    if not isinstance(model.source, Netlist) or not settings.commands:
        return model
    known = {*model.source.parameters, *model.values.model}
    unset = {name: _TYPICAL_DUTY for name in pairs_in(settings.duty) if not find_name(name, known)}
    model = model.with_sharp_edges()
    model = replace(model, values=replace(model.values, model=model.values.model | unset))
    return model.with_inputs(source for name in pairs_in(settings.command) for source in levels_set_by(model, name))


def check_average(board: Board, time: Array) -> None:
    """Refuse means that overlap, for rows at these times."""
    average = board.sampling.average
    if average and average > (shortest := np.diff(time).min(initial=np.inf)) * _ROUNDED_TIMES:
        raise SwdaeError(
            f"--average {format_quantity(average, 's')} is longer than the {format_quantity(shortest, 's')} "
            "between two samples. Means that overlap share their noise: keep only rows that lie that far apart."
        )


def stated_start(board: Board) -> Array:
    """Give the model's initial conditions and its unknowns' levels, and then what --initial says."""
    given = by_name(board.settings.initial, board.system.states, "--initial", "state")
    return state_vector(board.system, given, "--initial", board.model.stated_state(board.system))


def process_levels(board: Board) -> Array:
    """Give each state's process noise per root of a second, with NaN where it is open. An offset stands still."""
    states, stated = board.system.states, board.settings.process_noise
    still = {name: 0.0 for name in board.drifts if name.startswith(("offset(", "gain("))}
    moving = {name: drift for name, drift in board.drifts.items() if drift is not None}
    given = by_name(stated, states, "--process-noise", "state")
    if isinstance(stated, Mapping):  # a level with no name leaves a stated movement alone
        moving |= by_name(
            {key: level for key, level in stated.items() if key != "*"}, states, "--process-noise", "state"
        )
    levels = state_vector(board.system, still | given | moving, "--process-noise", np.nan)
    if (levels < 0).any():
        raise SwdaeError("--process-noise must be zero or positive.")
    return levels


def noise_levels(board: Board, names: Collection[str], absent: float) -> Array:
    """Give the noise of these sensors or inputs, with `absent` where none was given."""
    levels = np.full(len(names), absent)
    for k, name in enumerate(names):
        if name in board.noise:
            levels[k] = real_number(board.noise[name], f"--noise of {name}")
            if levels[k] < 0 or (not levels[k] and name in board.measured):
                raise SwdaeError(f"--noise of {name} must be positive, not {levels[k]:g}.")
    return levels
