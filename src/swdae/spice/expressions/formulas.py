"""Write a law's functions as a formula, which a run can evaluate and differentiate."""

import itertools
import math
from collections.abc import Callable
from functools import reduce

from swdae.model.laws.formulas import Formula, call, choice, difference, larger, product, smaller, total
from swdae.spice.expressions.laws import Apply, Law, Linear, Term


def _above(a: Formula, b: Formula) -> Formula:
    return call("above", a, b)


def _not(a: Formula) -> Formula:
    return difference(1.0, a)


def _sign(a: Formula) -> Formula:
    return difference(_above(a, 0.0), _above(0.0, a))


def _absolute(a: Formula) -> Formula:
    return larger(a, product(-1.0, a))


def _root(a: Formula) -> Formula:
    return call("power", a, 0.5)


def _whole(a: Formula) -> Formula:
    return product(_sign(a), call("floor", _absolute(a)))


def _is_true(a: Formula) -> Formula:
    return _above(_absolute(a), 0.5)


def _exponentials(a: Formula, sign: float) -> Formula:
    return product(0.5, call("+", call("exp", a), product(sign, call("exp", product(-1.0, a)))))


def _table(extends: bool, x: Formula, *numbers: Formula) -> Formula:
    """Add up each piece's rise. Beyond its ends a table is level, unless it `extends`.

    At a corner the slope is that of the piece which begins there.
    """
    points, rises = list(zip(numbers[::2], numbers[1::2], strict=True)), []
    if _above(points[0][0], points[-1][0]) == 1.0:
        points.reverse()
    for k, ((low, start), (high, end)) in enumerate(itertools.pairwise(points)):
        along = x if extends and not k else larger(low, x)
        along = along if extends and k == len(points) - 2 else smaller(high, along)
        share = _above(x, low) if low == high else call("/", difference(along, low), difference(high, low))
        rises.append(product(difference(end, start), share))
    return total([points[0][1], *rises])


_FUNCTIONS: dict[str, Callable[..., Formula]] = {
    **{name: lambda a, name=name: call(name, a) for name in ("exp", "ln", "sin", "cos", "tanh", "floor")},
    "+": lambda a, b: call("+", a, b),
    "*": lambda a, b: call("*", a, b),
    "/": lambda a, b: call("/", a, b),
    "**": lambda a, b: call("power", a, b),
    "atan2": lambda a, b: call("atan2", a, b),
    "pwr": lambda a, b: call("power", a if isinstance(b, float) and b % 2 == 0 else _absolute(a), b),
    "pwrs": lambda a, b: product(_sign(a), call("power", _absolute(a), b)) if b != 1.0 else a,
    "%": lambda a, b: difference(a, product(b, _whole(call("/", a, b)))),
    "hypot": lambda a, b: _root(call("+", product(a, a), product(b, b))),
    "sqrt": _root,
    "sqr": lambda a: product(a, a),
    "log10": lambda a: product(1 / math.log(10), call("ln", a)),
    "tan": lambda a: call("/", call("sin", a), call("cos", a)),
    "sinh": lambda a: _exponentials(a, -1.0),
    "cosh": lambda a: _exponentials(a, 1.0),
    "atan": lambda a: call("atan2", a, 1.0),
    "asin": lambda a: call("atan2", a, _root(_not(product(a, a)))),
    "acos": lambda a: call("atan2", _root(_not(product(a, a))), a),
    "asinh": lambda a: product(
        difference(product(2.0, _above(a, 0.0)), 1.0),
        call("ln", call("+", _absolute(a), _root(call("+", product(a, a), 1.0)))),
    ),
    "acosh": lambda a: call("ln", call("+", a, _root(difference(product(a, a), 1.0)))),
    "atanh": lambda a: product(0.5, call("ln", call("/", call("+", 1.0, a), _not(a)))),
    "ceil": lambda a: product(-1.0, call("floor", product(-1.0, a))),
    "int": _whole,
    **dict.fromkeys(("nint", "round"), lambda a: call("floor", call("+", a, 0.5))),
    "abs": _absolute,
    "sgn": _sign,
    "min": lambda *all: reduce(smaller, all),
    "max": lambda *all: reduce(larger, all),
    "limit": lambda x, a, b: smaller(larger(x, smaller(a, b)), larger(a, b)),
    "uramp": lambda a: larger(a, 0.0),
    **dict.fromkeys(("u", "stp"), lambda a: _above(a, 0.0)),
    ">": _above,
    "<": lambda a, b: _above(b, a),
    ">=": lambda a, b: _not(_above(b, a)),
    "<=": lambda a, b: _not(_above(a, b)),
    "&&": lambda a, b: product(_is_true(a), _is_true(b)),
    "||": lambda a, b: larger(_is_true(a), _is_true(b)),
    "!": lambda a: _not(_is_true(a)),
    "?": lambda test, a, b: choice(_is_true(test), a, b),
    **dict.fromkeys(("table", "tbl"), lambda *all: _table(False, *all)),
    "pwl": lambda *all: _table(True, *all),
}


def formula_of(law: Law, of_term: Callable[[Term], Formula], of_other: Callable[[Law], Formula]) -> Formula:
    """Convert, given what stands for a term and for a law with comparators. ValueError names what cannot be."""
    if isinstance(law, Linear):
        return total([float(law.constant), *(product(float(factor), of_term(term)) for term, factor in law.terms)])
    if not isinstance(law, Apply):
        return of_other(law)
    arguments = [formula_of(each, of_term, of_other) for each in law.arguments]
    try:
        return _FUNCTIONS[law.name](*arguments)
    except (KeyError, TypeError, ValueError, IndexError):
        raise ValueError(f"the function {law.name}() is not supported here with these arguments.") from None
