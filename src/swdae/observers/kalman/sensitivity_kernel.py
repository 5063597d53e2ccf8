"""What the filter's corrections do to the sensitivities: S ← S − K ∂ŷ/∂lanes, with K its gain.

The gain's own derivative is left out, as it multiplies an innovation, whose mean is zero.
"""

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import add_scaled, clear, copy
from swdae.flow.arithmetic.lanes import fma, load, store
from swdae.flow.compiling.compiled import inlined, routine
from swdae.flow.exponentials import Flows
from swdae.flow.laws.layout import LawTable
from swdae.flow.layout import LANES, Maps, RunState
from swdae.flow.parametric.layout import AFTER_SAMPLE, KEPT, Ports, Tangent
from swdae.flow.parametric.sensitivities import enter_mode, impulse_area, read_sensitivity, sense_ports
from swdae.observers.kalman.layout import Sensitivities, Tape


@routine
def _subtract_gain(S: Array, predicted: Array, slope: Array, factor: Array, precision: float) -> None:
    for i in range(len(S)):
        gain = 0.0
        for k in range(len(S)):
            gain += slope[k] * factor[k, i]
        if gain != 0:
            add_scaled(S[i], -gain * precision, predicted, len(predicted))


@inlined
def _correct(
    S: Array, predicted: Array, taped: Array, tape: Tape, slope: Array, factor: Array, precision: float
) -> None:
    """`precision` is one over the innovation's variance, or zero if the value was not used."""
    if precision == 0:
        return
    _subtract_gain(S, predicted, slope, factor, precision)
    if len(tape.steps) and tape.head.recording:
        clear(taped[tape.head.length - 1], len(predicted))
        add_scaled(taped[tape.head.length - 1], -precision, predicted, len(predicted))


@inlined
def correct_by_sample(
    maps: Maps,
    run_state: RunState,
    carried: Sensitivities,
    tape: Tape,
    output: int,
    slope: Array,
    factor: Array,
    precision: float,
) -> None:
    """Store the sensitivity of one output's prediction, and correct S. The state must not be corrected yet."""
    tangent, position = carried.tangent, run_state.position
    mode, predicted = position.mode, tangent.reading[0]
    if len(carried.predicted):
        predicted = carried.predicted[position.next_sample, output]
    sense_ports(carried.ports, tangent, mode, run_state.state, position.now)
    column = len(tangent.S) + output
    read_sensitivity(predicted, maps.readout[mode], carried.ports.through[mode], tangent.S, tangent.q, column)
    _correct(tangent.S, predicted, carried.taped, tape, slope, factor, precision)


@routine
def _impulse_sensitivity(
    flows: Flows, maps: Maps, ports: Ports, tangent: Tangent, run_state: RunState, mode: int, level: int, column: int
) -> None:
    """Put that of one impulse into ``tangent.reading[1]``."""
    predicted, after, width = tangent.reading[1], tangent.reading[0], len(tangent.delay)
    enter_mode(flows, maps, ports, tangent, run_state, mode)
    clear(predicted, width)
    for k in range(len(tangent.S)):
        read_sensitivity(after, maps.readout[mode], ports.through[mode], tangent.S, tangent.q, k)
        add_scaled(predicted, maps.impulse[mode, level, k, column], after, width)
        add_scaled(predicted, -maps.impulse[mode, level, k, column], tangent.before[k], width)
    for layer in range(ports.area.shape[1] * (level == 0)):
        for j in range(0, ports.area.shape[3], LANES):
            area = impulse_area(ports, run_state, mode, layer, j)
            store(predicted, j, fma(load(ports.through, (mode, layer, column, j)), area, load(predicted, j)))


@inlined
def correct_by_impulse(
    flows: Flows,
    maps: Maps,
    run_state: RunState,
    carried: Sensitivities,
    tape: Tape,
    mode: int,
    level: int,
    output: int,
    slope: Array,
    factor: Array,
    precision: float,
) -> None:
    """Do the same for an impulse, which corrects ∂x(t⁻)/∂lanes."""
    tangent = carried.tangent
    _impulse_sensitivity(flows, maps, carried.ports, tangent, run_state, mode, level, len(tangent.S) + output)
    if len(carried.of_impulses):
        copy(carried.of_impulses[run_state.position.next_switch, level, output], tangent.reading[1], len(tangent.delay))
    _correct(tangent.before, tangent.reading[1], carried.taped, tape, slope, factor, precision)


@inlined
def record_signals(maps: Maps, run_state: RunState, carried: Sensitivities) -> None:
    """Store the sensitivities of the leading columns of the readout, after a sample's corrections."""
    tangent, position, signals = carried.tangent, run_state.position, carried.signals
    tangent.progress.last = AFTER_SAMPLE
    if len(signals):
        mode, out = position.mode, signals[position.next_sample % len(signals)]
        sense_ports(carried.ports, tangent, mode, run_state.state, position.now)
        for column in range(len(out)):
            read_sensitivity(out[column], maps.readout[mode], carried.ports.through[mode], tangent.S, tangent.q, column)


@routine
def apply_marks(maps: Maps, run_state: RunState, carried: Sensitivities, factor: Array) -> None:
    """Let states take the values of signals, at the reset that has just been passed. Later states do so first."""
    marks, tangent, position, state = carried.marks, carried.tangent, run_state.position, run_state.state
    readout, n, width = maps.readout[position.mode], len(tangent.S), len(tangent.delay)
    for kind in range(len(marks.column)):
        if not marks.kinds[position.next_reset - 1] >> kind & 1:
            continue
        for i in range(n - 1, -1, -1):
            column, share = marks.column[kind, i], marks.factor[kind, i]
            if column == KEPT:
                continue
            if width:
                sense_ports(carried.ports, tangent, position.mode, state, position.now)
                through = carried.ports.through[position.mode]
                read_sensitivity(tangent.reading[0], readout, through, tangent.S, tangent.q, column)
                clear(tangent.S[i], width)
                add_scaled(tangent.S[i], share, tangent.reading[0], width)
            change = 0.0
            for k in range(len(readout)):
                change += state[k] * (share * readout[k, column] - readout[k, i])
            state[i] += change
            for row in range(n):
                taken = 0.0
                for k in range(n):
                    taken += factor[row, k] * readout[k, column]
                factor[row, i] = share * taken


@routine
def shear(factor: Array, readout: Array, laws: LawTable, carried: Sensitivities | None) -> None:
    """Pass the error and the sensitivities of the state that made an edge late on to the states that it moved."""
    move, column, n = laws.vectors[0], laws.settings.late_state, len(laws.floors)
    for row in range(n):
        error = 0.0
        for k in range(n):
            error += factor[row, k] * readout[k, column]
        add_scaled(factor[row], error, move, factor.shape[1])
    if carried is not None:
        S, lateness = carried.tangent.S, carried.tangent.reading[0]
        clear(lateness, len(lateness))
        for k in range(n):
            add_scaled(lateness, readout[k, column], S[k], len(lateness))
        for k in range(n):
            add_scaled(S[k], move[k], lateness, len(lateness))
