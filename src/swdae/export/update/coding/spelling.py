"""Sums over the update's vector, spelled as C."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from swdae._arrays import Array
from swdae.export import spelling
from swdae.export.precision import Precision

_SAME_FACTOR = 1e-6
"""Factors that differ by less than this share do so by leakage, and are taken out of their terms together."""


@dataclass(frozen=True)
class Speller:
    """Writes numbers in a precision."""

    precision: Precision

    def number(self, value: float) -> str:
        text = spelling.number(value, self.precision)
        if text == "0":
            return f"0.0{self.precision.suffix}"
        return text

    def sum(self, row: Array, names: Sequence[str]) -> str:
        """Give Σ factor × name. An empty name stands for one, and terms with one factor share it."""
        groups: list[tuple[float, list[str]]] = []
        constant = []
        for factor, name in zip(row.tolist(), names, strict=True):
            if not factor:
                continue
            if not name:
                constant.append((factor, self.number(abs(factor))))
                continue
            for shared, members in groups:
                if abs(abs(factor / shared) - 1) < _SAME_FACTOR:
                    members.append(f"{'+-'[factor * shared < 0]} {name}")
                    break
            else:
                groups.append((factor, [name]))
        terms = [*constant, *((factor, self._product(abs(factor), members)) for factor, members in groups)]
        terms.sort(key=lambda term: term[0] < 0)
        text = " ".join(f"{'+-'[factor < 0]} {term}" for factor, term in terms)
        if text.startswith("- "):
            return "-" + text[2:]
        return text.removeprefix("+ ") or self.number(0.0)

    def _product(self, factor: float, members: list[str]) -> str:
        inner = " ".join(members)
        if len(members) > 1:
            inner = f"({inner})"
        if abs(factor - 1) < _SAME_FACTOR:
            return inner
        return f"{self.number(factor)} * {inner}"


def block(heading: str, lines: Sequence[str]) -> list[str]:
    """Put lines in braces."""
    return [f"{heading} {{", *(f"    {line}" for line in lines), "}"]


def otherwise(first: list[str], second: list[str]) -> list[str]:
    """Join two blocks, of which the second begins with else."""
    return [*first[:-1], f"}} {second[0]}", *second[1:]]


def pruned(lines: Sequence[str]) -> list[str]:
    """Leave out each constant that no later line uses, of which compilers warn."""
    kept: list[str] = []
    used: set[str] = set()
    for line in reversed(lines):
        declared = re.match(r"const real (\w+) =", line)
        if not declared or declared[1] in used:
            kept.append(line)
            used.update(re.findall(r"\w+", line))
    return kept[::-1]
