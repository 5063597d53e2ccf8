"""One pass of the beam over a record."""

from typing import NamedTuple

import numpy as np

from swdae._errors import SwdaeError
from swdae.flow import layout
from swdae.flow.arithmetic.lanes import aligned
from swdae.flow.propagator import make_timetable
from swdae.flow.records import new_record, new_table, storage
from swdae.observers.inferring.beam_kernel import follow_hypotheses, trace_back
from swdae.observers.inferring.layout import PER_OPTION, Beam, Place, Stops
from swdae.observers.inferring.stops import Path, UnscheduledProblem
from swdae.observers.kalman.run import FilterRun
from swdae.observers.kalman.settings import Noise
from swdae.observers.problem import allocate
from swdae.observers.readings import Readings

_RANDOM_NUMBERS = 10007
"""They are used in turn. A prime count gives each path other ones in each round."""


class BeamResult(NamedTuple):
    """The likeliest path, some that are drawn from the posterior, and the log-likelihood of the record."""

    best: Path
    drawn: list[Path]
    evidence: float


def run_beam(record: UnscheduledProblem, noise: Noise, stops: Stops, draws: int = 0) -> BeamResult:
    """Follow the hypotheses over the stops."""
    problem, start, rng = record.problem, float(stops.time[0]), np.random.default_rng(0)
    run = FilterRun(problem.system, noise, problem.exosystem, start, problem.guess)
    beam, exosystem = _first_beam(run, record, len(stops.time), rng.random(_RANDOM_NUMBERS), draws), problem.exosystem
    resets = exosystem.breaks(start, float(stops.time[-1]), start)
    timetable = make_timetable(np.zeros(1), [0.0], [0], resets, exosystem.state(resets, start))
    values, weights, std = (np.zeros((1, *each.shape[1:])) for each in (stops.values, stops.weights, stops.weight_std))
    readings = Readings(values, weights, std, weight_innovations=np.zeros((1, *stops.weights.shape[1:], 2)))
    out = allocate(problem.system, run.fields, 1)
    while (
        run.propagator.run(follow_hypotheses, timetable, *run.arguments(readings, out)[:4], stops, beam) != layout.DONE
    ):
        run.catch_up()
    weights = np.exp(beam.log_weights[: record.unrecorded.options * PER_OPTION])
    if not weights.any():
        raise SwdaeError(
            "No sequence of these modes can be followed through the samples. Check the model and its units."
        )
    last = np.append(weights.argmax(), rng.choice(len(weights), draws, p=weights / weights.sum()))
    options = np.empty((len(stops.time), 1 + draws), np.uint8)
    trace_back(beam.born, beam.parents, last, options)
    changes = (np.flatnonzero(np.append(True, each[1:] != each[:-1])) for each in options.T)
    best, *drawn = (
        Path(stops.time[at], each[at].astype(np.int64)) for at, each in zip(changes, options.T, strict=True)
    )
    return BeamResult(best, drawn, beam.place.evidence + float(np.log(weights.sum())))


def _first_beam(run: FilterRun, record: UnscheduledProblem, stops: int, uniform: np.ndarray, draws: int) -> Beam:
    """Give each option one hypothesis: that it holds from the start."""
    propagator, options = run.propagator, record.unrecorded.options
    slots, own_position = options * (PER_OPTION + 1), storage(propagator.position).view(np.int64)
    positions, log_weights = new_table(layout.Position, slots), np.full(slots, -np.inf)
    states, factors = aligned(slots, len(propagator.run_state.state)), aligned(slots, *run.belief.factors.shape[1:])
    words = storage(positions).view(np.int64).reshape(slots, -1)
    words[:], states[:], factors[:] = own_position, propagator.run_state.state, run.belief.factors[0]
    log_weights[: options * PER_OPTION : PER_OPTION] = 0.0
    propagator.remembered = lambda: positions["mode"].tolist()
    return Beam(
        place=new_record(Place, slot=-1),
        scheduled=np.array(
            [[propagator.mode_table.scheduled_number(each) for each in row] for row in record.unrecorded.modes]
        ),
        dwell=record.unrecorded.dwell,
        log_weights=log_weights,
        since=np.full(slots, -np.inf),
        positions=words,
        states=states,
        factors=factors,
        own_position=own_position,
        offers=np.zeros(slots),
        uniform=uniform,
        born=np.empty((stops, options), np.uint8),
        parents=np.empty((stops, options, 1 + draws), np.uint8),
    )
