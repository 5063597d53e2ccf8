"""The work of `swdae check`: judge a board's sensors, say how accurate they are, and choose among them."""

import os
from dataclasses import KW_ONLY, dataclass, replace
from itertools import combinations
from pathlib import Path

from swdae._errors import SwdaeError, listed_warnings, muted_warnings
from swdae._text import PathLike
from swdae.accuracy.record import Accuracy
from swdae.accuracy.sensor_sets import GOALS, SensorSet, SensorSets, ranked_sets, told_sets
from swdae.analysis.sensors import smallest_sets
from swdae.analysis.verdicts.detectability import verdict_on
from swdae.analysis.verdicts.verdict import Progress, Verdict, silent
from swdae.analysis.windows.coordinates import Weight
from swdae.files.output import check_targets, staged
from swdae.jobs.board import Board
from swdae.jobs.checking.accuracy import (
    accuracy_over,
    board_accuracy,
    is_judged_at_work,
    range_to_judge,
    verdict_at_work,
)
from swdae.jobs.checking.question import SEEN_ALWAYS, CheckRequest, wants_accuracy
from swdae.jobs.checking.result import Check
from swdae.jobs.estimating.matching.records import paths_of
from swdae.jobs.keywords import BoardKeywords, RangeKeywords, VerdictKeywords
from swdae.jobs.ranges.operating_range import OperatingRange
from swdae.jobs.settings import Extent, Settings
from swdae.jobs.user_model import ModelLike, UserModel
from swdae.jobs.verdicts import operation_of, pattern_note
from swdae.options.keywords import configurable, taking_fields_of
from swdae.studies.sweep_point import SweptModel


@dataclass(frozen=True, eq=False)
class CheckArguments(BoardKeywords, RangeKeywords, VerdictKeywords):
    """The arguments of `check`."""

    model: ModelLike
    _: KW_ONLY
    report: PathLike | None = None


@configurable("check")
@taking_fields_of(CheckArguments)
def check(given: CheckArguments) -> Check:
    """Say whether the measured signals suffice to estimate the state, and with `noise`, how accurately.

    The result has ``verdict``, ``accuracy``, ``needs``, ``sensor_sets``, ``passes`` and ``to_dict()``. Each keyword is
    the option of ``swdae check`` with that name. Those not listed here are as in `estimate_capture`.

    Parameters
    ----------
    sample, every, average, weight, impulses
        As in `detectability`.
    noise
        The deviation of one sample, by signal, input or column.
    over, range
        What the board will meet: a log of it at work, or the ends of some commands, inputs and unknowns, like
        ``{"duty": (0.1, 0.9)}``.
    need
        The largest error of each signal that will do, to be held against three deviations.
    choose
        Find the smallest sets of the measured signals, or of a circuit's states, that suffice.
    switching, stop
        A `Switching` or the path of a table, in place of the model's schedule, and the end of that table.
    config
        A TOML file of options, as for ``--config``. Keywords win over it.
    """
    settings = Settings.among(vars(given), "impulses")
    question = CheckRequest(
        given.choose, given.need, given.weight, given.impulses, given.stop, Extent(given.over, given.range)
    )
    with listed_warnings():
        user_model = UserModel.among(vars(given), given.model)
        return run_check(
            user_model, settings, question, Path(given.report) if given.report else None, given.progress or silent
        )


def run_check(
    model: UserModel,
    settings: Settings,
    question: CheckRequest,
    report: Path | None,
    progress: Progress,
    command: str = "swdae.check(…)",
) -> Check:
    """Do the work of `check`. The report quotes the `command`."""
    with listed_warnings() as notices:
        tables = [Path(table) for table in [settings.switching] if isinstance(table, str | os.PathLike)]
        logs = [] if question.extent.over is None else paths_of(question.extent.over)
        check_targets([report], [*model.files, *tables, *logs])
        board = question.board(model, settings)
        demands, weight = question.demands(board), question.weight_of(board.system.states)
        span = range_to_judge(board) if is_judged_at_work(board) else None
        operation, simulated = None, False
        if span is None or span.course is None:
            operation, simulated = operation_of(board, board.settings.switching, question.stop)
        if span:
            verdict = verdict_at_work(span)
        else:
            assert operation is not None
            verdict = verdict_on(*operation, weight, question.impulses, progress)
        notes = list(verdict.notes)
        if not (operation.triggering if operation else board.sampling.has_triggers):
            notes.append(SEEN_ALWAYS)
        if simulated and operation and operation.switching and not span:
            notes.append(pattern_note(operation.switching))

        accuracy = None
        if wants_accuracy(settings):
            progress("Finding the accuracy", None)
            accuracy, remarks = _accuracy(board, span, question, verdict)
            notes += remarks
        sets: SensorSets = {}
        if question.choose:
            progress("Choosing sensors", None)
            sets = (
                _sensor_sets(operation, weight, question.impulses) if operation and not span else _sets_at_work(board)
            )
        if accuracy is not None:
            with muted_warnings():
                sets = ranked_sets(sets, lambda chosen: board_accuracy(board.measuring(list(chosen))), demands)
        notes += [f"Smallest sets that make it {goal}: {told_sets(each, demands)}." for goal, each in sets.items()]

    found = Check(replace(verdict, notes=tuple(notes)), accuracy, sets, demands, tuple(notices))
    if report:
        from swdae.report.check_page import check_page

        page = check_page(found, board.model, operation, command)
        with staged(report) as draft:
            draft.write_text(page, "utf-8")
    return found


def _accuracy(
    board: Board, span: OperatingRange | None, question: CheckRequest, verdict: Verdict
) -> tuple[Accuracy | None, tuple[str, ...]]:
    """Give the accuracy and its notes. An error that never settles may have none, and the verdict then answers."""
    if note := question.no_accuracy_note(board, verdict):
        return None, (note,)
    try:
        accuracy = accuracy_over(span or OperatingRange.of(board))
    except SwdaeError as error:
        if verdict.detectable:
            raise
        return None, (f"No accuracy is given. {error}",)
    return accuracy, accuracy.notes


def _sensor_sets(operation: SweptModel, weight: Weight | None, impulses: bool) -> SensorSets:
    sets = {}
    for goal in GOALS:
        verdicts = smallest_sets(*operation, None, goal, weight, impulses)
        sets[goal] = tuple(SensorSet(each.outputs, each.margin) for each in verdicts)
    return sets


def _sets_at_work(board: Board) -> SensorSets:
    """Try ever larger sets, as `smallest_sets` does for linear modes."""
    sets: dict[str, tuple[SensorSet, ...]] = {}
    for size in range(1, len(board.measured) + 1):
        with muted_warnings():
            verdicts = [
                verdict_at_work(range_to_judge(board.measuring(list(each))))
                for each in combinations(board.measured, size)
            ]
        for goal in GOALS:
            sets[goal] = sets.get(goal) or tuple(
                SensorSet(each.outputs, each.margin) for each in verdicts if getattr(each, goal)
            )
        if all(sets.values()):
            break
    return sets
