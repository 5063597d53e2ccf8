"""One run of a study of a board."""

import threading
import uuid
from dataclasses import dataclass, field, replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import muted_warnings
from swdae._names import find_name
from swdae.fitting.solving.prediction import Solution
from swdae.jobs.board import Board
from swdae.jobs.firmware.rigging import plant_of, process_levels, state_groups
from swdae.jobs.firmware.working import Working
from swdae.jobs.settings import Settings, movements_in
from swdae.jobs.user_model import UserModel
from swdae.sampled.estimates import estimates, rivals_of
from swdae.sampled.fit import LogFit, OpenLevels, Trial, early_stretch, fit_log
from swdae.sampled.run import Start
from swdae.sampled.stops import Log
from swdae.studies.board_runs import Bench
from swdae.studies.trial import Outcome, Runs

_KEPT = threading.local()
"""Each worker's own copy of the last board that it ran. It holds modes as they are built, so threads share none."""


@dataclass(frozen=True, eq=False)
class BoardTrial(Runs):
    """Simulates a board as its tolerances allow, and estimates with the filter whose accuracy `check` gives.

    Attributes
    ----------
    model, settings
        The board, as it can be sent to another process.
    shifts, scatter
        By how much the true first state differs from the steady one, on average and at random.
    """

    model: UserModel
    settings: Settings
    step: float | None
    rows: Array
    shifts: Array
    scatter: Array
    fit: bool
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def _set_up(self) -> "_SetUp":
        if getattr(_KEPT, "token", None) != self.token:
            with muted_warnings():
                _KEPT.set_up = _SetUp(Working.of(Board.of(self.model, self.settings), self.step), self.rows)
            _KEPT.token = self.token
        set_up: _SetUp = _KEPT.set_up
        return set_up

    def run(self, random: np.random.Generator) -> Outcome:
        set_up = self._set_up()
        working, rig = set_up.working, set_up.working.rig
        start = random.normal(set_up.steady + self.shifts, self.scatter)
        log, truth = set_up.bench.run(start, random)
        fit, rivals = set_up.as_stated(log), set_up.rivals
        if self.fit:
            given = replace(working.levels, process=process_levels(rig, working.board))
            open_levels = OpenLevels(given, given.sensors, given.sensors, working.sizes, state_groups(rig))
            fit = fit_log(fit.trial, open_levels, lambda: None)
            rivals = list(rivals_of(fit))
        stretches = list(estimates(log, fit, rivals, self.settings.method == "smoother"))
        columns = [rig.signals.index(name) for name in self.signals]
        values = np.vstack([each.values[:, columns] for each in stretches])
        std = np.vstack([each.std[:, columns] for each in stretches])
        return self.scored(values, std, np.column_stack([truth[name] for name in self.signals]), ())


class _SetUp:
    """What all the runs of a study share."""

    def __init__(self, working: Working, rows: Array) -> None:
        rig, point, board = working.rig, working.point, working.board
        names, levels = [*rig.system.states, *rig.system.inputs], [*point.state.tolist(), *point.inputs.tolist()]
        given = movements_in(board.settings.unknown)
        movements = {find_name(name, rig.unknowns) or name: each for name, each in given.items() if each}
        inputs = dict(zip(names, levels, strict=True))
        self.working, self.steady = working, point.state[: len(board.model.states)]
        self.bench = Bench(rig, plant_of(board, unknown=None), point.gates, inputs, movements, rows, working.levels)
        typical_log, _ = self.bench.run(self.steady, np.random.default_rng(0))
        self.rivals = list(rivals_of(self.as_stated(typical_log)))

    def as_stated(self, log: Log) -> LogFit:
        """Give the fit that leaves every value as stated, and as uncertain."""
        point, count = self.working.point, len(self.working.rig.parameters)
        trial = Trial(early_stretch(log), point.bank, Start(0, point.state, self.working.sizes))
        return LogFit(trial, self.working.levels, Solution(np.zeros(count), 0.0, np.eye(count)), False)
