"""What is not linear in a mode, as formulas in z: laws, values that are followed, and the gates of cells.

A mode is a sum of factors times matrices on [z; p], where p = f(q) is what the laws give. A factor is one, a followed
score, a cell's gate, or the product of the last two.
"""

import math
from collections.abc import Sequence

import numpy as np

from swdae._arrays import Array
from swdae.model.laws.formulas import (
    LEAST_POSITIVE,
    PRIMITIVES,
    Call,
    Formula,
    Signal,
    call,
    derivative,
    difference,
    product,
    signals_in,
    substituted,
    total,
)
from swdae.model.laws.record import Laws

_LEAKAGE = 1e-5
"""A term of an argument below this share of its largest is leakage."""


def entry(k: int) -> Signal:
    """Name an entry of z."""
    return Signal("entry", str(k))


def combination(row: Array, members: Sequence[Formula]) -> Formula:
    """Give Σ factor × member."""
    return total(product(factor, member) for factor, member in zip(row.tolist(), members, strict=True) if factor)


def values_of(formula: Formula, points: Array) -> Array:
    """Evaluate at rows of z."""
    known: dict[Formula, Array] = {}

    def value(part: Formula) -> Array:
        if isinstance(part, Call):
            if part not in known:
                known[part] = PRIMITIVES[part.operation](value(part.first), value(part.second))
            return known[part]
        return points[:, int(part.name)] if isinstance(part, Signal) else np.full(len(points), part)

    with np.errstate(all="ignore"):
        return value(formula)


def reach(formula: Formula, points: Array) -> float:
    """Give the largest magnitude at those rows of z at which there is one."""
    values = np.abs(values_of(formula, points))
    return float(values[np.isfinite(values)].max(initial=0.0))


def solved(laws: Laws, arguments: Array, sizes: Array) -> list[Formula]:
    """Give each law's p. The `arguments` are rows on [z; p], and the last entry of z is one.

    A law that acts on its own argument, as a value does on its part's current, is linear in that. It is solved for.
    """
    unknowns = [Signal("law", law.input) for law in laws.each]
    own, by_laws = np.hsplit(arguments, [len(sizes)])
    terms = np.abs(own) * sizes
    own = np.where(terms > _LEAKAGE * terms.max(1, keepdims=True), own, 0.0)
    by_laws = np.where(np.abs(by_laws) > _LEAKAGE**2 * np.abs(by_laws).max(initial=0.0), by_laws, 0.0)
    members: list[Formula] = [*map(entry, range(len(sizes) - 1)), 1.0, *unknowns]
    known = {
        name: combination(row, members) for name, row in zip(laws.arguments, np.hstack([own, by_laws]), strict=True)
    }
    formulas = [substituted(_simplified(law.formula), known) for law in laws.each]
    for k, (law, unknown) in enumerate(zip(laws.each, unknowns, strict=True)):
        loop = derivative(formulas[k], unknown)
        if unknown in signals_in(loop):
            raise law.error(
                "acts on its own argument through no capacitor or inductor, and an interrupt has no time to search "
                "for its value. Add the capacitance that is across it, or write it as a table."
            )
        own_formula = product(
            substituted(formulas[k], {unknown: 0.0}), _simplified(call("/", 1.0, difference(1.0, loop)))
        )
        formulas = [
            own_formula if j == k else substituted(each, {unknown: own_formula}) for j, each in enumerate(formulas)
        ]
    return formulas


def _simplified(formula: Formula) -> Formula:
    """Cancel what a loop's solution leaves, and drop the guard of a share that must be positive.

    The operating range has shown that it is, and an unknown value has its floor.
    """
    if not isinstance(formula, Call):
        return formula
    match call(formula.operation, _simplified(formula.first), _simplified(formula.second)):
        case Call("gate", _, float(value)) if math.isnan(value):
            return 0.0
        case Call("above", _, float(value)) if value == LEAST_POSITIVE:
            return 1.0
        case Call("+", float(first), Call("+", float(second), rest)):
            return call("+", 0.0 if math.isclose(first, -second) else first + second, rest)
        case Call("*", float(factor), Call("+", float(constant), rest)):
            return call("+", factor * constant, product(1.0 if math.isclose(factor, 1) else factor, rest))
        case Call("/", 1.0, Call("/", above, below)):
            return call("/", below, above)
        case other:
            return other
