"""The lines of C that carry the covariance. They are written out entry by entry, so that zeros cost nothing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swdae.export.update.coding.code import Code
from swdae.export.update.coding.spelling import pruned
from swdae.export.update.designing.design import UNDERWEIGHT
from swdae.export.update.designing.steps import jacobian_of

Entries = dict[tuple[int, int], str]
"""The names of a matrix's entries that are not zero."""

ONE = "1"


@dataclass(frozen=True, eq=False)
class CovarianceCode:
    """The covariance's upper half is `s->p_i_j`, on the states that the design tracks."""

    code: Code

    @property
    def size(self) -> int:
        return len(self.code.design.spreading.tracked)

    @cached_property
    def covariance(self) -> Entries:
        pairs = np.ndindex(self.size, self.size)
        return {(i, j): f"s->p_{min(i, j)}_{max(i, j)}" for i, j in pairs}

    @property
    def upper(self) -> list[tuple[int, int]]:
        return [(i, j) for i, j in self.covariance if i <= j]

    @property
    def sums(self) -> list[str]:
        """The members that add up the entries which differ from mode to mode, and note a state that a jump fixed."""
        spreading = self.code.design.spreading
        lost = [f"lost_{i}" for i in np.flatnonzero(spreading.forgotten.any(0)).tolist()]
        return [*(f"summed_{i}_{j}" for i, j in np.argwhere(spreading.vary).tolist()), *lost]

    def _product(self, left: Entries, right: Entries) -> dict[tuple[int, int], list[str]]:
        terms: dict[tuple[int, int], list[str]] = {}
        for (i, k), first in left.items():
            for j in range(self.size):
                if second := right.get((k, j)):
                    factors = [each for each in (first, second) if each != ONE] or [ONE]
                    terms.setdefault((i, j), []).append(" * ".join(factors))
        return terms

    def _declared(self, name: str, terms: dict[tuple[int, int], list[str]], lines: list[str]) -> Entries:
        entries = {}
        for (i, j), own in sorted(terms.items()):
            entries[i, j] = own[0]
            if len(own) > 1 or " " in own[0]:
                entries[i, j] = f"{name}_{i}_{j}"
                lines.append(f"const real {entries[i, j]} = {' + '.join(own)};")
        return entries

    @cached_property
    def spread(self) -> list[str]:
        """Carry the covariance over `elapsed` periods, with half their noise before and half after."""
        spreading, number = self.code.design.spreading, self.code.spell.number
        lines: list[str] = []
        scale = 0.5**spreading.halvings
        terms = {
            (i, j): [f"{number(scale * spreading.common[i, j])} * elapsed"]
            for i, j in np.argwhere(spreading.common).tolist()
        }
        for i, j in np.argwhere(spreading.vary).tolist():
            terms[i, j] = [f"{number(scale)} * s->summed_{i}_{j}"]
        summed = self._declared("a", terms, lines)
        terms = {(k, k): [ONE] for k in range(self.size)}
        for place, name in summed.items():
            terms.setdefault(place, []).append(name)
        for place, own in self._product(summed, summed).items():
            terms.setdefault(place, []).append(f"{number(0.5)} * ({' + '.join(own)})")
        transition = self._declared("t0", terms, lines)
        for turn in range(spreading.halvings):
            transition = self._declared(f"t{turn + 1}", self._product(transition, transition), lines)
        for i in np.flatnonzero(spreading.forgotten.any(0)).tolist():
            transition |= self._declared("kept", {(i, i): [f"{transition[i, i]} - s->lost_{i}"]}, lines)
        noisy = [(i, j) for i, j in self.upper if spreading.process[i, j]]
        noise = [f"s->p_{i}_{j} += {number(spreading.process[i, j] / 2)} * elapsed;" for i, j in noisy]
        for i in np.flatnonzero(spreading.forgetting).tolist():
            fading, score = f"{number(spreading.forgetting[i])} * elapsed", self.code.z[spreading.tracked[i]]
            lines += [f"{score} -= {fading} * {score};", f"s->p_{i}_{i} += 2 * {fading} * (1 - s->p_{i}_{i});"]
        lines += noise
        half = self._product(transition, self.covariance)
        needed = {(i, k) for i, j in self.upper for k in range(self.size) if (j, k) in transition}
        stays = {i for i in range(self.size) if [name for (row, _), name in transition.items() if row == i] == [ONE]}
        changed = [(i, j) for i, j in self.upper if not {i, j} <= stays]
        moved = {(i, j): f"m_{i}_{j}" for i, j in sorted(half) if (i, j) in needed}
        lines += [f"const real {name} = {' + '.join(half[place])};" for place, name in moved.items()]
        whole = self._product(moved, {(j, i): name for (i, j), name in transition.items()})
        lines += [f"s->p_{i}_{j} = {' + '.join(whole[i, j])};" for i, j in changed]
        return pruned([*lines, *noise, *(f"s->{name} = 0;" for name in self.sums), "(void)elapsed;"])

    def weigh(self, sensor: int) -> list[str]:
        """Take a sample whose Jacobian by the tracked states is `slope`. Give their covariances with it, `c_i`."""
        number, spreading = self.code.spell.number, self.code.design.spreading
        readings, order = (
            [step.sensors[sensor] for step in self.code.design.steps.steps],
            self.code.design.coordinates.order,
        )
        seen = np.isin(
            spreading.tracked, [k for row, more in readings for k in (*np.flatnonzero(row), *jacobian_of(more, order))]
        )
        lines = []
        for i in range(self.size):
            terms = [f"{self.covariance[i, j]} * slope[{j}]" for j in np.flatnonzero(seen).tolist()]
            lines.append(f"const real c_{i} = {' + '.join(terms) or 0};")
        own = " + ".join(f"slope[{j}] * c_{j}" for j in np.flatnonzero(seen).tolist()) or "slope[0]"
        lines.append(
            f"const real weight = 1 / ({number(1 + UNDERWEIGHT)} * ({own}) + {number(spreading.noise[sensor])});"
        )
        return lines

    @cached_property
    def correct(self) -> list[str]:
        """Apply the weighed sample, whose innovation is `error`."""
        tracked = self.code.design.spreading.tracked.tolist()
        lines = [f"const real k_{i} = c_{i} * weight;" for i in range(self.size)]
        lines += [self.code.add(state, f"k_{i} * error") for i, state in enumerate(tracked)]
        return lines + [f"s->p_{i}_{j} -= k_{i} * c_{j};" for i, j in self.upper]

    def variance(self, row: np.ndarray) -> str:
        """Give the variance of a sum of the tracked states."""
        factors = [row[i] * row[j] * (1 + (i != j)) for i, j in self.upper]
        return self.code.spell.sum(np.array(factors), [self.covariance[place] for place in self.upper])
