"""The modes that a run has reached, laid out for kernels."""

from collections.abc import Callable, Collection, Hashable
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.flow.arithmetic.lanes import grown, padded
from swdae.flow.flow_table import LEAST_RATE, Expansion, FlowTable, expand
from swdae.flow.layout import LANES, Maps, Position, Stride
from swdae.flow.limits import RINGING_LIFE
from swdae.flow.passivity import require_passive
from swdae.flow.records import Table, new_table
from swdae.model.driving.inputs import Exosystem
from swdae.model.family import modes_to_keep
from swdae.model.modes.reduction import Reduction
from swdae.model.system import SwitchedSystem, family_of, physics_of

_RINGS = 0.2
"""A pole rings if its frequency exceeds this share of its decay rate. Otherwise it dies before it turns round."""
_FIRST_STRIDE, _SLOWEST_RATE = 0.25, 1e3
"""Guards are first checked a quarter of the fastest time constant after an event, which is taken as at most 1 ms."""
_RINGING_STRIDE = 0.125
"""Radians between checks of the guards: at least fifty in a cycle, so that only a grazing touch is missed."""
_UNDAMPED = 1e-300
"""Stands for a decay rate of zero, so that it can be divided by."""
_SLACK_GROWTH, _WIDEST_SLACK = 100, 1e-9
"""A nanoampere is far above the rounding of any converter's currents, and far below what a result shows."""


class _StoredMode(NamedTuple):
    """The mode in one place, and the run's time when it was put there."""

    closed: int
    scheduled: int
    since: float


class Filled(NamedTuple):
    """Where a mode was put, and what the log must know of it."""

    place: int
    is_direct: bool
    has_impulses: bool


class ModeTable:
    """Numbers the modes, and holds their flows and maps.

    The schedule names scheduled modes. With diodes, a scheduled mode and a set of closed diodes make a mode.
    A `noisy` table also has the covariance of each step, for the noise that `process_std` gives each state in a mode.
    The readout has room for `extra` columns after the guards.

    Kernels know a mode by its place. Once the table is full, a new mode takes the place that was filled longest ago.
    What must outlast that, such as the log, uses the mode's number, which indexes `labels`.
    """

    widest_slack, forgives_chatter = _WIDEST_SLACK, False
    _kept: ClassVar[WeakKeyDictionary[Reduction, Any]] = WeakKeyDictionary()

    def __init__(
        self, system: SwitchedSystem, exosystem: Exosystem, noisy: bool = False, extra: int = 0, slots: int = 1024
    ) -> None:
        self.system = system
        self._omega, self._gamma = exosystem.generator
        self.process_std: Callable[[Hashable], Array] | None = None
        self.process_mixing: Array | None = None
        """A root of the process noise's correlation, if it has any."""
        self._commutation = physics_of(system).commutation
        first: tuple[bool, ...] = ()
        if self._commutation:
            first = tuple(map(self._commutation.closed_at_first().__contains__, self._commutation.names))
        n, guards = len(system.states), len(first)
        self.first_guard = n + len(system.outputs)
        self.size = max(LANES, n + len(self._omega))
        width = padded(self.first_guard + guards + extra)
        self.table = FlowTable(self.size, n * noisy, slots)
        self.table.add(Expansion(np.zeros((1, 0, 0)), LEAST_RATE, 0))
        self.labels: list[Hashable] = [None]
        self.is_direct, self.has_impulses = [False], [False]
        self._numbers: dict[tuple[int, int], int] = {}
        self._tenants: dict[int, _StoredMode] = {}
        self._room = 2 * modes_to_keep(self.size)
        self.scheduled_labels: list[Hashable] = []
        self._scheduled_numbers: dict[Hashable, int] = {}
        self._closed = {first: 0}
        self.maps = Maps(
            enter=np.zeros((1, n, padded(n))),
            readout=np.zeros((1, self.size, width)),
            impulse=np.zeros((1, 0, n, width)),
            number=np.zeros(1, np.int64),
            direct=np.zeros(1, np.int64),
            sensors=np.zeros((1, len(system.outputs), padded(self.size))),
            kicked=np.zeros(1, np.int64),
            modes=np.full((1, 1), -1),
            flips=np.full((1, guards), -1),
            tolerance=np.zeros((1, guards)),
            strides=new_table(Stride, 1, (self.size + 2) * bool(guards)),
        )
        self.maps.readout[0, :n, :n] = np.eye(n)

    @property
    def laws(self) -> Any:
        """The `LawTable` that kernels take, if the system has laws."""
        return None

    def begin(self) -> list[np.ndarray]:
        """Forget the last run. Give the arrays in which the table remembers the next."""
        return []

    def failure(self, now: float) -> SwdaeError:
        """Say why a law failed."""
        raise NotImplementedError

    def scheduled_number(self, label: Hashable) -> int:
        """Give a scheduled mode's number."""
        if label not in self._scheduled_numbers:
            family_of(self.system).check_modes([label])
            self._scheduled_numbers[label] = len(self._scheduled_numbers)
            self.scheduled_labels.append(label)
            self.maps = self.maps._replace(
                modes=grown(self.maps.modes, (1, 1 << len(self._scheduled_numbers).bit_length()), -1)
            )
        return self._scheduled_numbers[label]

    def key(self, position: Position) -> tuple[Hashable, tuple[bool, ...]]:
        """Give the scheduled mode of a run, and which diodes are closed."""
        return self.scheduled_labels[position.scheduled], list(self._closed)[position.closed]

    def flip(self, closed: int, diode: int) -> None:
        """Number the set of closed diodes that differs from `closed` in one."""
        states = list(list(self._closed)[closed])
        states[diode] = not states[diode]
        other = self._closed.setdefault(tuple(states), len(self._closed))
        modes, flips = (grown(array, (other + 1,), -1) for array in (self.maps.modes, self.maps.flips))
        flips[closed, diode] = other
        self.maps = self.maps._replace(modes=modes, flips=flips)

    def build(self, closed: int, scheduled: int, now: float, in_use: Callable[[], Collection[int]]) -> int:
        """Reduce a mode, add it and give its place. The places `in_use`, and those filled just `now`, are spared."""
        label, states = self.scheduled_labels[scheduled], list(self._closed)[closed]
        if self._commutation:
            label = self._commutation.label(label, states)
        mode, is_direct, has_impulses = self._fill(label, states, self._vacate(now, in_use))
        self._tenants[mode] = _StoredMode(closed, scheduled, now)
        number = self._numbers.setdefault((closed, scheduled), len(self.labels))
        if number == len(self.labels):
            self.labels.append(label)
            self.is_direct.append(is_direct)
            self.has_impulses.append(has_impulses)
        self.maps.modes[closed, scheduled], self.maps.number[mode] = mode, number
        return mode

    def _fill(self, label: Hashable, closed: tuple[bool, ...], place: int | None) -> Filled:
        """Store a mode's flow and maps, in a vacated place or else in a new one."""
        reduction = family_of(self.system).flow(label)
        expansion, readout, kicked, strides = self._prepared(reduction)
        if reduction.certain:
            require_passive(reduction, physics_of(self.system).energy, label)
        intensity = None
        if self.process_std:
            spread = reduction.P * self.process_std(label)
            if self.process_mixing is not None:
                spread = spread @ self.process_mixing
            intensity = spread @ spread.T
        mode = self.table.add(expansion, intensity, place)
        self._make_room(mode, len(reduction.K))
        maps, rows = self.maps, readout.shape[1]
        maps.enter[mode, :, : reduction.order], maps.readout[mode, :, :rows] = reduction.P.T, readout
        maps.impulse[mode, : len(reduction.K), :, :rows] = reduction.K[:, :rows].transpose(0, 2, 1)
        maps.sensors[mode, :, : self.size] = readout[:, reduction.size : self.first_guard].T
        maps.direct[mode], maps.kicked[mode] = reduction.is_direct, kicked
        if self._commutation:
            maps.tolerance[mode], maps.strides[mode] = self._commutation.tolerance(closed), strides
        return Filled(mode, reduction.is_direct, bool(len(reduction.K)))

    def _make_room(self, place: int, impulse_orders: int) -> None:
        room = place + 4  # `project` reads up to three rows past a matrix
        if room > len(self.maps.enter) or impulse_orders > self.maps.impulse.shape[1]:
            names = ("enter", "readout", "number", "direct", "sensors", "kicked", "tolerance", "strides")
            larger = {name: grown(getattr(self.maps, name), (room,)) for name in names}
            self.maps = self.maps._replace(**larger, impulse=grown(self.maps.impulse, (room, impulse_orders)))

    def _vacate(self, now: float, in_use: Callable[[], Collection[int]]) -> int | None:
        """Clear the oldest place that can be spared, if the table is full."""
        if len(self._tenants) < self._room:
            return None
        needed = in_use()
        for place, tenant in self._tenants.items():
            # The search for the diodes' states starts anew after each mode that it lacked, so it needs them all.
            if place not in needed and tenant.since != now:
                del self._tenants[place]
                self.maps.modes[tenant.closed, tenant.scheduled] = -1
                self.maps.enter[place] = self.maps.impulse[place] = 0.0
                return place
        return None

    def widen_slack(self) -> bool:
        """Let the tightest guards go further below zero, if they may, and say whether they did.

        A closed diode's slack can be finer than the rounding of the currents around it. At its crossing, rounding
        then rules out both of its states.
        """
        slack = self.maps.tolerance
        tightest = slack[slack > 0].min(initial=self.widest_slack)
        if tightest >= self.widest_slack:
            return False
        slack[slack > 0] = np.maximum(slack[slack > 0], min(_SLACK_GROWTH * tightest, self.widest_slack))
        return True

    def impulse_map(self, number: int) -> Array:
        """Give a mode's K, as (orders, states, states and outputs)."""
        return family_of(self.system).flow(self.labels[number]).K[:, : self.first_guard].transpose(0, 2, 1)

    def _prepared(self, reduction: Reduction) -> tuple[Expansion, Array, bool, Table | None]:
        """Join a mode to the input generator. The last result is kept, as a fit or a study repeats its runs."""
        rows = self.first_guard + self.maps.tolerance.shape[1]
        key = self._omega.tobytes(), self._gamma.tobytes(), rows
        if (kept := self._kept.get(reduction)) and kept[0] == key:
            return kept[1]
        n, r = reduction.size, reduction.order
        w = slice(n, n + len(self._omega))
        generator, readout = np.zeros((self.size, self.size)), np.zeros((self.size, len(reduction.R)))
        generator[:r, :r], generator[:r, w], generator[w, w] = reduction.J, reduction.G @ self._gamma, self._omega
        readout[:r] = reduction.R.T
        for order, F in enumerate(reduction.F):
            readout[w] += (F @ self._gamma @ np.linalg.matrix_power(self._omega, order)).T
        kicked = bool((reduction.F[1:] @ self._gamma[:, 1:]).any())
        strides = None
        if self._commutation:
            strides = strides_for(reduction.J, self._omega, self.size + 2)
        prepared = expand(generator, driven=n), readout[:, :rows], kicked, strides
        self._kept[reduction] = key, prepared
        return prepared


def strides_for(J: Array, omega: Array, rows: int, settling: float = 0.0) -> Table:
    """Give a mode's `Maps.strides`. Motions with time constants up to `settling` count as its jump."""
    poles = np.append(np.linalg.eigvals(J), np.linalg.eigvals(omega))
    ringing = poles[poles.imag > _RINGS * np.abs(poles.real)]
    ringing = ringing[np.argsort(-ringing.imag)]
    strides = new_table(Stride, rows)
    life, step = strides["life"], strides["step"]
    life[:] = step[:] = np.inf
    life[0], step[0] = settling, _FIRST_STRIDE / max(np.abs(poles).max(), _SLOWEST_RATE)
    life[1 : len(ringing) + 1] = RINGING_LIFE / np.maximum(-ringing.real, _UNDAMPED)
    step[1 : len(ringing) + 1] = np.exp2(np.floor(np.log2(_RINGING_STRIDE / ringing.imag)))
    return strides
