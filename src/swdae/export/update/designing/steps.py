"""Each mode as the shortest series that is accurate enough, on the few values that the update keeps.

The update's vector is z = [states; measured inputs; 1]. A step of h periods adds h (d₁ + h/2 (d₂ + h/3 (d₃ + …))) to
the states, where d₁ = T₁ z and dₖ = Tₖ dₖ₋₁. Each Tₖ is the mode's matrix, less the entries that do not matter at that
order.
"""

from dataclasses import dataclass
from math import factorial
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError
from swdae.export.update.designing.modes import Chart, Exit, Kick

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


class Step(NamedTuple):
    """One mode, on z. `jump` is None if no state jumps. The exits lead to numbers of steps."""

    name: str
    region: int
    terms: Array
    parts: int
    jump: Array | None
    sensors: Array
    exits: list[Exit]


@dataclass(frozen=True, eq=False)
class Steps:
    """All that carries the state through a period.

    Attributes
    ----------
    kept, expand
        The entries of the augmented model's x that are in z, and the map from z to the augmented model's s.
    sizes
        Of the entries of z.
    entries, kick_numbers
        The first step by region and mask, and the kick by mask and gate, which is −1 for none.
    slow
        Marks the states whose small steps are added up apart.
    """

    kept: Integers
    expand: Array
    sizes: Array
    steps: list[Step]
    entries: Integers
    kicks: list[Kick]
    kick_numbers: Integers
    slow: np.ndarray

    @property
    def passes(self) -> int:
        """How many modes one segment may go through: a diode that stops and starts, and each comparator's piece."""
        if not any(step.exits for step in self.steps):
            return 1
        return 2 + len(self.entries)


def steps_of(
    chart: Chart, state_sizes: Array, allowed: Array, in_dead_time: Array, longest: float, gates: int
) -> Steps:
    """Shorten each mode, for segments of up to `longest`.

    In a period the series may add errors of `allowed` to the augmented model's states, and the edges those of
    `in_dead_time`.
    """
    book, augmented, modes = chart.book, chart.book.augmented, list(chart.exits)
    full_sizes = np.append(state_sizes, book.sizes[len(state_sizes) :])
    kept, expand, picked = _coordinates(chart, full_sizes)
    sizes, states, allowed = full_sizes[picked], chart.states[:, picked], allowed[kept]

    def on_z(rows: Array) -> Array:
        return np.asarray(rows[..., : augmented.size] @ expand)

    steps = []
    for mode in modes:
        parts = int(np.ceil(book.modes[mode].speed * longest / _LONGEST_PART)) or 1
        if parts > _MOST_PARTS:
            raise SwdaeError(
                f"Mode {book.label(mode)!r} rings {book.modes[mode].speed / (2 * np.pi):.2g} times in a period, and an "
                "interrupt has no time to follow that. Leave the parasitic parts out of the model."
            )
        terms = _terms(on_z(book.modes[mode].rate[kept]), states, sizes, allowed, longest / parts)
        jump: Array | None = _without_leakage(on_z(book.modes[mode].jump[kept]), sizes, sizes[: len(kept)])
        if np.allclose(jump, np.eye(len(kept), len(sizes)), rtol=0, atol=_LEAKAGE):  # type: ignore[arg-type]
            jump = None
        exits = [
            Exit(_without_leakage(on_z(each.guard), sizes), modes.index(each.crossed), modes.index(each.entered))
            for each in chart.exits[mode]
        ]
        sensors = on_z(book.modes[mode].sensors)
        steps.append(Step(str(book.label(mode)), chart.regions[mode], terms, parts, jump, sensors, exits))
    strongest = np.max([np.abs(step.sensors) @ sizes for step in steps], axis=0)
    steps = [step._replace(sensors=_without_leakage(step.sensors, sizes, strongest)) for step in steps]

    dead = augmented.drivers.dead_time / augmented.period
    kicks: list[Kick] = []
    numbers = np.full((2**gates, gates), -1, np.int64)
    for place, kick in chart.kicks.items():
        rows = on_z(kick.rows[:, kept])
        rows[dead * np.abs(rows) * sizes < in_dead_time[kept, None] / 10] = 0.0
        short = Kick(_without_leakage(on_z(kick.guard), sizes), rows)
        numbers[place] = _number_of(short, kicks, sizes, in_dead_time[kept] / max(dead, _LEAKAGE))
    reach = np.max([np.abs(step.terms[0]) @ sizes for step in steps], axis=0)
    entries = np.vectorize(modes.index)(chart.entries).astype(np.int64)
    return Steps(
        kept, expand, sizes, steps, entries, kicks, numbers, (reach > 0) & (reach < _SLOW * sizes[: len(kept)])
    )


def _coordinates(chart: Chart, sizes: Array) -> tuple[Integers, Array, list[int]]:
    """Leave out the inputs that are constant, and each state that the others fix in every mode."""
    augmented, example = chart.book.augmented, chart.states[0]
    n, inputs = augmented.order, augmented.system.inputs
    own = list(range(n))
    measured = [n + inputs.index(name) for name in augmented.measured_inputs]
    picked = [*own, *measured, augmented.size - 1]
    expand = np.eye(augmented.size)[:, picked]
    for k in set(range(n, augmented.size - 1)) - set(measured):
        expand[k, -1] = example[k]
    consistent = []
    for mode in chart.exits:
        after = np.vstack([chart.book.modes[mode].jump, np.eye(augmented.size)[n:]])
        consistent.append((after @ expand)[picked] * sizes[picked] / sizes[picked, None])
    constraints = scipy.linalg.null_space(np.hstack(consistent).T, _CONSTRAINED).T
    if len(constraints):
        backwards = np.arange(len(own))[::-1]
        fixed = backwards[scipy.linalg.qr(np.round(constraints[:, backwards], 6), pivoting=True)[2][: len(constraints)]]
        free = [k for k in range(len(picked)) if k not in fixed]
        solved = np.eye(len(picked))[:, free]
        solved[fixed] = -np.linalg.solve(constraints[:, fixed], constraints[:, free])
        solved[np.abs(solved) < _CONSTRAINED] = 0.0
        expand = expand @ (solved * sizes[picked, None] / sizes[picked][free])
        picked = [picked[k] for k in free]
    return np.array([k for k in picked if k < n], np.int64), expand, picked


def _without_leakage(rows: Array, sizes: Array, largest: Array | None = None) -> Array:
    terms = np.abs(rows) * sizes
    if largest is None:
        largest = terms.max(-1)
    return np.where(terms > _LEAKAGE * np.asarray(largest)[..., None], rows, 0.0)


def _terms(rate: Array, states: Array, sizes: Array, allowed: Array, longest: float) -> Array:
    """Keep an entry at an order if it adds more than is `allowed` in a period. A rate's error never averages out."""
    n = len(rate)
    terms = [np.where(np.abs(rate) * sizes > allowed[:, None] / 10, rate, 0.0)]
    values = states @ terms[0].T
    floor = _TRANSIENT * np.abs(terms[0]) @ sizes
    for order in range(2, MOST_ORDER + 1):
        reach = np.maximum(np.abs(values).max(0), floor)
        added = np.abs(terms[0][:, :n]) * reach * longest ** (order - 1) / factorial(order)
        term = np.where(added > allowed[:, None], terms[0][:, :n], 0.0)
        if not term.any():
            break
        terms.append(np.pad(term, ((0, 0), (0, len(sizes) - n))))
        values, floor = values @ term.T, np.abs(term) @ floor
    return np.array(terms)


def _number_of(kick: Kick, kicks: list[Kick], sizes: Array, allowed: Array) -> int:
    """Number a kick. One that is listed already serves if it differs too little to matter."""
    if kick.guard.any() and kick.guard[np.flatnonzero(kick.guard)[0]] < 0:
        kick = Kick(-kick.guard, kick.rows[::-1])
    for number, other in enumerate(kicks):
        if (
            np.allclose(other.guard, kick.guard, rtol=1e-3)
            and (np.abs(other.rows - kick.rows) @ sizes <= allowed).all()
        ):
            return number
    kicks.append(kick)
    return len(kicks) - 1
