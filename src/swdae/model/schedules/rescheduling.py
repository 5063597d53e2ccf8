"""Switching signals made from others: cut, moved by whole periods, or with their modes renamed."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from swdae.model.schedules.schedule import Schedule
from swdae.model.schedules.switching import Switching, as_switching, schedule_of, switching_from_codes


def part_between(switching: Switching, start: float, stop: float) -> Switching:
    """Give the finite schedule from `start` to `stop`. Outside its own span, the first and last modes hold."""
    schedule = schedule_of(switching)
    first = max(schedule.count(start) - 1, 0)
    times, codes, _ = schedule.segments(first, max(schedule.count(stop), first + 1))
    return switching_from_codes(np.append(start, times[1:]), schedule.labels, codes, stop)


def repeating_since(switching: Switching, time: float) -> Switching:
    """Drop a periodic schedule's lead-in, and let its pattern repeat from `time` on, in the same phase."""
    schedule = schedule_of(switching)
    lead, period = schedule.lead, schedule.period
    assert period is not None
    turns = (time - schedule.edges[lead]) // period
    edges = schedule.edges[lead:] + turns * period
    return as_switching(Schedule(schedule.labels, schedule.codes[lead:], edges, schedule.durations[lead:], period))


def resumed(switching: Switching, time: float, periods: int) -> Switching:
    """Drop what lies more than so many periods before `time`."""
    schedule = schedule_of(switching)
    if not schedule.period:
        return switching
    turns = (time - schedule.edges[schedule.lead]) // schedule.period
    if turns <= periods:
        return switching
    return repeating_since(switching, time - periods * schedule.period)


def renamed_modes(switching: Switching, rename: Callable[[Any], Hashable]) -> Switching:
    """Give the same schedule with other names for its modes."""
    schedule = schedule_of(switching)
    return as_switching(replace(schedule, labels=tuple(map(rename, schedule.labels))))
