"""What is uncertain about a board: its parts, its sensors and its dead time."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from swdae._arrays import Array, real_number
from swdae._errors import SwdaeError
from swdae._names import find_name
from swdae.circuits.circuit import Circuit, network_of
from swdae.circuits.equations.operating_point import stated_state
from swdae.files.models import Model
from swdae.fitting.hypotheses.parameters import ON_THE_BOARD, Parameter, Tolerances, deviation_of, even_deviation
from swdae.fitting.hypotheses.plant import Plant, column_name
from swdae.jobs.board import Board
from swdae.jobs.settings import by_name
from swdae.model.system import SwitchedSystem, state_vector
from swdae.sampled.rig import DEAD_TIME, Rig

_MOST_STATES = 40
"""Each mode is reduced once for every part, and the work for each grows with the cube of this."""
_LONGEST_TIME = 1e-4
"""A tolerance of dead time below this is a time, like 10n. No dead time is known to such a share of itself."""


def plant_of(board: Board, unknown: object) -> Plant:
    """Give the board's model with these unknowns as states, and with values that can be changed."""
    model = board.model

    def build(variant: Circuit | SwitchedSystem) -> SwitchedSystem:
        return model.system(board.system.outputs, unknown, variant=variant)

    if model.circuit:
        return Plant.of_circuit(model.circuit, build)
    return Plant.of_matrices(model.matrices, build)


def exact_rig(board: Board, period: float) -> Rig:
    """Give the board's rig with nothing uncertain and no noise on its inputs."""
    model, system = board.model, board.system
    if len(system.states) > _MOST_STATES:
        raise SwdaeError(
            f"{model.name} has {len(system.states)} states, above the limit of {_MOST_STATES} for a firmware's "
            "logs, accuracy and update."
        )

    late: frozenset[str] = frozenset()
    if model.circuit:
        late = network_of(model.circuit).late_switches
    return Rig(
        plant_of(board, board.settings.unknown),
        listed=(),
        period=period,
        sensors=tuple(board.measured),
        measured_inputs=tuple(board.inputs),
        unknowns=system.states[len(model.states) :],
        means=board.means,
        average=board.sampling.average,
        late=late,
        dead_time=model.dead_time,
    )


def with_tolerances(
    rig: Rig, board: Board, peaks: Mapping[str, float], typical: Mapping[str, float] = ON_THE_BOARD
) -> Rig:
    """List the rig's values with their tolerances. An offset's is a share of its channel's peak."""
    tolerances = replace(_given_tolerances(rig, board), typical=typical)
    of_board = []
    for name in (*rig.sensors, *rig.measured_inputs):
        gain, offset = f"gain({name})", f"offset({name})"
        of_board.append(Parameter(gain, "gain", 1.0, deviation_of(tolerances.of(gain, "gain"))))
        if offset not in rig.unknowns:
            deviation = even_deviation(tolerances.of(offset, "offset")) * peaks[name]
            of_board.append(Parameter(offset, "offset", 0.0, deviation, rig.units[name], relative=False))
    if rig.dead_time:
        deviation = even_deviation(_dead_time_tolerance(rig, tolerances))
        of_board.append(Parameter(DEAD_TIME, DEAD_TIME, rig.dead_time, deviation, "s"))
    stated = board.model.values.bench
    for k, each in enumerate(of_board):
        if spelled := find_name(each.name, stated):
            of_board[k] = replace(each, stated=stated[spelled])
    parts = rig.plant.parameters(tolerances, dict.fromkeys(rig.measured_inputs))
    return replace(rig, listed=(*parts, *of_board))


def _given_tolerances(rig: Rig, board: Board) -> Tolerances:
    """A sensor may be named by its column, and a factor on E by its state."""
    given = board.settings.tolerance
    if given is None:
        return Tolerances({})
    kinds = {name: entry.kind for name, entry in rig.plant.stated.items()} | {DEAD_TIME: DEAD_TIME, "delay": "delay"}
    aliases = {state: column_name(state) for state in board.model.states if column_name(state) in kinds}
    columns = {**board.measured, **board.inputs}
    for kind in ("gain", "offset"):
        kinds |= {f"{kind}({name})": kind for name in (*rig.system.outputs, *rig.measured_inputs)} | {kind: kind}
        aliases |= {f"{kind}({column})": f"{kind}({name})" for name, column in columns.items()}
    return Tolerances.read(given, kinds, aliases)


def _dead_time_tolerance(rig: Rig, tolerances: Tolerances) -> float:
    """Give it as a share of the dead time. The tolerance of delays, which is a share of the period, serves too."""
    given = tolerances.given
    if 0 < given.get(DEAD_TIME, 0.0) < _LONGEST_TIME:
        return given[DEAD_TIME] / rig.dead_time
    if DEAD_TIME not in given and "delay" in given:
        return given["delay"] * rig.period / rig.dead_time
    return Tolerances(given, ON_THE_BOARD).of(DEAD_TIME, DEAD_TIME)


def first_guess(board: Board) -> Array:
    """Give zeros, with the unknown inputs at the model's values, and then what --initial says."""
    system = board.system
    stated = {name: level for name, level in board.model.input_levels().items() if name in system.states}
    given = by_name(board.settings.initial, system.states, "--initial", "state")
    return state_vector(system, stated | given, "--initial")


def stated_start(board: Board) -> Array:
    """Give `first_guess` with the model's initial conditions. No steady state can tell a battery's charge."""
    model, guess = board.model, first_guess(board)
    own = guess[: len(model.states)]
    if model.circuit is not None:
        own = stated_state(network_of(model.circuit).fit().netlist)
    elif isinstance(model.source, Model) and model.source.initial_state is not None:
        own = model.source.initial_state
    given = by_name(board.settings.initial, board.system.states, "--initial", "state")
    return state_vector(board.system, given, "--initial", np.append(own, guess[len(own) :]))


def process_levels(rig: Rig, board: Board) -> Array:
    """Give each state's process noise per root of a period, with NaN where it is open. An offset stands still."""
    states = rig.system.states
    still = {name: 0.0 for name in rig.unknowns if name.startswith("offset(")}
    moving = {name: drift for name, drift in board.drifts.items() if drift is not None}
    given = by_name(board.settings.process_noise, states, "--process-noise", "state")
    if isinstance(board.settings.process_noise, Mapping):  # a level with no name leaves a stated movement alone
        named = {key: level for key, level in board.settings.process_noise.items() if key != "*"}
        moving |= by_name(named, states, "--process-noise", "state")
    levels = state_vector(rig.system, still | given | moving, "--process-noise", np.nan)
    if (levels < 0).any():
        raise SwdaeError("--process-noise must be zero or positive.")
    return levels * np.sqrt(rig.period)


def noise_levels(board: Board, names: Collection[str], absent: float) -> Array:
    """Give the noise of these sensors or inputs, with `absent` where none was given."""
    levels = np.full(len(names), absent)
    for k, name in enumerate(names):
        if name in board.noise:
            levels[k] = real_number(board.noise[name], f"--noise of {name}")
            if levels[k] < 0 or (not levels[k] and name in board.measured):
                raise SwdaeError(f"--noise of {name} must be positive, not {levels[k]:g}.")
    return levels


def state_groups(rig: Rig) -> list[np.ndarray]:
    """Mark the states that share a level of process noise: those of one unit, with each unknown apart."""
    kinds = [rig.units[name] or name for name in rig.system.states if name not in rig.unknowns]
    labels = np.array([*kinds, *(f"unknown {name}" for name in rig.unknowns)])
    return [labels == label for label in dict.fromkeys(labels)]
