"""Formulas in z, spelled as C. A part that is used twice gets a name, and is computed once."""

from collections import Counter
from collections.abc import Iterable, Sequence

from swdae.export.update.coding.spelling import Speller
from swdae.model.laws.formulas import Call, Formula, Signal, product

_FUNCTIONS = {"power": "pow", "ln": "log"}
_SUM, _PRODUCT, _ATOM = range(3)
"""How tightly a text holds together."""


class FormulaSpeller:
    """Spells the `wanted` formulas, whose entries have these `names`. The `lines` declare what they share."""

    def __init__(self, spell: Speller, names: Sequence[str], prefix: str, wanted: Iterable[Formula]) -> None:
        self._spell, self._names, self._prefix = spell, names, prefix
        self._uses: Counter[Formula] = Counter()
        self._named: dict[Formula, str] = {}
        self._lines: list[str] = []
        for formula in wanted:
            self._count(formula)

    def _count(self, formula: Formula) -> None:
        if isinstance(formula, Call):
            self._uses[formula] += 1
            for part in formula[1:] if self._uses[formula] == 1 else ():
                self._count(part)

    def declared(self) -> list[str]:
        """Give the lines that the texts so far need, each once."""
        lines, self._lines = self._lines, []
        return lines

    def added(self, text: str, formula: Formula) -> str:
        """Add a formula to a text, which is empty for zero."""
        if formula == 0.0:
            return text
        return f"{text} + {self._text(formula, _PRODUCT)}" if text else self._text(formula, _SUM)

    def _text(self, formula: Formula, least: int) -> str:
        if isinstance(formula, Signal):
            return self._names[int(formula.name)]
        if not isinstance(formula, Call):
            return self._spell.number(formula) if formula >= 0 or least == _SUM else f"({self._spell.number(formula)})"
        if formula not in self._named:
            text, strength = self._spelled(formula)
            if self._uses[formula] < 2:
                return text if strength >= least else f"({text})"
            self._named[formula] = f"{self._prefix}{len(self._named)}"
            self._lines.append(f"const real {self._named[formula]} = {text};")
        return self._named[formula]

    def _spelled(self, formula: Call) -> tuple[str, int]:
        operation, a, b = formula
        match operation:
            case "+" if (
                isinstance(b, Call)
                and b.operation == "*"
                and isinstance(b.first, float)
                and b.first < 0
                and self._uses[b] < 2
            ):
                return f"{self._text(a, _SUM)} - {self._text(product(-b.first, b.second), _PRODUCT)}", _SUM
            case "+":
                return f"{self._text(a, _SUM)} + {self._text(b, _PRODUCT)}", _SUM
            case "*" if a == -1.0:
                return f"-{self._text(b, _ATOM)}", _SUM
            case "*" | "/":
                return f"{self._text(a, _PRODUCT)} {operation} {self._text(b, _ATOM)}", _PRODUCT
            case "above":
                return f"(real)({self._text(a, _SUM)} > {self._text(b, _SUM)})", _ATOM
            case "gate":
                return f"({self._text(a, _PRODUCT)} != 0 ? {self._text(b, _SUM)} : 0)", _ATOM
        arguments = ", ".join(self._text(each, _SUM) for each in (a, b)[: 1 + (operation in ("power", "atan2"))])
        return f"{_FUNCTIONS.get(operation, operation)}{self._spell.precision.suffix}({arguments})", _ATOM
