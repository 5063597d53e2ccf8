"""Sweep a value of the user's model, or the phase of its triggers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache, partial
from typing import cast

from swdae._arrays import whole_number
from swdae._errors import SwdaeError, muted_warnings
from swdae._names import find_name
from swdae.accuracy.demands import Demands
from swdae.accuracy.record import Accuracy
from swdae.accuracy.sensor_sets import ranked_sets
from swdae.analysis.verdicts.verdict import Progress, silent
from swdae.circuits.circuit import Circuit, network_of
from swdae.circuits.reading import Reading
from swdae.circuits.values import read_number
from swdae.jobs.board import Board
from swdae.jobs.checking.accuracy import board_accuracy
from swdae.jobs.checking.question import SEEN_ALWAYS, CheckRequest, wants_accuracy
from swdae.jobs.keywords import BoardKeywords, VerdictKeywords
from swdae.jobs.settings import Settings
from swdae.jobs.sweeping import triggers as sweep_triggers
from swdae.jobs.sweeping.boards import Boards
from swdae.jobs.sweeping.triggers import MovedTriggers
from swdae.jobs.sweeping.variation import FunctionVariation, MatrixVariation, NetlistVariation, NoVariation
from swdae.jobs.user_model import ModelLike, UserModel
from swdae.jobs.verdicts import DIODES, schedule_to_judge
from swdae.model.given import Timings
from swdae.options.keywords import configurable, taking_fields_of
from swdae.studies.sweep import run_sweep
from swdae.studies.sweep_accuracy import AccuracyAlong
from swdae.studies.sweep_axis import Axis
from swdae.studies.sweep_point import SweepTarget
from swdae.studies.sweep_result import Sweep, spread_values

_FEWEST_POINTS, _MOST_POINTS = 5, 10_000
_KEPT_STATES = 2000
"""Models are kept for reuse until they have this many states in all, which bounds their memory."""


@dataclass(frozen=True, eq=False)
class SweepArguments(BoardKeywords, VerdictKeywords):
    """The arguments of `sweep`."""

    model: ModelLike
    name: str
    start: float | str
    end: float | str
    _: KW_ONLY
    points: int = 49


@configurable("check")
@taking_fields_of(SweepArguments)
def sweep(given: SweepArguments) -> Sweep:
    """Judge detectability as one value runs from `start` to `end`, and find where the sensors are blind.

    The result has ``blind``, ``weak``, ``failed``, ``values``, ``margins``, ``verdicts``, ``sensor_sets``,
    ``accuracy``, ``best`` and ``plot()``. A value is blind if it hides something that lasts, exactly or but for the
    switches' leakage, or if it is the bottom of a dip that is too weak in practice.
    Arguments not listed here are those of `check`.

    Parameters
    ----------
    model
        A path, a `Circuit`, a system, or what `read_model` gives. A circuit's files must not have changed.
    name
        A .param or a part. For matrices, ``"duration(MODE)"`` or ``"segment(N)"``, counted from 1 after any lead-in.
        The other segments keep their durations, so the period changes. ``"sample"`` is the phase of the first trigger,
        and the others move with it.
    switching, stop
        A `Switching` or the path of a table, in place of the model's schedule, and the end of that table.
    choose
        Find the smallest sets of the measured signals, or of a circuit's states, that serve the whole range.
    points
        The size of the grid that the search starts from. Over two decades or more, its steps are logarithmic.
    """
    settings = Settings.among(vars(given), "impulses", "start")
    question = CheckRequest(given.choose, given.need, given.weight, given.impulses, given.stop)
    if not _FEWEST_POINTS <= whole_number(given.points, "points", _FEWEST_POINTS) <= _MOST_POINTS:
        raise SwdaeError(f"A sweep takes at most {_MOST_POINTS} points, not {given.points}.")
    axis = Axis(
        str(given.name), read_number(given.start, "the sweep's start"), read_number(given.end, "the sweep's end")
    )
    base = UserModel.among(vars(given), given.model)
    base.require_state()
    reading = None
    if base.is_netlist:
        reading = _reading(given.model, base, given.dialect)
        reading.require_unchanged()
    boards = _boards(base, reading, axis.name, settings, question)
    found = _search(boards, replace(axis, name=boards.variation.name), given.points, given.progress or silent)
    if reading:
        reading.require_unchanged()
    return found


def _boards(base: UserModel, reading: Reading | None, name: str, settings: Settings, question: CheckRequest) -> Boards:
    """Find what the name stands for. A model's own value named "sample" is meant only if no triggers are given."""
    if name.lower() != sweep_triggers.NAME:
        return _varied(base, reading, name, settings, question)
    if settings.sample is None:
        with suppress(SwdaeError):
            return _varied(base, reading, name, settings, question)
        settings = replace(settings, sample=0)
    return Boards(NoVariation(base, sweep_triggers.NAME), settings, question)


def _varied(base: UserModel, reading: Reading | None, name: str, settings: Settings, question: CheckRequest) -> Boards:
    gates, settings = cast(Timings, settings.gates or {}), replace(settings, gates=None)
    if reading:
        return Boards(NetlistVariation.of(base, name, reading, {**base.own_gates, **gates}), settings, question)
    if own := find_name(name, base.parameters):
        return Boards(FunctionVariation(base.with_gates(gates), own), settings, question)
    schedule, _ = schedule_to_judge(base.with_gates(gates), settings.switching, question.stop)
    return Boards(MatrixVariation.of(base, name, schedule), replace(settings, switching=None), question)


def _search(boards: Boards, axis: Axis, points: int, progress: Progress) -> Sweep:
    typical, question = boards.typical(axis), boards.question
    circuit, states = typical.model.circuit, typical.system.states
    kept = lru_cache(max(1, _KEPT_STATES // len(states)))
    subject = SweepTarget(kept(boards.stated), weight=question.weight_of(states), impulses=question.impulses)
    if circuit and circuit.switches and not typical.model.ideal:
        subject = replace(subject, ideal_at=boards.ideal, sealed_at=boards.sealed)
    with muted_warnings():
        board_at: Callable[[float], Board] = boards.at
        moved, middles = None, []
        if isinstance(boards.variation, NoVariation):
            moved = MovedTriggers.of(subject.at(0.0))
            subject, board_at, middles = moved.subject(subject), partial(moved.board, typical), moved.middles(axis)
        found = run_sweep(subject, axis, points, question.choose, progress, middles)
        if wants_accuracy(boards.settings):
            if note := question.no_accuracy_note(typical, found.verdicts[0]):
                found = replace(found, notes=(*found.notes, note))
            else:
                found = _with_accuracy(found, board_at, question.demands(typical), middles, progress)
    if moved:
        found = replace(found, moves_triggers=True, best=moved.best(found))
    notes = list(found.notes)
    if not typical.sampling.has_triggers:
        notes.append(SEEN_ALWAYS)
    elif typical.sampling.moving and not moved:
        notes.append("At each value, the moving triggers were taken to lie where they show the most, within segments.")
    if circuit and network_of(circuit).prepare().free:
        notes.append(f"{DIODES} at each value.")
    return replace(found, notes=tuple(notes))


def _with_accuracy(
    found: Sweep, board_at: Callable[[float], Board], demands: Demands, also: list[float], progress: Progress
) -> Sweep:
    """Add the accuracy at the values of the table, and rank the sets of sensors at its worst one and at the ends."""
    values = sorted({*spread_values(found), *(value for value in also if value in found.values)})
    points, failures = {}, {}
    for done, value in enumerate(values):
        progress("Finding the accuracy", done / len(values))
        try:
            points[value] = board_accuracy(board_at(value))
        except SwdaeError as error:
            failures[value] = error
    if not points:
        raise failures[values[0]]
    along = AccuracyAlong(points, demands)
    telling = {min(points), max(points), along.worst_value}

    def worst_with(sensors: tuple[str, ...]) -> Accuracy:
        progress("Ranking the sets of sensors", None)
        return max((board_accuracy(board_at(value).measuring(list(sensors))) for value in telling), key=demands.score)

    notes = [*found.notes, f"The accuracy was found at {len(points)} values, and may be worse between them."]
    notes += [note for note in along[along.worst_value].notes if all(note in each.notes for each in points.values())]
    notes += [f"There is no accuracy at {value:.6g}: {error}" for value, error in failures.items()]
    sets = ranked_sets(found.sensor_sets, worst_with, demands)
    return replace(found, accuracy=along, sensor_sets=sets, notes=tuple(notes))


def _reading(model: ModelLike, base: UserModel, dialect: str | None) -> Reading:
    if base.reading is None:
        raise SwdaeError("This circuit was not made by read_netlist, so it cannot be read anew. Give its path.")
    if isinstance(model, Circuit) and dialect not in (None, base.reading.options.dialect):
        raise SwdaeError("A Circuit keeps the dialect that it was read in. Give dialect= to read_netlist.")
    return base.reading
