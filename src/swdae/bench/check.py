"""The work of `swdae check`: judge a board's sensors."""

from swdae.analysis.detectability import verdict_on
from swdae.analysis.verdict import Verdict
from swdae.bench.board import Board
from swdae.bench.verdicts import operation_of


def sampled_verdict(board: Board) -> Verdict:
    """Judge the board's sensors at its triggers, on the model's own schedule. `unseen` names what they miss."""
    operation, _ = operation_of(board, None, None)
    return verdict_on(*operation)
