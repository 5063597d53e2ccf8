"""What each cause adds to the error of the filter that will really run, at one operating point.

The filter takes the stated values for true. With its gains K, the error e after a trigger follows
e ← (I − K H)(Φ e + B θ + w) − K (D θ + v), which is carried round the cycle until it repeats.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, zero_filled
from swdae.accuracy.cycle import Cycle
from swdae.analysis.visibility import PATIENCE

_BOUNDLESS = 1e200
"""Stands for the variance of a motion that is hidden and grows."""


class Variances(NamedTuple):
    """Of each signal, which is the last axis, in the mean over the triggers. The first axis is the trial's.

    Attributes
    ----------
    of_values, of_movement
        By uncertain value, and by state that truly moves at random.
    of_start, of_early_start
        What is left of the first guess in the long run, and once the filter should have settled.
    of_innovations
        The variance of each sample less its prediction, from all causes. Its axes are trial, trigger and sensor.
    """

    of_noise: Array
    of_values: Array
    of_movement: Array
    of_start: Array
    of_early_start: Array
    of_innovations: Array

    @property
    def total(self) -> Array:
        return self.of_noise + self.of_values.sum(1) + self.of_movement.sum(1) + self.of_start


class Gains(NamedTuple):
    """For each trial and trigger: the gain, and the covariance before the samples."""

    gain: Array
    covariance: Array


_Riccati = tuple[Array, Array, Array]
"""A, G and Q of the map P ← Q + A P (I + G P)⁻¹ Aᵀ."""


def _T(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def _then(first: _Riccati, second: _Riccati) -> _Riccati:
    (A1, G1, Q1), (A2, G2, Q2) = first, second
    product = np.eye(A1.shape[-1]) + Q1 @ G2
    try:
        shrunk = np.linalg.inv(product)
    except np.linalg.LinAlgError:  # a hidden motion's variance has grown until the identity is lost in rounding
        shrunk = np.linalg.pinv(product)
    return A2 @ shrunk @ A1, G1 + _T(A1) @ G2 @ shrunk @ A1, Q2 + A2 @ shrunk @ Q1 @ _T(A2)


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """A cycle with its noise. Levels of process noise are per root of a period, for each of the system's states.

    Attributes
    ----------
    noise
        The deviation of each sensor.
    prior
        L, of which L Lᵀ is the correlation of the normalised parameters.
    movement
        The level at which each state truly moves at random.
    sizes
        The deviation of the first guess.
    settling
        Within how many cycles the filter should forget that guess, for the `hurried` states. A value that is said to
        drift need not.
    """

    cycle: Cycle
    noise: Array
    prior: Array
    movement: Array
    sizes: Array
    settling: int
    hurried: np.ndarray

    @property
    def _sensors(self) -> slice:
        count = self.cycle.readout.shape[1]
        return slice(count - len(self.noise), count)

    @property
    def _doublings(self) -> int:
        """The long run is `PATIENCE` cycles."""
        return int(np.log2(PATIENCE))

    @property
    def _first_covariance(self) -> Array:
        return np.diag(np.pad(self.sizes**2, (0, self.cycle.transition.shape[1] - len(self.sizes))))

    def gains(self, levels: Array) -> Gains:
        """Give the Kalman filter's gains in the long run, for each row of `levels`."""
        cycle, count = self.cycle, len(self.cycle.transition)
        H = cycle.readout[:, self._sensors]
        added = cycle.from_inputs + np.tensordot(levels**2, cycle.from_process, 1)
        information = _T(H) @ (H / self.noise[:, None] ** 2)
        later = [(k + 1) % count for k in range(count)]
        lap = reduce(_then, [(cycle.transition[j], information[k], added[:, j]) for k, j in enumerate(later)])
        nothing = np.zeros_like(self._first_covariance)
        for _ in range(self._doublings):
            doubled = _then(lap, lap)
            if not max(np.abs(each).max() for each in doubled) < np.sqrt(_BOUNDLESS):
                break
            lap = doubled
        covariance = _then((nothing, nothing, self._first_covariance), lap)[2]
        gains, covariances = [], []
        for k, j in enumerate(later):
            covariance = np.broadcast_to((covariance + _T(covariance)) / 2, added[:, j].shape)
            gain = _T(np.linalg.solve(H[k] @ covariance @ H[k].T + np.diag(self.noise**2), H[k] @ covariance))
            gains.append(gain)
            covariances.append(covariance)
            covariance = cycle.transition[j] @ (covariance - gain @ H[k] @ covariance) @ cycle.transition[j].T
            covariance = covariance + added[:, j]
        return Gains(np.stack(gains, 1), np.stack(covariances, 1))

    def variances(self, gains: Array) -> Variances:
        """Follow each cause through a filter with these gains."""
        with np.errstate(all="ignore"):
            found = self._variances(gains)
        return Variances(*(np.nan_to_num(np.clip(each, 0.0, _BOUNDLESS), nan=_BOUNDLESS) for each in found))

    def _variances(self, gains: Array) -> Variances:
        cycle, signals = self.cycle, slice(self._sensors.start)
        kept = np.eye(cycle.transition.shape[1]) - gains @ cycle.readout[:, self._sensors]
        steps = kept @ cycle.transition
        biases = (kept @ cycle.push - gains @ cycle.readout_push[:, self._sensors]) @ self.prior
        moving = np.flatnonzero(self.movement)
        sources = [cycle.from_inputs, *(self.movement[k] ** 2 * cycle.from_process[k] for k in moving)]
        spreads = np.stack([kept @ source @ _T(kept) for source in sources], 2)
        spreads[:, :, 0] += (gains * self.noise**2) @ _T(gains)

        def round_the_cycle(bias: Array, spread: Array, fed: int) -> list[tuple[Array, Array]]:
            """Only the first `fed` of the spreads have a source. The others are what is left of the start."""
            after = []
            for k in range(steps.shape[1]):
                bias = steps[:, k] @ bias + biases[:, k]
                spread = steps[:, k, None] @ spread @ _T(steps[:, k, None])
                spread[:, :fed] += spreads[:, k]
                after.append((bias, spread))
            return after

        lap = reduce(lambda before, step: step @ before, np.moveaxis(steps, 1, 0))
        bias, spread = round_the_cycle(0 * biases[:, 0], 0 * spreads[:, 0], len(sources))[-1]
        hurried = zero_filled(self.hurried, lap.shape[-1])
        early = hurried[:, None] * np.linalg.matrix_power(lap, self.settling) * hurried
        for _ in range(self._doublings):
            bias, spread = bias + lap @ bias, spread + lap[:, None] @ spread @ _T(lap[:, None])
            lap = lap @ lap
        starts = np.stack([each @ self._first_covariance @ _T(each) for each in (lap, early)], 1)
        after = round_the_cycle(bias, np.concatenate([spread, starts], 1), len(sources))

        shown, pushed = cycle.readout[:, signals], cycle.readout_push[:, signals] @ self.prior
        of_values = np.mean([_T(C @ bias + D) ** 2 for C, D, (bias, _) in zip(shown, pushed, after, strict=True)], 0)
        random = np.mean([((C @ spread) * C).sum(-1) for C, (_, spread) in zip(shown, after, strict=True)], 0)
        of_movement = np.zeros((len(gains), len(self.movement), random.shape[2]))
        of_movement[:, moving] = random[:, 1:-2]
        innovations = [self._innovations(k, *after[k - 1], np.sum(sources, 0)[k]) for k in range(len(after))]
        return Variances(random[:, 0], of_values, of_movement, random[:, -2], random[:, -1], np.stack(innovations, 1))

    def _innovations(self, trigger: int, bias: Array, spreads: Array, added: Array) -> Array:
        """Give their variances at a trigger, from the errors after the one before. The last spread is an early one."""
        cycle = self.cycle
        H, transition = cycle.readout[trigger, self._sensors], cycle.transition[trigger]
        offsets = (
            H @ transition @ bias + (H @ cycle.push[trigger] + cycle.readout_push[trigger, self._sensors]) @ self.prior
        )
        covariance = transition @ spreads[:, :-1].sum(1) @ transition.T + added
        return (offsets**2).sum(-1) + ((H @ covariance) * H).sum(-1) + self.noise**2

    def left_over(self, levels: Array) -> Array:
        """Give each signal's variance for each row of levels, with what is left of the start when it should be gone."""
        found = self.variances(self.gains(levels).gain)
        return found.total + found.of_early_start
