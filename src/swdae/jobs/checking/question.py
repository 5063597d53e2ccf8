"""What `check` is asked about a board, beside the board's own description."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from swdae._errors import SwdaeError
from swdae._names import find_name
from swdae.accuracy.demands import Demands
from swdae.analysis.verdicts.verdict import Verdict
from swdae.analysis.windows.coordinates import Weight
from swdae.files.models import Model
from swdae.jobs.board import Board
from swdae.jobs.given_schedule import read_table
from swdae.jobs.settings import Extent, Settings, by_name, limits_in
from swdae.jobs.user_model import UserModel
from swdae.model.system import physics_of
from swdae.options.given import Quantity

SEEN_ALWAYS = (
    "The verdict assumes that each signal is seen all the time, as by a scope. If firmware samples it at a few "
    "triggers, give them with --sample."
)


@dataclass(frozen=True, eq=False)
class CheckRequest:
    """See `check`."""

    choose: bool = False
    need: Mapping[str, Quantity] | None = None
    weight: Weight | None = None
    impulses: bool = True
    stop: float | None = None
    extent: Extent = field(default_factory=Extent)

    def board(self, model: UserModel, settings: Settings) -> Board:
        """Give the board. With no sensor named, a circuit's states are the candidates to choose from.

        A schedule that is given for matrices becomes their own.
        """
        if settings.switching and isinstance(model.source, Model):
            schedule = read_table(model, settings.switching, self.stop)
            model, settings = (
                replace(model, source=replace(model.source, switching=schedule)),
                replace(settings, switching=None),
            )
        board = Board.of(model, settings, self.extent)
        if self.choose and not board.measured and model.is_netlist:
            board = replace(board, measured={state: state for state in board.model.states})
        limits = self._limits(board)
        if further := [name for name in limits if name not in (*board.system.states, *board.probes)]:
            board = replace(board, model=board.model.keeping(further), probes=(*board.probes, *further))
        return board

    def demands(self, board: Board) -> Demands:
        """Give what the board's accuracy is held against."""
        values = {name: 2 * each.size for name, each in physics_of(board.system).unknowns.items() if not each.drift}
        return Demands((*board.model.states, *board.probes), self._limits(board), values)

    def no_accuracy_note(self, board: Board, verdict: Verdict) -> str:
        """Say why the schedule allows no accuracy, or give "". A config's noise may be meant for other commands."""
        if (verdict.period or self.extent.over is not None) and not board.settings.switching:
            return ""
        reason = "The accuracy needs a schedule that repeats, and for a netlist that of its gates."
        if self.need:
            raise SwdaeError(f"--need cannot be judged. {reason}")
        return f"No accuracy is given. {reason}"

    def weight_of(self, states: tuple[str, ...]) -> Weight | None:
        """Give the weight, with its names spelled as the states are."""
        if isinstance(self.weight, Mapping):
            return by_name(self.weight, states, "--weight", "state") or None
        return self.weight

    def _limits(self, board: Board) -> dict[str, float]:
        if not self.need:
            return {}
        limits = limits_in(self.need)
        if not wants_accuracy(board.settings):
            raise SwdaeError("--need is held against the accuracy, which takes the sensors' --noise. Give that too.")
        return {find_name(name, board.system.states) or board.model.signal(name): each for name, each in limits.items()}


def wants_accuracy(settings: Settings) -> bool:
    """Whether any noise was given."""
    if isinstance(settings.noise, Mapping):
        return bool(settings.noise)
    return settings.noise is not None
