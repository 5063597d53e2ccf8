"""What the drawn paths say of the doubt about the switching."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing
from swdae.observers.inferring.search import Inference
from swdae.observers.inferring.stops import Path, UnscheduledProblem
from swdae.observers.kalman.run import FilterRun
from swdae.observers.problem import allocate
from swdae.observers.result import Estimate
from swdae.simulation.simulate import CHUNK

_CONFUSED = 0.2
"""Two options look alike if the draws swap them in this share of their rows. A guess swaps them in half."""
_AS_LIKELY = 8.0
"""A loss of log-likelihood that four deviations in one value would cause."""
_UNMOVED = 1e-6
"""A state that the draws move by less than this share of its size does not depend on the switching."""


class Doubt(NamedTuple):
    """For each row, the share of the draws in another mode, and the variance that they add to each state and output."""

    share: Array
    variances: Array
    warnings: tuple[str, ...]
    alternative: Array | None = None
    """Other states and outputs, which three standard deviations must reach."""

    def widening(self, part: Estimate, row: int = 0) -> Estimate:
        """Add the variances to a part of an estimate, which begins at this row."""
        assert part.std is not None and part.output_std is not None
        rows = slice(row, row + len(part.time))
        variances = np.hstack([part.std, part.output_std]) ** 2 + self.variances[rows]
        if self.alternative is not None:
            variances += ((np.hstack([part.states, part.outputs]) - self.alternative[rows]) / 3) ** 2
        std = np.sqrt(variances)
        return replace(part, std=std[:, : part.std.shape[1]], output_std=std[:, part.std.shape[1] :])


def doubt_of(record: UnscheduledProblem, found: Inference, names: Sequence[str]) -> Doubt:
    """Run the filter along each drawn path. `names` are those of the options."""
    time, states = record.problem.time, record.problem.system.states

    def filtered(path: Path) -> tuple[Array, float]:
        problem = record.along(path)
        run = FilterRun(problem.system, found.noise, problem.exosystem, problem.switching.start, problem.guess)
        out = allocate(problem.system, run.fields, len(time))
        for rows, timetable, readings in problem.timetables(run.propagator, CHUNK):
            run.process(timetable, readings, tuple(each[rows] for each in out))
        return np.hstack(out[:2]), run.log_likelihood

    (best, likelihood), own, count = filtered(found.best), found.best.at(time), len(names)
    variances, share, swaps = np.zeros_like(best), np.zeros(len(time)), np.zeros(count * count)
    for path in found.drawn:
        other = path.at(time)
        variances += (filtered(path)[0] - best) ** 2 / len(found.drawn)
        share += (other != own) / len(found.drawn)
        swaps += np.bincount(own * count + other, minlength=count * count)

    # The draws vary one edge at a time. They miss a state that can stand in for a change in all of them together.
    untold = []
    for option in np.unique(found.best.options[1:]):
        signals, other_likelihood = filtered(_halved(found.best, option, record.unrecorded.end))
        if other_likelihood > likelihood - _AS_LIKELY:
            variances = np.maximum(variances, (signals - best) ** 2)
            untold.append(names[option])

    def remedy() -> str:
        moved = variances[:, : len(states)].mean(0) / (np.mean(best[:, : len(states)] ** 2, axis=0) + 1e-300)
        if not np.sqrt(moved.max()) > _UNMOVED:
            return "No state depends on that, so only a record of the gate would tell."
        return f"A sensor on {states[int(moved.argmax())]} would tell."

    warnings = _look_alikes(swaps.reshape(count, count), names, remedy)
    if untold and not warnings:
        warnings = (
            f"These sensors do not tell how long {listing(untold)} lasts, as half as long fits as well. {remedy()}",
        )
    return Doubt(share, variances, warnings)


def _halved(path: Path, option: int, end: float) -> Path:
    """Let each stretch of an option but the very first begin halfway through."""
    later = np.diff(path.times, append=end) / 2 * (path.options == option)
    return Path(path.times + np.append(0.0, later[1:]), path.options)


def _look_alikes(swaps: Array, names: Sequence[str], remedy: Callable[[], str]) -> tuple[str, ...]:
    rows = swaps.sum(1)
    confused = np.triu(swaps + swaps.T, 1) / np.maximum(rows[:, None] + rows, 1)
    return tuple(
        f"From these sensors, {names[a]} and {names[b]} look alike in {confused[a, b]:.0%} of their time, so the "
        f"switching between them is a guess. {remedy()}"
        for a, b in zip(*np.nonzero(confused > _CONFUSED), strict=True)
    )
