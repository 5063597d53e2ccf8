"""One pass through a schedule of many large modes, in floating point, that keeps no mode once it is past.

All is in scaled `Coordinates`. What a sensor shows is gathered as rows on the state at the start.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.analysis.verdicts.verdict import Progress
from swdae.analysis.windows.coordinates import Coordinates
from swdae.model.modes.reduction import Reduction
from swdae.model.schedules.switching import Switching
from swdae.model.system import family_of, physics_of
from swdae.pencil.subspaces import norm
from swdae.pencil.thresholds import MILD_GROWTH, UNSEEN

_MOST_EXACT_STATES, _MOST_EXACT_MODES = 12, 64
"""With no more states than this, or no more modes, reducing each mode exactly takes only seconds."""
_MOST_AWKWARD = 8
"""Modes that floating point cannot reduce. Each may take seconds."""
_MOST_WORK, _WORK_PER_SENSOR = 2e11, 20
"""Of segments × states² × (states + `_WORK_PER_SENSOR` × sensors). It takes some minutes."""
_POINTS = 8
"""Of the outputs in a segment. The midpoint rule then gives the strength of a ramp to within a percent."""
_DERIVATIVES = 3
"""Of the outputs at a segment's start. They let a segment count however short it is, as it does in theory."""
_BATCH = 64
"""Segments whose rows are compressed at once."""
_PANEL = 16
"""Columns that a QR factorization takes at once."""
_ROUNDING = 1e-15
"""What a transition adds to the error of a product, and again for each radian or time constant that it spans."""
_LEAST_GAIN = 1e-2
"""A sensor's rounding is relative to the states, so a smaller gain from them is not scaled up to one."""


@dataclass(frozen=True, eq=False)
class Sensor:
    """What one output shows over the whole pass.

    Attributes
    ----------
    shown
        Rows of at most about unit size, to which even the shortest segment adds. They decide ranks.
    response, response_in_norm
        Rows whose squares sum to the output's integral, relative to its strongest response. The second kind acts on
        coordinates in which the norm is Euclidean.
    """

    shown: Array
    response: Array
    response_in_norm: Array


@dataclass(frozen=True, eq=False)
class OnePass:
    """A period, or a finite schedule. `error` bounds that of the `transition` and of each sensor's `shown`."""

    sensors: dict[int, Sensor]
    transition: Array
    error: float


def one_pass_of(coordinates: Coordinates, switching: Switching, progress: Progress) -> OnePass | None:
    """Pass through the schedule, unless it is small enough for the exact route or needs that.

    The last pass is kept, and serves any subset of its sensors.
    """
    modes, durations = tuple(switching.modes[switching.lead :]), switching.durations[switching.lead :]
    is_small = len(coordinates.scales) <= _MOST_EXACT_STATES or len(set(modes)) <= _MOST_EXACT_MODES
    if is_small or physics_of(coordinates.system).shortcut is None:
        return None
    kept = family_of(coordinates.system).views
    key = modes, durations.tobytes(), coordinates.to_norm.tobytes()
    last_key, last = kept.get(OnePass, (None, None))
    if last_key == key and (last is None or last.sensors.keys() >= set(coordinates.outputs)):
        return last
    _check_work(len(modes), len(coordinates.scales), len(coordinates.outputs))
    one_pass = _go_through(coordinates, modes, durations, progress)
    kept[OnePass] = key, one_pass
    return one_pass


def _check_work(segments: int, states: int, sensors: int) -> None:
    most = int(_MOST_WORK / (states**2 * (states + _WORK_PER_SENSOR * sensors)))
    if segments > most:
        raise SwdaeError(
            f"The schedule has {segments} segments, but with {states} states and {sensors} sensors a verdict can "
            f"follow at most {most} in a few minutes. Judge a shorter schedule, or a smaller part of the model."
        )


def _reductions(coordinates: Coordinates, modes: tuple[Hashable, ...]) -> Iterator[Reduction | None]:
    """Give each segment's reduction, or None once too many modes have needed exact arithmetic."""
    family = family_of(coordinates.system)
    shortcut = family.physics.shortcut
    awkward = set()
    for label in modes:
        if shortcut and (cheap := shortcut.reduction(label)):
            yield cheap
            continue
        awkward.add(label)
        if len(awkward) > _MOST_AWKWARD:
            yield None
        else:
            yield family.flow(label)


def _go_through(
    coordinates: Coordinates, modes: tuple[Hashable, ...], durations: Array, progress: Progress
) -> OnePass | None:
    """Give None where the state can jump, or grows enough to magnify rounding."""
    scales, n = coordinates.scales, len(coordinates.scales)
    output_rows = n + np.array(coordinates.outputs, dtype=int)
    gathered = _Gathered(coordinates)
    transition, error, growth = np.eye(n), 0.0, 1.0
    for done, (reduction, duration) in enumerate(zip(_reductions(coordinates, modes), durations, strict=True)):
        if reduction is None or not reduction.is_direct:
            return None
        J = reduction.J * scales / scales[:, None]
        rate = max(np.linalg.norm(J, 1), np.linalg.norm(J, np.inf), 1 / durations.sum())
        with np.errstate(all="ignore"):
            gathered.add(reduction.R[output_rows] * scales, J, float(rate), duration, transition)
            transition = scipy.linalg.expm(J * duration) @ transition
        largest = float(np.abs(transition).max())
        if not largest < MILD_GROWTH:
            return None
        growth = max(growth, largest)
        error += _ROUNDING * (1 + rate * duration) + n * reduction.noise * duration
        if done % _BATCH == 0:
            progress("Following the schedule", done / len(modes))
            gathered.compress()
    growth = max(growth, norm(transition))
    return OnePass(gathered.sensors(len(modes), float(durations.sum())), transition, float(error * growth**2))


def _triangles(stack: list[Array]) -> Array:
    """Compress each output's rows to a triangle. For tall matrices the recursive QR is the fastest."""
    count, n, _ = stack[0].shape
    triangles = np.empty((count, n, n))
    for k in range(count):
        rows = np.vstack([each[k] for each in stack])
        factored, _, _ = scipy.linalg.lapack.dgeqrt(min(n, _PANEL), rows)
        triangles[k] = np.triu(factored[:n])
    return triangles


class _Gathered:
    """The sensors' rows so far, in arrays of shape (outputs, rows, n), and their largest sizes in any segment."""

    def __init__(self, coordinates: Coordinates) -> None:
        self._coordinates = coordinates
        count, n = len(coordinates.outputs), len(coordinates.scales)
        self._shown, self._response = [np.zeros((count, n, n))], [np.zeros((count, n, n))]
        self._gain, self._strongest, self._strongest_in_norm = np.zeros((3, count))

    def add(self, H: Array, J: Array, rate: float, duration: float, before: Array) -> None:
        """Add a segment that follows the transition `before`. The `rate` is no less than the norm of J."""
        half_step = scipy.linalg.expm(J * (duration / _POINTS / 2))
        samples, derivatives = [H @ half_step], [H]
        step = half_step @ half_step
        for _ in range(_POINTS - 1):
            samples.append(samples[-1] @ step)
        for _ in range(_DERIVATIVES):
            derivatives.append(derivatives[-1] @ J / rate)
        mean = np.stack(samples, axis=1) / np.sqrt(_POINTS)
        self._shown.append(np.stack(derivatives, axis=1) @ before)
        self._response.append(mean @ before * np.sqrt(duration))
        in_norm = mean @ self._coordinates.from_norm
        self._gain = np.maximum(self._gain, np.linalg.norm(H, axis=1))
        self._strongest = np.maximum(self._strongest, np.linalg.norm(mean, axis=(1, 2)))
        self._strongest_in_norm = np.maximum(self._strongest_in_norm, np.linalg.norm(in_norm, axis=(1, 2)))

    def compress(self) -> None:
        for stack in (self._shown, self._response):
            stack[:] = [_triangles(stack)]

    def sensors(self, segments: int, duration: float) -> dict[int, Sensor]:
        """Scale each sensor's rows. One that reads only rounding residue gets none."""
        self.compress()
        coordinates, found = self._coordinates, {}
        unit_gain = coordinates.scales.max()
        for k, output in enumerate(coordinates.outputs):
            shown, response = self._shown[0][k] / np.sqrt(segments), self._response[0][k] / np.sqrt(duration)
            if self._strongest[k] <= UNSEEN * coordinates.scales.min():
                found[output] = Sensor(shown[:0], response[:0], response[:0])
                continue
            found[output] = Sensor(
                shown=np.vstack([shown, response]) / max(self._gain[k], _LEAST_GAIN * unit_gain),
                response=response / self._strongest[k],
                response_in_norm=response @ coordinates.from_norm / self._strongest_in_norm[k],
            )
        return found
