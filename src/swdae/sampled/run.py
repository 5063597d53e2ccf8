"""One run of the filter through a log, and what its rows say of the signals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.sampled.bank import Bank, Key
from swdae.sampled.filter_kernel import PERIOD, ROW, WINDOW, Belief, Rows, Stops, filter_stops
from swdae.sampled.rig import DEAD_TIME, Rig
from swdae.sampled.stops import Log, stretches
from swdae.sampled.walk_kernel import MISSING, TERMS, Walker


@dataclass(frozen=True, eq=False)
class Levels:
    """Deviations: of each sensor, of each noisy input, and of each of the system's states per root of a period."""

    sensors: Array
    inputs: Array
    process: Array
    outliers: float = np.inf

    @classmethod
    def none(cls, rig: Rig) -> "Levels":
        """Give the levels for a run that has no samples and no noise."""
        return cls(np.ones(len(rig.sensors)), np.zeros(len(rig.noisy_inputs)), np.zeros(len(rig.system.states)))


class Start(NamedTuple):
    """The system's states and their deviations, at the start of the period with this number."""

    period: int
    state: Array
    spread: Array


class Run:
    """The filter's state between stretches. With `keep`, the rows also hold what came before their samples."""

    def __init__(self, bank: Bank, levels: Levels, start: Start, keep: bool = False) -> None:
        self._bank, self._levels, self._keep, self._mode = bank, levels, keep, MISSING
        rig, narrow, wide = bank.rig, bank.narrow, bank.wide
        n, own = rig.order, len(start.state)
        state = np.zeros(narrow)
        state[:own], state[rig.size - 1] = start.state, 1.0
        self._walker = Walker(
            state,
            slopes=np.eye(n, wide),
            wanted=np.zeros(3, np.int64),
            crossings=np.zeros(1, np.int64),
            step=np.zeros(n * narrow),
            other=np.zeros(narrow),
            halves=np.zeros((n, wide)),
            leaning=np.zeros(narrow),
            pushes=np.zeros((2, n, wide)),
            delay=np.zeros(wide),
            guard_series=np.zeros(TERMS),
        )
        fresh, dead_slopes = np.zeros(n), np.zeros(wide)
        fresh[rig.input_noises] = levels.inputs**2
        for k, each in enumerate(rig.parameters):
            if each.name == DEAD_TIME:
                dead_slopes[n + k] = each.slope(bank.scores[k]) / rig.period
        self._belief = Belief(
            covariance=np.diag(np.pad(start.spread**2, (0, n - own))),
            transition=np.eye(n),
            scratch=np.zeros((n, n)),
            gain=np.zeros(n),
            process=np.pad(levels.process**2, (0, n - own)),
            noise=levels.sensors**2,
            resets=_resets(rig),
            fresh=fresh,
            dead_slopes=dead_slopes,
            outliers=float(levels.outliers),
        )

    def advance(self, stops: Stops) -> Rows:
        """Filter the next stretch. If it meets a new mode, that is built and the stretch is begun again."""
        bank, walker, belief = self._bank, self._walker, self._belief
        if self._mode == MISSING:
            self._mode = bank.number((int(stops.code[0]), (False,) * bank.guards))
        rows = self._empty_rows(len(stops.samples))
        lasting = walker.state, walker.slopes, walker.crossings, belief.covariance, belief.transition
        saved = [array.copy() for array in lasting]
        while (mode := filter_stops(bank.modes, self._mode, walker, belief, stops, rows)) == MISSING:
            bank.serve(*walker.wanted.tolist())
            for array, before in zip(lasting, saved, strict=True):
                array[...] = before
        if not (np.isfinite(walker.state).all() and np.isfinite(belief.covariance).all()):
            raise SwdaeError("The state overflows. Check the signs in the model and the unit of time.")
        self._mode = mode
        return rows

    @property
    def crossings(self) -> int:
        """How often a diode has commuted between stops so far."""
        return int(self._walker.crossings[0])

    def rival(self, bank: Bank, move: Array) -> "Run":
        """Give a run with another bank, from where this one would be had its scores been moved so."""
        own, n = self._bank, self._bank.rig.order
        other = Run(bank, self._levels, Start(0, *np.zeros((2, len(self._levels.process)))))
        state = self._walker.state.copy()
        state[:n] += self._walker.slopes[:, n : n + len(move)] @ move
        key = None
        if self._mode != MISSING:
            code, closed = own.keys[self._mode]
            key = bank.code(own.gates[code]), closed
        other.resume(state, self._belief.covariance, key)
        return other

    def resume(self, state: Array, covariance: Array, key: Key | None) -> None:
        """Go on from this state, in the mode with this key."""
        self._walker.state[:], self._belief.covariance[:] = state, covariance
        if key is not None:
            self._mode = self._bank.number(key)

    def _empty_rows(self, count: int) -> Rows:
        bank, copies = self._bank, 1 + self._keep
        n, sensors = bank.rig.order, len(bank.rig.sensors)
        return Rows(
            mode=np.empty(count, np.int64),
            state=np.empty((copies, count, bank.narrow)),
            covariance=np.empty((copies, count, n, n)),
            slopes=np.empty((copies, count, n, bank.wide)),
            transition=np.empty((count * self._keep, n, n)),
            innovation=np.empty((count, sensors)),
            variance=np.empty((count, sensors)),
            predicted_slopes=np.empty((count, sensors, bank.wide)),
        )


def _resets(rig: Rig) -> np.ndarray:
    resets = np.tile(np.arange(rig.order), (3, 1))
    resets[PERIOD, rig.held_means] = resets[PERIOD, rig.running_means]
    resets[PERIOD, rig.running_means] = resets[ROW, rig.input_noises] = resets[WINDOW, rig.sensor_integrals] = MISSING
    return resets


def joined(parts: list[Rows]) -> Rows:
    """Make one of the rows of consecutive stretches."""
    if len(parts) == 1:
        return parts[0]
    by_copy = ("state", "covariance", "slopes")
    columns = zip(Rows._fields, zip(*parts, strict=True), strict=True)
    return Rows(*(np.concatenate(arrays, axis=int(name in by_copy)) for name, arrays in columns))


def whole_log(log: Log, bank: Bank, levels: Levels, start: Start, keep: bool = False) -> Rows:
    """Give all the filter's rows at once."""
    run = Run(bank, levels, start, keep)
    return joined([run.advance(stops) for stops in stretches(log, bank, start.period)])


def _by_mode(rows: Rows) -> Iterator[tuple[int, np.ndarray | slice]]:
    modes = np.flatnonzero(np.bincount(rows.mode)).tolist()
    if len(modes) == 1:
        return iter([(modes[0], slice(None))])
    return ((mode, np.flatnonzero(rows.mode == mode)) for mode in modes)


def signal_slopes(bank: Bank, rows: Rows, factor: Array) -> Array:
    """Give how each signal's estimate at each row moves with each column of `factor`, which is a move of the scores."""
    rig = bank.rig
    n, count, scores = rig.order, len(rig.signals), slice(rig.order, rig.order + len(factor))
    slopes = np.empty((len(rows.mode), count, len(factor)))
    for mode, chosen in _by_mode(rows):
        direct = np.tensordot(rows.state[0][chosen, : rig.size], bank.modes.readout_slopes[mode, :count], (1, 1))
        slopes[chosen] = (direct + bank.modes.readout[mode, :count, :n] @ rows.slopes[0][chosen])[..., scores]
    return np.tensordot(slopes, factor, 1)


def read_signals(bank: Bank, rows: Rows, factor: Array) -> tuple[Array, Array]:
    """Give each signal at each row, and its deviation. The scores have the covariance `factor` × `factor`ᵀ."""
    n, count = bank.rig.order, len(bank.rig.signals)
    slopes = signal_slopes(bank, rows, factor)
    values, variances = np.empty((len(rows.mode), count)), np.einsum("rsp,rsp->rs", slopes, slopes)
    for mode, chosen in _by_mode(rows):
        readout = bank.modes.readout[mode, :count]
        values[chosen] = rows.state[0][chosen] @ readout.T
        pairs = (readout[:, :n, None] * readout[:, None, :n]).reshape(count, n * n)
        variances[chosen] += rows.covariance[0][chosen].reshape(-1, n * n) @ pairs.T
    return values, np.sqrt(np.maximum(variances, 0.0))
