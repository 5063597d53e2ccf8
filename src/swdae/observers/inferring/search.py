"""Find the switching: learn the noise and the rate of edges by turns with the path, then close in on each edge."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.model.laws.record import require_linear
from swdae.observers.inferring.beam import BeamResult, run_beam
from swdae.observers.inferring.stops import Hazard, Path, UnscheduledProblem
from swdae.observers.kalman.noise_fit import complete, rough
from swdae.observers.kalman.settings import Noise
from swdae.observers.kalman.sizes import state_sizes

DRAWS = 15
"""Their scatter gives a deviation to a fifth."""
FIRST_DWELL = 20
"""In rows. A mode is at first expected to last this long."""
_LEARNING_ROWS = 3000
_DISTURBANCES = 10.0 ** np.array([-6, -5, -4, *np.arange(-3.5, -0.9, 0.25)])
"""The process noise to try before there is a path: in a row, as a share of each state's size."""
_LEAST_EDGES, _SPARSER = 2, 0.9
"""A sparser path is worth a fit if it has more edges than so many, and fewer than this share."""
_SHARP = 0.6
"""Of the drawn edges, in the likeliest cell. Edges whose deviation is half a cell give about this share."""
_ROUNDS = 2
_PARTS = 8
"""Of a sample interval beside an edge. The beam has room for them all."""
_NEAR = 0.01
"""The chance of each place to which an edge may move. More would favour the early ones, and less no edge at all."""
_ZOOM, _FINEST = 4, 32
"""Each polish looks so many times closer, until its reach is this part of a sample interval."""


class Inference(NamedTuple):
    """The likeliest path, the drawn ones, the noise that they were found with, and the record's log-likelihood."""

    best: Path
    drawn: list[Path]
    noise: Noise
    evidence: float


def search(record: UnscheduledProblem, given: Noise, first: Path | None = None) -> Inference:
    """Search with the levels that are `given`, and fit the rest. A path may be known from a `first` search."""
    require_linear(record.problem.system, "Inferring the switching", "Hold the nonlinear and unknown values constant.")
    time, unrecorded = record.problem.time, record.unrecorded
    given = _with_prior(record, given)
    if not (first or given.is_open or unrecorded.clock):
        early = _early(record)
        hazard = Hazard.learnt(
            _over_cells(early, given, _first_hazard(record), early.problem.time).best, early.unrecorded
        )
        found = _over_cells(record, given, hazard, time, DRAWS)
        if not _is_sharp(found):
            return _inference(record, found, found.best, time, given)
        first = found.best
    path = on_the_grid = first or first_paths(record, given)[0]
    for _ in range(1 + _ROUNDS * bool(given.is_open or unrecorded.clock)):
        # The beam's noise must cover what its grid misses of the edges, or short pulses would make up for that.
        noise, hazard, bounds = (
            complete(given, record.along(on_the_grid)),
            Hazard.learnt(path, unrecorded),
            _divided(time, path),
        )
        found = _over_cells(record, noise, hazard, bounds, DRAWS)
        on_the_grid = path = found.best
        if _is_sharp(found) or record.impulses:
            path = _sharpened(record, noise, hazard, path)
    if given.is_open:
        path = _sharpened(record, complete(given, record.along(path)), hazard, path)
    return _inference(record, found, path, bounds, noise)


def _inference(record: UnscheduledProblem, found: BeamResult, best: Path, bounds: Array, noise: Noise) -> Inference:
    rng = np.random.default_rng(0)
    return Inference(best, [_scattered(record, each, bounds, rng) for each in found.drawn], noise, found.evidence)


def _is_sharp(found: BeamResult) -> bool:
    """Whether the samples place the edges more finely than the candidates do, so that a closer look will pay."""
    edges = found.best.times[1:]
    return len(edges) > 0 and bool(np.mean([np.isin(edges, each.times) for each in found.drawn]) > _SHARP)


def _early(record: UnscheduledProblem) -> UnscheduledProblem:
    part = record.problem.part(slice(_LEARNING_ROWS))
    return replace(record, problem=part, unrecorded=replace(record.unrecorded, end=float(part.time[-1]) + record.step))


def _first_hazard(record: UnscheduledProblem) -> Hazard:
    options = record.unrecorded.options
    return Hazard(np.full(options, 1 / (FIRST_DWELL * record.step * (options - 1))))


def _sharpened(record: UnscheduledProblem, noise: Noise, hazard: Hazard, path: Path) -> Path:
    share = 1 / _PARTS
    while (
        len(path.times) > 1 and (reach := _reaches(path, record.unrecorded.end) * share).max() > record.step / _FINEST
    ):
        path, share = _polished(record, noise, hazard, path, reach[:, None]), share / _ZOOM
    return path


def _with_prior(record: UnscheduledProblem, noise: Noise) -> Noise:
    """Keep an open first guess near the states' sizes. A far wider one lets wild states explain wrong modes."""
    if not np.isnan(noise.initial).any():
        return noise
    sizes = state_sizes(_early(record).problem)
    return replace(noise, initial=np.where(np.isnan(noise.initial), sizes, noise.initial))


def first_paths(record: UnscheduledProblem, given: Noise) -> list[Path]:
    """Give the path under the process noise that makes the start of the record likeliest, and perhaps a sparser one.

    Short pulses can stand in for a wrong value, and would then mislead a fit of it. More process noise takes their
    place. So the other path is from the higher level at which the count of edges is steadiest.
    """
    time, given = record.problem.time, _with_prior(record, given)
    early, hazard = _early(record), _first_hazard(record)
    if not given.is_open:
        return [_over_cells(record, given, hazard, time).best]
    levels = rough(given, early.problem, _DISTURBANCES / np.sqrt(record.step))
    found = [_over_cells(early, each, hazard, early.problem.time) for each in levels]
    best, counts = int(np.argmax([each.evidence for each in found])), [len(each.best.times) for each in found]
    sparser = [
        k
        for k in range(best + 1, len(counts) - 1)
        if counts[k + 1] > _LEAST_EDGES and counts[k] < _SPARSER * counts[best]
    ]
    chosen = [best, *sorted(sparser, key=lambda k: abs(np.log(counts[k] / counts[k + 1])))[:1]]
    return [_over_cells(record, levels[k], hazard, time).best for k in chosen]


def _divided(time: Array, path: Path) -> Array:
    """Cut the sample intervals at and beside the path's edges into parts."""
    beside: Integers = np.unique(np.clip(time.searchsorted(path.times[1:])[:, None] + [-2, -1, 0], 0, len(time) - 2))
    return np.union1d(time, time[beside, None] + np.diff(time)[beside, None] * np.arange(1, _PARTS) / _PARTS)


def _over_cells(record: UnscheduledProblem, noise: Noise, hazard: Hazard, bounds: Array, draws: int = 0) -> BeamResult:
    """Allow an edge in the middle between each two `bounds`, and at each spike."""
    candidates = record.candidates((bounds[1:] + bounds[:-1]) / 2)
    chances = hazard.chances(bounds, record.unrecorded.clock)[np.maximum(bounds.searchsorted(candidates) - 1, 0)]
    return run_beam(record, noise, record.stops(candidates, chances, noise.impulse), draws)


def _reaches(path: Path, end: float) -> Array:
    """Give each edge's distance to the nearer of its neighbours."""
    durations = np.diff(path.times, append=end)
    return np.minimum(durations[:-1], durations[1:])


def _polished(record: UnscheduledProblem, noise: Noise, hazard: Hazard, path: Path, reach: Array) -> Path:
    """Let each edge move by up to `reach`."""
    near = path.times[1:, None] + reach * np.arange(-_ZOOM, _ZOOM + 1) / _ZOOM
    candidates = record.candidates(near)
    chances = np.zeros((len(candidates), record.unrecorded.options))
    edge, offset = np.nonzero(np.isin(near, candidates))
    favour = hazard.favour(near, path.options[1:, None], record.unrecorded.clock)
    chances[candidates.searchsorted(near[edge, offset]), path.options[1 + edge]] = (
        _NEAR * (favour / favour.max(1, keepdims=True))[edge, offset]
    )
    return run_beam(record, noise, record.stops(candidates, chances, noise.impulse)).best


def _scattered(record: UnscheduledProblem, path: Path, bounds: Array, rng: np.random.Generator) -> Path:
    """Move each edge that no spike marks to anywhere within its cell."""
    edges = path.times[1:]
    cells = np.maximum(bounds.searchsorted(edges) - 1, 0)
    is_fixed = np.isin(cells, bounds.searchsorted(record.spikes) - 1)
    moved = np.where(is_fixed, edges, rng.uniform(bounds[cells], bounds[cells + 1]))
    return Path(np.append(path.times[0], moved), path.options)
