"""The kinds of observer. Each is a frozen configuration, whose running state is kept in a run of its own."""

from collections.abc import Callable
from typing import Protocol

from swdae._arrays import Array
from swdae.flow.layout import Timetable
from swdae.flow.propagator import Propagator
from swdae.model.system import SwitchedSystem
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.readings import Readings

Observer = IntervalObserver | KalmanFilter
"""Code that must know every kind ends in `assert_never`, so mypy lists the places that lack a new one."""

FILTER_METHODS = ("kalman", "smoother")
"""The values of ``--method`` that stand for a `KalmanFilter`."""

_PIECES = 16
"""The interval observer corrects at the ends of windows. This many give it room to converge within one run."""


class ObserverRun(Protocol):
    """All that batch and live use need from a run."""

    system: SwitchedSystem
    propagator: Propagator

    @property
    def fields(self) -> tuple[str, ...]:
        """The arrays of `Estimate` that the run fills, with "states" first."""

    def process(self, timetable: Timetable, readings: Readings, out: tuple[Array, ...]) -> object:
        """Run one stretch, filling an array for each field. The result must not depend on where stretches are cut."""

    def snapshot(self) -> Callable[[], None]:
        """Give a function that undoes all that is processed from now on."""

    def warnings(self) -> list[str]:
        """Say what should not be trusted at present."""


def pieces(observer: object) -> int:
    """Into how many segments to cut a run that never switches."""
    if isinstance(observer, IntervalObserver):
        return _PIECES
    return 1
