"""The kinds of observer. Each is a frozen configuration, whose running state is kept in a run of its own."""

from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.kalman.settings import KalmanFilter

Observer = IntervalObserver | KalmanFilter

_PIECES = 16
"""The interval observer corrects at the ends of windows. This many give it room to converge within one run."""


def pieces(observer: object) -> int:
    """Into how many segments to cut a run that never switches."""
    if isinstance(observer, IntervalObserver):
        return _PIECES
    return 1
