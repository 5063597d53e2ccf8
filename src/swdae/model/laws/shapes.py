"""Recover formulas from a function of some values that can only be called, such as a netlist of its .param values.

An entry is taken to be multilinear in one power of each value. That covers R₀ (1 + α (T − T₀)), R / L and 1 / √(L C).
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing
from swdae.model.laws.formulas import Formula, Signal, call, difference, product, total, value_at

_POWERS = (1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 3.0, -3.0)
_STEP, _TRIALS = 0.25, (-0.4, 0.7)
"""Shares of a value: the move from which a formula is taken, and those at which it is tried."""
_AGREEMENT = 1e-7
"""Of an entry. A netlist keeps twelve digits."""


def changes_by(
    function: Callable[[Mapping[str, float]], Array], stated: Mapping[str, float], entries: Sequence[str]
) -> dict[int, Formula]:
    """Give the change of each entry that moves, as a formula in states that are named after the values."""

    def values(moves: Mapping[str, float]) -> dict[str, float]:
        return {name: value + (value or 1.0) * moves.get(name, 0.0) for name, value in stated.items()}

    @cache
    def called(*moves: tuple[str, float]) -> Array:
        return function(values(dict(moves)))

    def agrees(formula: Formula, k: int, moves: Mapping[str, float]) -> bool:
        levels = {Signal("state", name): value for name, value in values(moves).items()}
        entry, first = called(*moves.items())[k], called()[k]
        return bool(abs(value_at(formula, levels) + first - entry) <= _AGREEMENT * max(abs(entry), abs(first)))

    def basis(name: str, k: int) -> Formula:
        """Give the power of a value that an entry is affine in, scaled from zero as stated to one at `_STEP`."""
        for power in _POWERS:
            low, high = (call("power", values({name: share})[name], power) for share in (0.0, _STEP))
            scaled = call("/", difference(call("power", Signal("state", name), power), low), difference(high, low))
            change = product(float(called((name, _STEP))[k] - called()[k]), scaled)
            if all(agrees(change, k, {name: share}) for share in _TRIALS):
                return scaled
        raise _no_formula(entries[k], [name])

    moving = {name: np.any([called((name, share)) != called() for share in (_STEP, *_TRIALS)], 0) for name in stated}
    found = {}
    for k in np.flatnonzero(np.any(list(moving.values()), 0)).tolist():
        names = [name for name in stated if moving[name][k]]
        bases = {name: basis(name, k) for name in names}
        found[k] = total(
            product(
                float(
                    sum(
                        (-1) ** (len(group) - len(part)) * called(*((name, _STEP) for name in part))[k]
                        for part in _subsets(group)
                    )
                ),
                *map(bases.__getitem__, group),
            )
            for group in _subsets(names)[1:]
        )
        if not agrees(found[k], k, dict(zip(stated, itertools.cycle(_TRIALS)))):
            raise _no_formula(entries[k], names)
    return found


def _subsets(names: Sequence[str]) -> list[tuple[str, ...]]:
    return [part for size in range(len(names) + 1) for part in itertools.combinations(names, size)]


def _no_formula(entry: str, names: Sequence[str]) -> SwdaeError:
    return SwdaeError(
        f"--unknown {listing(names)}: {entry} is no sum of powers of that, so it cannot follow. Make it unknown itself."
    )
