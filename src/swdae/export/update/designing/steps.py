"""Each mode as the shortest series that is accurate enough, on the few values that the update keeps.

The update's vector is z = [states; followed values; ramps; measured inputs; commanded levels; cells' gates; 1].
A step of h periods adds h (d₁ + h/2 (d₂ + h/3 (d₃ + …))) to the states, where d₁ is their rate and dₖ = Tₖ dₖ₋₁.
Each Tₖ is the Jacobian of that rate, less the entries that do not matter at that order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError
from swdae.accuracy.course_budget import Direction
from swdae.export.update.designing.modes import DeadTimeCorrection, Exit, ModeGraph
from swdae.export.update.designing.remainders import combination, entry, reach, solved, values_of
from swdae.fitting.model.parameters import DEAD_TIME
from swdae.model.driving.inputs import Exosystem
from swdae.model.driving.sources import Source
from swdae.model.laws.formulas import Formula, derivative, product, signals_in, total
from swdae.model.laws.record import laws_of
from swdae.model.system import physics_of

MOST_ORDER = 8
_LONGEST_PART = 1.0
"""In time constants. A segment that can be longer is stepped in parts."""
_MOST_PARTS = 16
_LEAKAGE = 1e-5
"""A term of a reading below this share of its largest is leakage."""
_CONSTRAINED = 1e-5
"""A combination of the states that no mode lets pass this share of their sizes is fixed by the others."""
_TRANSIENT = 0.2
"""Away from steady state, a rate is taken to reach this share of its terms' size."""
_SLOW = 1e-4
"""A state that moves by less than this share of its size in a period would lose its steps to single precision."""
_FAINT = 1e-3
"""A followed value's term is left out if it is below this share of its largest in that row."""
_STEADY_SLOPE = 0.05
"""For the covariance, a slope that moves by less than this share is constant."""
_MOST_POINTS = 512
_RAMP_PHASES = 0.02, 0.9
"""Between these a ramp must be straight. No comparator trips while it falls back."""

Jacobian = dict[tuple[int, int], Formula]


class OutputEquation(NamedTuple):
    """A signal: a `row` on z, and what is not linear."""

    row: Array
    remainder: Formula


class Step(NamedTuple):
    """One mode, on z. `jump` is None if no state jumps. The exits lead to numbers of steps.

    Attributes
    ----------
    remainders
        What is not linear in each state's rate.
    jacobian
        What those add to the Jacobian: for the covariance, and then for each further order of the series.
    """

    name: str
    region: int
    terms: Array
    remainders: list[Formula]
    jacobian: list[Jacobian]
    parts: int
    jump: Array | None
    sensors: list[OutputEquation]
    probes: list[OutputEquation]
    exits: list[Exit]


@dataclass(frozen=True, eq=False)
class UpdateCoordinates:
    """How z stands for the augmented model's s.

    Attributes
    ----------
    kept, expand
        The entries of x that are in z, and the map from z to s.
    sizes, points
        Those of the entries of z, and rows of z that the board may have.
    ramps
        What each compensation ramp gains in a period. Its entry is its gain so far.
    inputs
        The measured ones and then the commanded ones.
    """

    kept: Integers
    followed: tuple[Direction, ...]
    ramps: dict[str, float]
    inputs: tuple[str, ...]
    gates: int
    expand: Array
    sizes: Array
    points: Array

    @classmethod
    def of(
        cls, chart: ModeGraph, state_sizes: Array, followed: Sequence[Direction], levels: Sequence[str]
    ) -> "UpdateCoordinates":
        """Leave out the inputs that are constant, and each state that the others fix in every mode."""
        book, augmented = chart.book, chart.book.augmented
        n, inputs = augmented.order, (*augmented.measured_inputs, *levels)
        sizes = np.append(state_sizes, book.sizes[len(state_sizes) :])
        picked = [*range(n), *(n + augmented.system.inputs.index(name) for name in inputs), augmented.size - 1]
        expand = np.eye(augmented.size)[:, picked]
        for k in set(range(augmented.size)) - set(picked):
            expand[k, -1] = chart.states[0, k]
        scales = np.where(sizes > 0, sizes, 1.0)
        after = [np.vstack([book.modes[mode].jump, np.eye(augmented.size)[n:]]) for mode in chart.exits]
        consistent = [(each @ expand)[picked] * scales[picked] / scales[picked, None] for each in after]
        constraints = scipy.linalg.null_space(np.hstack(consistent).T, _CONSTRAINED).T
        if len(constraints):
            backwards = np.arange(n)[::-1]
            pivots = scipy.linalg.qr(np.round(constraints[:, backwards], 6), pivoting=True)[2]
            fixed = backwards[pivots[: len(constraints)]]
            free = [k for k in range(len(picked)) if k not in fixed]
            solution = np.eye(len(picked))[:, free]
            solution[fixed] = -np.linalg.solve(constraints[:, fixed], constraints[:, free])
            solution[np.abs(solution) < _CONSTRAINED] = 0.0
            expand = expand @ (solution * scales[picked, None] / scales[picked][free])
            picked = [picked[k] for k in free]
        kept = np.array([k for k in picked if k < n], np.int64)
        ramps = {name: _ramp(name, source, augmented.period) for name, source in augmented.carriers.items()}
        added = [len(kept)] * (len(followed) + len(ramps)) + [len(picked) - 1] * len(chart.cells)
        points, random = chart.states[:: 1 + len(chart.states) // _MOST_POINTS].copy(), np.random.default_rng(0)
        for name in augmented.values:  # these may be anywhere within their first deviation
            k = augmented.system.states.index(name)
            points[:, k] += 2 * physics_of(augmented.system).unknowns[name].size * random.uniform(-1, 1, len(points))
        points = np.insert(points[:, picked], added, random.integers(0, 2, (len(points), len(added))), axis=1)
        sizes, expand = np.insert(scales[picked], added, 1.0), np.insert(expand, added, 0.0, axis=1)
        for k, (name, (first, gain)) in enumerate(ramps.items(), len(kept) + len(followed)):
            sizes[k], points[:, k] = abs(gain), gain * points[:, k]
            expand[n + augmented.system.inputs.index(name), [k, -1]] = 1.0, first
        gains = {name: gain for name, (_, gain) in ramps.items()}
        return cls(kept, tuple(followed), gains, inputs, len(chart.cells), expand, sizes, points)

    @property
    def order(self) -> int:
        """The number of entries that have a rate."""
        return len(self.kept) + len(self.followed) + len(self.ramps)

    @property
    def normalised(self) -> range:
        """The entries of the followed values."""
        return range(len(self.kept), len(self.kept) + len(self.followed))

    @cached_property
    def reaches(self) -> Array:
        """How large each entry may be. A value is larger than its size, which says how far off it may be."""
        return np.maximum(self.sizes, np.median(np.abs(self.points), 0))

    def on_z(self, rows: Array) -> Array:
        """Turn rows on s into rows on z. Any further columns stay."""
        own = len(self.expand)
        return np.concatenate([rows[..., :own] @ self.expand, rows[..., own:]], -1)

    def of_states(self, rows: Array, rest: float = 0.0) -> Array:
        """Pick the rows of the kept states, and add those of the normalised parameters and the ramps."""
        return np.concatenate([rows[self.kept], np.full((self.order - len(self.kept), *rows.shape[1:]), rest)])


def _ramp(name: str, source: Source, period: float) -> tuple[float, float]:
    """Give a carrier's level at the period's start, and what its slope gains in a period."""
    phases, levels = np.linspace(*_RAMP_PHASES, 16), Exosystem((source,))
    values = (levels.state(phases * period, 0.0) @ levels.generator[1].T)[:, 0]
    gain, first = np.polyfit(phases, values, 1)
    if not gain or np.abs(first + gain * phases - values).max() > _FAINT * abs(gain):
        raise SwdaeError(f"{name} repeats with the period, and the update takes that only as one ramp from its start.")
    return float(first), float(gain)


@dataclass(frozen=True, eq=False)
class Steps:
    """All that carries the state through a period.

    Attributes
    ----------
    entries, kick_numbers
        The first step by region and mask, and the kick by mask and gate, which is −1 for none.
    late
        The factor on the stated dead time, as a row on z.
    slow
        Marks the states whose small steps are added up apart.
    """

    coordinates: UpdateCoordinates
    steps: list[Step]
    entries: Integers
    kicks: list[DeadTimeCorrection]
    kick_numbers: Integers
    late: Array
    slow: np.ndarray

    @property
    def passes(self) -> int:
        """How many modes one segment may go through: a diode that stops and starts, and each comparator's piece.

        A bridge that has turned over takes one more.
        """
        exits = [each for step in self.steps for each in step.exits]
        return 2 + len(self.entries) + any(each.crossed < 0 for each in exits) if exits else 1


def steps_of(
    chart: ModeGraph, own: UpdateCoordinates, probes: Sequence[str], allowed: Array, in_dead_time: Array, longest: float
) -> Steps:
    """Shorten each mode, for segments of up to `longest`.

    In a period the series may add errors of `allowed` to the augmented model's states, and the edges those of
    `in_dead_time`.
    """
    book, augmented, modes, n = chart.book, chart.book.augmented, list(chart.exits), own.order
    allowed, in_dead_time = own.of_states(allowed, np.inf), own.of_states(in_dead_time, np.inf)
    signals = [*range(*augmented.sensor_rows.indices(len(augmented.readings))), *map(augmented.signals.index, probes)]
    read, sizes = augmented.order + np.array(signals, np.int64), own.reaches
    strongest = np.max(
        [
            np.abs(own.on_z(book.modes[mode].opened[0, read, : augmented.size])) @ sizes
            for mode in [*modes, *chart.cells]
        ],
        0,
    )
    steps = []
    for mode in modes:
        maps = book.modes[mode]
        speed = max(book.modes[each].speed for each in [mode, *chart.cells]) * np.sqrt(len(chart.cells) or 1)
        if (parts := int(np.ceil(speed * longest / _LONGEST_PART)) or 1) > _MOST_PARTS:
            raise SwdaeError(
                f"Mode {book.label(mode)!r} rings {speed / (2 * np.pi):.2g} times in a period, and an "
                "interrupt has no time to follow that. Leave the parasitic parts out of the model."
            )
        expansion = _Expansion(chart, own, mode)
        rates = [expansion.split(k, allowed[i] / 10) for i, k in enumerate(own.kept)]
        rates += [OutputEquation(np.zeros(len(sizes)), 0.0)] * len(own.followed)
        rates += [OutputEquation(gain * np.eye(len(sizes))[-1], 0.0) for gain in own.ramps.values()]
        readings = [expansion.split(k, _LEAKAGE * size) for k, size in zip(read, strongest, strict=True)]
        jump = np.eye(n, len(sizes))
        jump[: len(own.kept)] = _without_leakage(own.on_z(maps.jump[own.kept]), sizes, sizes[: len(own.kept)])
        exits = [
            Exit(_without_leakage(own.on_z(each.guard), sizes), *(modes.index(k) if k >= 0 else k for k in each[1:]))
            for each in chart.exits[mode]
        ]
        terms, jacobian = _series(rates, own, allowed, longest / parts)
        steps.append(
            Step(
                "each cell as its gate says" if chart.cells else str(book.label(mode)),
                chart.regions[mode],
                terms,
                [each.remainder for each in rates],
                jacobian,
                parts,
                None if np.allclose(jump, np.eye(*jump.shape), rtol=0, atol=_LEAKAGE) else jump,
                readings[: len(augmented.sensors)],
                readings[len(augmented.sensors) :],
                exits,
            )
        )
    moved = np.max(
        [np.abs(step.terms[0]) @ sizes + [reach(each, own.points) for each in step.remainders] for step in steps], 0
    )
    entries = np.vectorize(modes.index)(chart.entries).astype(np.int64)
    return Steps(
        own,
        steps,
        entries,
        *_kicks(chart, own, in_dead_time),
        _late(chart, own),
        (moved > 0) & (moved < _SLOW * sizes[:n]),
    )


class _Expansion:
    """One mode's rows as Σ factor × matrix [z; p]."""

    def __init__(self, chart: ModeGraph, own: UpdateCoordinates, mode: int) -> None:
        book, laws, size = chart.book, laws_of(chart.book.augmented.model.system), len(own.sizes)
        maps, self._size = book.modes[mode], size
        by_laws = solved(laws, own.on_z(maps.arguments), own.reaches) if laws else []
        self._members = [*map(entry, range(size - 1)), 1.0, *by_laws]
        self._sizes = np.append(own.reaches, [reach(each, own.points) for each in by_laws])
        normalised: list[Formula] = [1.0, *map(entry, own.normalised)]
        gates: list[Formula] = [1.0, *map(entry, range(size - 1 - own.gates, size - 1))]
        matrices = [maps.opened, *(book.modes[each].opened - maps.opened for each in chart.cells)]
        self._gates, self._normalised, self._matrices = gates, normalised, own.on_z(np.array(matrices))

    def split(self, number: int, least: float) -> OutputEquation:
        """Give a row, without the terms that stay below `least`."""
        rows = self._matrices[:, :, number]
        terms = np.abs(rows) * self._sizes
        faint = _FAINT * terms.max((0, 2), keepdims=True) * (np.arange(len(self._normalised)) > 0)[:, None]
        rows = np.where(terms > np.maximum(least, faint), rows, 0.0)
        linear = rows[0, 0, : self._size].copy()
        rows[0, 0, : self._size] = 0.0
        by_gate = [
            total(
                product(score, combination(row, self._members))
                for score, row in zip(self._normalised, each, strict=True)
                if row.any()
            )
            for each in rows
        ]
        return OutputEquation(linear, total(map(product, self._gates, by_gate)))


def jacobian_of(formula: Formula, order: int) -> dict[int, Formula]:
    """Differentiate by the first so many entries of z."""
    used = sorted(int(each.name) for each in signals_in(formula) if int(each.name) < order)
    return {k: slope for k in used if (slope := derivative(formula, entry(k))) != 0.0}


def _series(
    rates: Sequence[OutputEquation], own: UpdateCoordinates, allowed: Array, longest: float
) -> tuple[Array, list[Jacobian]]:
    """Keep an entry at an order if it adds more than is `allowed` in a period. A rate's error never averages out."""
    n, points, first = len(rates), own.points, np.array([each.row for each in rates])
    jacobian = {(i, j): slope for i, each in enumerate(rates) for j, slope in jacobian_of(each.remainder, n).items()}
    moving, constant = np.zeros((len(points), n, n)), first[:, :n]
    for (i, j), slope in jacobian.items():
        moving[:, i, j] = np.nan_to_num(values_of(slope, points), posinf=0.0, neginf=0.0)
    largest, most_moving = np.abs(constant + moving).max(0), np.abs(moving).max(0)
    remainders = np.nan_to_num(
        np.column_stack([values_of(each.remainder, points) for each in rates]), posinf=0.0, neginf=0.0
    )
    values, floor = points @ first.T + remainders, _TRANSIENT * np.abs(first) @ own.reaches
    terms, used = [first], [most_moving > _STEADY_SLOPE * np.abs(constant)]
    for order in range(2, MOST_ORDER + 1):
        least = (
            allowed[:, None]
            / np.maximum(np.abs(values).max(0), floor).clip(1e-100)
            * factorial(order)
            / longest ** (order - 1)
        )
        if not (largest > least).any():
            break
        used.append((largest > least) & (most_moving > least))
        term = np.where(largest > least, constant, 0.0)
        terms.append(np.pad(term, ((0, 0), (0, first.shape[1] - n))))
        values, floor = np.einsum("kij,kj->ki", term + used[-1] * moving, values), np.abs(term) @ floor
    return np.array(terms), [{place: slope for place, slope in jacobian.items() if each[place]} for each in used]


def _without_leakage(rows: Array, sizes: Array, largest: Array | None = None) -> Array:
    terms = np.abs(rows) * sizes
    if largest is None:
        largest = terms.max(-1)
    return np.where(terms > _LEAKAGE * np.asarray(largest)[..., None], rows, 0.0)


def _late(chart: ModeGraph, own: UpdateCoordinates) -> Array:
    augmented, row = chart.book.augmented, np.eye(len(own.sizes))[-1]
    if DEAD_TIME in augmented.system.states:
        return np.asarray(own.expand[augmented.system.states.index(DEAD_TIME)] / augmented.drivers.dead_time)
    for k, each in enumerate(own.followed, len(own.kept)):
        row[k] = each.normalised.get(DEAD_TIME, 0.0) * sum(
            value.deviation for value in augmented.parameters if value.name == DEAD_TIME
        )
    return row


def _kicks(chart: ModeGraph, own: UpdateCoordinates, allowed: Array) -> tuple[list[DeadTimeCorrection], Integers]:
    dead, sizes = chart.book.augmented.drivers.dead_time / chart.book.augmented.period, own.reaches
    kicks: list[DeadTimeCorrection] = []
    gates = chart.entries.shape[1].bit_length() - 1
    numbers = np.full((2**gates, gates), -1, np.int64)
    for place, kick in chart.kicks.items():
        rows = np.array([own.of_states(each) for each in own.on_z(kick.rows)])
        rows[dead * np.abs(rows) * sizes < allowed[:, None] / 10] = 0.0
        short = DeadTimeCorrection(_without_leakage(own.on_z(kick.guard), sizes), rows)
        numbers[place] = _number_of(short, kicks, sizes, allowed / max(dead, _LEAKAGE))
    return kicks, numbers


def _number_of(kick: DeadTimeCorrection, kicks: list[DeadTimeCorrection], sizes: Array, allowed: Array) -> int:
    """Number a kick. One that is listed already serves if it differs too little to matter."""
    if kick.guard.any() and kick.guard[np.flatnonzero(kick.guard)[0]] < 0:
        kick = DeadTimeCorrection(-kick.guard, kick.rows[::-1])
    for number, other in enumerate(kicks):
        if (
            np.allclose(other.guard, kick.guard, rtol=1e-3)
            and (np.abs(other.rows - kick.rows) @ sizes <= allowed).all()
        ):
            return number
    kicks.append(kick)
    return len(kicks) - 1
