"""Between the state x and a mode's slow coordinates: entering the mode, and reading its signals."""

import math

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import apply, blend, copy, dot, put
from swdae.flow.compiling.compiled import inlined
from swdae.flow.layout import Maps, RunState


@inlined
def read_states(maps: Maps, mode: int, out: Array, state: Array) -> None:
    """Put x at the start of `out`."""
    if maps.direct[mode]:
        copy(out, state, maps.enter.shape[2])
    else:
        apply(out, state, maps.readout[mode], maps.readout.shape[1], maps.enter.shape[2])


@inlined
def read_output(maps: Maps, mode: int, output: int, state: Array) -> float:
    """Give one output. Before the start no mode holds, so there is none."""
    if mode == 0:
        return math.nan
    return dot(maps.sensors[mode, output], state, maps.sensors.shape[2])


@inlined
def write_sample(maps: Maps, run_state: RunState, states: Array, outputs: Array) -> None:
    """Store the states and outputs at this sample."""
    mode, row, state = run_state.position.mode, run_state.position.next_sample, run_state.state
    if maps.direct[mode]:
        put(states, row, state)
    else:
        read_states(maps, mode, run_state.after, state)
        put(states, row, run_state.after)
    for c in range(outputs.shape[1]):
        outputs[row, c] = read_output(maps, mode, c, state)


@inlined
def enter(maps: Maps, run_state: RunState, mode: int) -> None:
    """Set the slow coordinates of `trial` from `before`, and read `after` from them (`lem:consProj`)."""
    trial, before, after = run_state.trial, run_state.before, run_state.after
    states, narrow = maps.enter.shape[1:]
    if maps.direct[mode]:
        blend(trial, before, states)
    else:
        apply(after, before, maps.enter[mode], states, narrow)
        blend(trial, after, states)
    read_states(maps, mode, after, trial)
