"""Simulate a circuit that hardly ever repeats a mode, such as a multilevel converter, with no table for any mode.

`run_simulation` offers every run to `stream`, which takes it if all of this holds:

- the system is a circuit with a tableau, no diode that commutes by itself, and no constraint that involves an input;
- the run enters more than `_FEW_MODES` modes, and their tables would cost more than streaming it;
- no sample asks for the state before the start.

It also gives the run back if a mode turns out singular, stiff or inexact, or if a signal has replaced the constant
input of forward drops. The tables of `flow` serve every run that it declines. The two agree up to rounding.
"""

from typing import Any

import numpy as np

from swdae._arrays import Array, Integers
from swdae.flow.instants import count_samples_before
from swdae.model.driving.inputs import Exosystem
from swdae.model.impulses import trusted_impulses
from swdae.model.modes.cheap_modes import CheapModes
from swdae.model.modes.tableau import Flags, Tableau
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem, family_of, physics_of
from swdae.model.times import slack
from swdae.simulation.signals import check_finite
from swdae.simulation.sparse_kernel import CompressedMatrix, new_factors
from swdae.simulation.stream_kernel import MOST_TERMS, StreamCircuit, StreamScratch, StreamSegments, stream_pieces
from swdae.simulation.trajectory import EnteredModes, Events, Trajectory

_FEW_MODES = 32
"""The tables of this many modes take some hundredths of a second, which is not worth a further kernel."""
_PIECES_PER_TABLE, _SAMPLES_PER_TABLE = 50, 5000
"""One mode's tables cost about as much as streaming this many pieces, or this many samples."""
_PIECES_PER_CALL = 256
"""Python answers an interrupt between calls."""


def stream(
    system: SwitchedSystem, switching: Switching, time: Array, exosystem: Exosystem, initial: Array
) -> Trajectory | None:
    """Simulate, or give None if tables of the modes would be quicker or more exact."""
    physics, schedule = physics_of(system), schedule_of(switching)
    if (
        len(schedule.labels) <= _FEW_MODES
        or physics.commutation
        or physics.laws
        or not isinstance(physics.shortcut, CheapModes)
    ):
        return None
    switches, codes, _ = schedule.segments(0, schedule.count(time[-1]))
    used, modes = np.unique(codes, return_inverse=True)
    resets = exosystem.breaks(schedule.start, time[-1], schedule.start)
    work = (len(switches) + len(resets)) / _PIECES_PER_TABLE + len(time) / _SAMPLES_PER_TABLE
    if len(used) <= max(_FEW_MODES, work):
        return None
    tableau = physics.shortcut.tableau()
    if tableau is None or (tableau.constraints and tableau.constraints.F.any()):
        return None
    labels = [schedule.labels[code] for code in used.tolist()]
    closed = [tableau.closed_in(label) for label in labels]
    if any(each is None for each in closed):
        return None
    pieces = _pieces(switches, modes, np.array(closed), resets, exosystem, time, schedule.end)
    if pieces is None or (ran := _run(tableau, exosystem, pieces, initial)) is None:
        return None
    for label in labels:
        family_of(system).reach(label)
    starts, samples = ran
    after, states = starts[np.searchsorted(pieces.edges[:-1], switches)], samples[:, : tableau.order]
    outputs = samples[:, tableau.order :].copy()
    weights = np.zeros((len(switches), 1, outputs.shape[1]))
    if constraints := tableau.constraints:  # only the initial state can break them
        after, states = after @ constraints.V.T, states @ constraints.V.T
        weights[0, 0] = tableau.probes @ constraints.impulse @ (after[0] - initial)
    check_finite(time, states)
    before, no_impulses = np.vstack([initial, after[1:]]), np.zeros((len(after), 1, len(initial)))
    events = Events(switches.copy(), before, after, no_impulses, EnteredModes(labels, modes))
    return Trajectory(system, time.copy(), states.copy(), outputs, events, trusted_impulses(events.time, weights))


def _pieces(
    switches: Array, modes: Integers, closed: Flags, resets: Array, exosystem: Exosystem, time: Array, end: float
) -> StreamSegments | None:
    """Cut the run at switches and resets, and give each sample to a piece. None means a sample of x(t₀⁻)."""
    origin = switches[0]
    if np.isfinite(end):
        resets = resets[resets < end - slack(end, origin)]
    starts = np.union1d(switches, resets)
    time, first_sample = time.copy(), np.full(len(starts) + 1, len(time))
    count_samples_before(starts, time, float(origin), first_sample)
    if first_sample[0]:
        return None
    return StreamSegments(
        edges=np.append(starts, max(time[-1], starts[-1])),
        mode=modes[np.searchsorted(switches, starts, side="right") - 1],
        closed=closed,
        inputs=np.ascontiguousarray(exosystem.state(starts, origin)),
        first_sample=first_sample,
        time=time,
    )


def _run(tableau: Tableau, exosystem: Exosystem, pieces: StreamSegments, initial: Array) -> tuple[Array, Array] | None:
    """Give z at each piece's start, and z and the outputs at each sample."""
    circuit = _circuit(tableau, exosystem, pieces.closed[pieces.mode[0]])
    if circuit is None:
        return None
    state = np.array(initial)
    if tableau.constraints:
        state = tableau.constraints.P @ initial
    size, outputs, count = tableau.order + len(circuit.omega), len(tableau.probes), len(pieces.mode)
    terms = np.zeros((MOST_TERMS, size + outputs))
    work = StreamScratch(state, terms, np.zeros(tableau.size), np.zeros(tableau.size), np.zeros(size))
    factors = new_factors(tableau.size, len(circuit.switch))
    starts, samples = np.empty((count, tableau.order)), np.empty((len(pieces.time), tableau.order + outputs))
    for first in range(0, count, _PIECES_PER_CALL):
        stop = min(first + _PIECES_PER_CALL, count)
        if not stream_pieces(circuit, factors, pieces, work, first, stop, starts, samples):
            return None
    return starts, samples


def _circuit(tableau: Tableau, exosystem: Exosystem, closed: Flags) -> StreamCircuit | None:
    """Join the tableau to the inputs, with its unknowns in the order that keeps the factors sparse."""
    from scipy.sparse import csc_array, csr_array
    from scipy.sparse.linalg import splu

    try:
        places = splu(csc_array(tableau.matrix(closed))).perm_c
    except RuntimeError:  # singular, which the exact route explains
        return None
    columns, entries = np.argsort(places), tableau.entries
    moved = np.argsort(places[entries.columns], kind="stable")
    column_starts = np.searchsorted(places[entries.columns][moved], np.arange(tableau.size + 1))
    omega, gamma = exosystem.generator
    from_z, from_u, _ = np.split(tableau.feed, [tableau.order, tableau.order + len(gamma)], axis=1)
    dropping = tableau.drops[:0]
    if tableau.drops.any():
        if gamma[tableau.unit, 1:].any():  # the user has replaced the constant input by a signal
            return None
        dropping = tableau.drops * gamma[tableau.unit, 0]
    return StreamCircuit(
        matrix=CompressedMatrix(column_starts, entries.rows[moved], np.zeros(len(moved))),
        switch=entries.switch[moved],
        if_open=entries.if_open[moved],
        if_closed=entries.if_closed[moved],
        feed=_sparse(csc_array(np.hstack([from_z, from_u @ gamma]))),
        drop_rows=tableau.drop_rows,
        drops=dropping,
        rates=_sparse(csr_array(tableau.rates[:, columns])),
        probes=_sparse(csr_array(tableau.probes[:, columns])),
        omega=np.array(omega, order="C"),
        weight=tableau.weight,
    )


def _sparse(matrix: Any) -> CompressedMatrix:
    return CompressedMatrix(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
