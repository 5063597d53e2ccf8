"""What a verdict is given on: a capture, a board, or a simulated pattern."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from swdae._quantities import format_quantity
from swdae.analysis.sampling.triggers import Triggering
from swdae.analysis.verdicts.detectability import judge
from swdae.analysis.verdicts.verdict import Verdict
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.schedule import known_switching
from swdae.circuits.circuit import network_of
from swdae.circuits.gates.horizon import last_period
from swdae.circuits.labels import closed_switches
from swdae.jobs.board import Board
from swdae.jobs.given_schedule import commutates, read_table
from swdae.jobs.user_model import UserModel
from swdae.model.schedules.switching import Switching, schedule_of, switching_from_codes
from swdae.model.system import SwitchedSystem, physics_of, scheduled_system
from swdae.simulation.simulate import simulate
from swdae.studies.sweep_point import SweptModel

_MOST_SEGMENTS = 1500
_MOST_LISTED = 8
"""Modes that fit in a line of a note."""
_MOST_SWITCHES = 8
"""Of those that a mode's name lists."""
DIODES = (
    "Diodes switch by themselves, but the theory assumes known switching: the verdict holds for the simulated pattern"
)


def with_note(verdict: Verdict, note: str) -> Verdict:
    """Add a note to a verdict."""
    return replace(verdict, notes=(*verdict.notes, note))


def verdict_on_capture(system: SwitchedSystem, switching: Switching, measured: list[str], impulses: bool) -> Verdict:
    """Judge the measured outputs on the schedule that an estimate followed, or on the start of a long one."""
    diodes, system = physics_of(system).commutation, scheduled_system(system)
    if not switching.periodic and len(switching.durations) > _MOST_SEGMENTS:
        schedule = schedule_of(switching)
        starts, codes, _ = schedule.segments(0, _MOST_SEGMENTS)
        switching = switching_from_codes(starts, schedule.labels, codes, schedule.edges[_MOST_SEGMENTS])
    switching = known_switching(system, switching)
    outputs = [system.outputs.index(name) for name in measured]
    verdict = judge(Coordinates.on(system, switching, None, impulses, outputs), switching)
    if diodes:
        return with_note(verdict, f"{DIODES}.")
    return verdict


def schedule_to_judge(user_model: UserModel, table: Any, stop: float | None) -> tuple[Switching | None, bool]:
    """Give the schedule to judge, and whether a simulation supplied the diodes' part of it."""
    given = None
    if table:
        given = read_table(user_model, table, stop)
    circuit = user_model.circuit
    if not circuit or not network_of(circuit).prepare().free or (given and not commutates(user_model, given)):
        return given or user_model.own_switching(stop), False
    if given:
        return simulate(user_model.system([]), given, [given.end], initial_state=circuit.initial_state).switching, True
    return circuit.pattern(ideal=user_model.ideal), True


def operation_of(
    board: Board, table: Any, stop: float | None, system: SwitchedSystem | None = None
) -> tuple[SweptModel, bool]:
    """Give what a board is judged on, and whether its schedule was simulated. Its `system` may be known already."""
    model = board.model
    if system is None:
        system = model.system(list(board.measured), board.settings.wanted, commutate=False)
    schedule, simulated = schedule_to_judge(model, table, stop)
    gates = schedule
    if board.sampling.has_triggers and not table:
        if simulated and schedule is not None and not schedule.periodic:
            schedule = _repeated_end(model, schedule)
        gates = _gates_of(model, schedule)
        if not _switches(schedule):
            schedule = gates
    return SweptModel(system, schedule, Triggering.of(board.sampling, gates, model.dead_time)), simulated


def _repeated_end(model: UserModel, pattern: Switching) -> Switching:
    """Repeat the end of a simulated pattern, as triggers need a period. A load step or a table leaves it none."""
    assert model.circuit is not None
    gates = model.circuit.switching()
    if not _switches(gates):
        return Switching(pattern.modes[-1:], pattern.durations[-1:], periodic=True, start=pattern.end)
    if gates.period is None:
        return pattern
    return last_period(pattern, pattern.end, gates.period)


def _gates_of(model: UserModel, pattern: Switching | None) -> Switching | None:
    """Give the schedule whose period the triggers count in. If nothing switches, it lasts the .tran line's step."""
    if model.circuit is None or pattern is None or not pattern.periodic:
        return pattern
    for schedule in (model.circuit.switching(), pattern):
        if _switches(schedule):
            return schedule
    if step := network_of(model.circuit).stated.transient.step:
        return Switching(pattern.modes[-1:], [float(step)], periodic=True)
    return None


def _switches(schedule: Switching | None) -> bool:
    return schedule is not None and len(set(schedule.modes[schedule.lead :])) > 1


def pattern_note(pattern: Switching) -> str:
    """Say which simulated pattern a verdict is on."""
    if not pattern.periodic:
        return f"{DIODES}."
    modes = ", then ".join(map(_shortened, pattern.modes[:_MOST_LISTED]))
    if len(pattern.modes) > _MOST_LISTED:
        modes += ", …"
    return f"{DIODES} at t = {format_quantity(pattern.start, 's')}: {modes}."


def _shortened(mode: Hashable) -> str:
    closed = closed_switches(mode)
    if len(closed) <= _MOST_SWITCHES:
        return str(mode)
    return f"{' '.join(closed[:_MOST_SWITCHES])} and {len(closed) - _MOST_SWITCHES} more"
