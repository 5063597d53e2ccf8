"""The periodic steady state of a rig with constant duties and inputs, and how large its signals are there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae.model.driving.inputs import Exosystem
from swdae.model.schedules.rescheduling import part_between, repeating_since
from swdae.model.schedules.switching import Switching, pattern_period
from swdae.model.system import physics_of
from swdae.sampled.bank import Bank
from swdae.sampled.modulator import SAME_PHASE
from swdae.sampled.rig import Rig
from swdae.sampled.run import Levels, Run, Start, read_signals, whole_log
from swdae.sampled.stops import Gates, Log, stretches

_FIRST_LEAK, _LEAST_LEAK = 1.0, 1e-9
"""A step of the search stands for 1 / leak periods. Short ones come first, in which diodes find their pattern."""
_MOST_STEPS = 300
_LENIENCE = 1.5
"""Time never makes a passive circuit move faster, in the norm of energy. A step that does so by this much overshot."""
_SETTLED = 1e-12
"""A period that moves the state by less than this share of itself does so by rounding."""
_INTEGRATES = 1e-9
"""A motion that a period shrinks by less than this has no steady state, like a battery's charge. It stays put."""
_PEAK_POINTS = 64
_LEAST_SHARE = 1e-3
"""A unit in which nothing moves is sized at this share of the largest: milliamperes beside volts."""


def repeating_gates(pattern: Switching) -> Gates:
    """Give the gates that have always followed this periodic pattern."""
    period = pattern_period(pattern)
    return lambda first, last: part_between(repeating_since(pattern, first * period), first * period, last * period)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A rig whose `gates` repeat and whose `inputs` are constant, with the system's `state` at a period's start."""

    bank: Bank
    gates: Gates
    inputs: Array
    state: Array
    is_settled: bool = False

    @classmethod
    def find(cls, bank: Bank, gates: Gates, inputs: Array, guess: Array) -> "OperatingPoint":
        """Search from a guess, whose unknowns are kept. This is Newton's method, damped as a run of time would be."""
        point, rig = cls(bank, gates, inputs, guess), bank.rig
        (stops,) = stretches(point.log(np.array([1 - 2 * SAME_PHASE])), bank, 0)
        own = len(guess) - len(rig.unknowns)
        scales = _scales(bank)[:own]

        def linearised(state: Array) -> tuple[Array, Array]:
            """Give I − Φ and how far a period moves the state, in scaled coordinates."""
            rows = Run(bank, Levels.none(rig), Start(0, state, 0 * state), keep=True).advance(stops)
            restoring = np.eye(own) - rows.transition[0, :own, :own] * scales / scales[:, None]
            directions, strengths, _ = np.linalg.svd(restoring)
            settling = directions[:, strengths > _INTEGRATES]
            return restoring, settling @ (settling.T @ ((rows.state[0, 0, :own] - state[:own]) / scales))

        state, leak = guess, _FIRST_LEAK
        restoring, miss = linearised(state)
        for _ in range(_MOST_STEPS):
            step = scales * np.linalg.solve(restoring + leak * np.eye(own), miss)
            if np.linalg.norm(miss) <= _SETTLED * np.linalg.norm(state[:own] / scales):
                return replace(point, state=state, is_settled=True)
            tried = state + np.pad(step, (0, len(rig.unknowns)))
            new_restoring, new_miss = linearised(tried)
            if np.linalg.norm(new_miss) <= _LENIENCE * np.linalg.norm(miss) or leak >= _FIRST_LEAK:
                state, restoring, miss, leak = tried, new_restoring, new_miss, max(leak / 4, _LEAST_LEAK)
            else:
                leak *= 8
        return replace(point, state=state)

    def log(self, rows: Array) -> Log:
        """Give a log with rows at these times and no samples."""
        missing = (np.full(len(rows), np.nan),) * len(self.bank.rig.sensors)
        return Log(self.gates, rows, missing, {}, Exosystem(tuple(self.inputs.tolist())))

    @cached_property
    def peaks(self) -> dict[str, float]:
        """The largest magnitude of each signal and input."""
        rig = self.bank.rig
        times = 1 + (np.arange(_PEAK_POINTS) + 0.5) / _PEAK_POINTS  # a mean needs a whole period before it
        rows = whole_log(self.log(times), self.bank, Levels.none(rig), Start(0, self.state, 0 * self.state))
        values, _ = read_signals(self.bank, rows, np.zeros((0, 0)))
        peaks = [*np.abs(values).max(0), *np.abs(self.inputs)]
        return dict(zip([*rig.signals, *rig.system.inputs], map(float, peaks), strict=True))


def _scales(bank: Bank) -> Array:
    """Give the size of each state that holds a unit of energy, if the model tells."""
    weight = physics_of(bank.system).weight
    if weight is None:
        return bank.sizes
    return 1 / weight


def state_sizes(rig: Rig, peaks: dict[str, float]) -> Array:
    """Take each of the system's states to be as large as the largest of the `peaks` that have its unit."""
    largest = max(peaks.values(), default=0.0) or 1.0
    sizes = []
    for state in rig.system.states:
        alike = [peak for name, peak in peaks.items() if rig.units[name] == rig.units[state]]
        sizes.append(max([*alike, _LEAST_SHARE * largest]))
    return np.array(sizes)


def rough_sizes(rig: Rig, inputs: Array, guess: Array) -> Array:
    """Size the entries of s before any run. A current may be as large as a period of the voltages makes it."""
    system, weight = rig.system, physics_of(rig.system).weight
    known = zip([*system.states, *system.inputs], np.abs([*guess, *inputs]).tolist(), strict=True)
    peaks = dict(known)
    if weight is not None:
        volts = max((peak for name, peak in peaks.items() if rig.units[name] == "V"), default=0.0)
        for name, root_of_value in zip(system.states, weight, strict=True):
            if name.startswith("i("):
                peaks[name] = max(peaks[name], volts * min(rig.period / root_of_value**2, 1.0))
    sizes = state_sizes(rig, peaks)
    return np.concatenate([sizes, np.full(rig.order - len(sizes), sizes.max()), np.abs(inputs), [1.0]])
