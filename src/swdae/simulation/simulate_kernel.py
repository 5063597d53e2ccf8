"""The simulation loop."""

import math

from swdae._arrays import Array
from swdae.flow.compiled import inlined, kernel
from swdae.flow.dense import apply
from swdae.flow.exponentials import Flows
from swdae.flow.layout import AFTER, DONE, MODE, NEXT_SAMPLE, PAUSE, SAMPLE, STATE, Course, Log, Maps, Walker
from swdae.flow.stepping import advance, commit, reset_quietly, settle


@inlined
def read_out(maps: Maps, walker: Walker) -> None:
    """Put the states and outputs at this instant in AFTER."""
    values = walker.vectors[AFTER]
    apply(values, walker.vectors[STATE], maps.readout[walker.at[MODE]], maps.readout.shape[1], maps.readout.shape[2])


@inlined
def write_row(values: Array, states: Array, outputs: Array, row: int, started: bool) -> None:
    """Store a readout. Before the start no mode holds, so there are no outputs."""
    n = states.shape[1]
    for k in range(n):
        states[row, k] = values[k]
    for k in range(outputs.shape[1]):
        outputs[row, k] = values[n + k] if started else math.nan


@kernel
def simulate_course(
    flows: Flows, maps: Maps, course: Course, walker: Walker, log: Log, states: Array, outputs: Array
) -> int:
    """Fill in the states and outputs at the course's samples."""
    at = walker.at
    first_guard = states.shape[1] + outputs.shape[1]
    while at[NEXT_SAMPLE] < len(course.time):
        kind, _ = advance(flows, maps, course, walker, first_guard)
        if kind == SAMPLE:
            read_out(maps, walker)
            write_row(walker.vectors[AFTER], states, outputs, at[NEXT_SAMPLE], at[MODE] > 0)
            at[NEXT_SAMPLE] += 1
        elif kind != PAUSE and not reset_quietly(maps, course, walker, kind):
            mode = settle(maps, course, walker, log, kind, first_guard)
            if mode < 0:
                return mode
            commit(walker, log, kind, mode)
    return DONE
