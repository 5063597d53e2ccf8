"""Evaluate the laws and their slopes, by the steps of a `Program`."""

import math

from swdae._arrays import Array, Integers
from swdae.flow.compiling.compiled import routine
from swdae.model.laws.formulas import PRIMITIVES

CODES = {name: code for code, name in enumerate(PRIMITIVES)}
_SUM, _PRODUCT, _QUOTIENT, _ABOVE, _GATE, _POWER, _ATAN2, _EXP, _LN, _SIN, _COS, _TANH, _FLOOR = CODES.values()


@routine
def run_program(steps: Integers, registers: Array) -> None:
    for k in range(len(steps)):
        code, a, b = steps[k, 0], registers[steps[k, 2]], registers[steps[k, 3]]
        if code == _SUM:
            value = a + b
        elif code == _PRODUCT:
            value = a * b
        elif code == _QUOTIENT:
            value = a / b
        elif code == _ABOVE:
            value = 1.0 * (a > b)
        elif code == _GATE:
            value = b if a != 0 else 0.0
        else:
            value = _function(code, a, b)
        registers[steps[k, 1]] = value


@routine
def _function(code: int, a: float, b: float) -> float:
    if code == _POWER:
        return math.pow(a, b)
    if code == _ATAN2:
        return math.atan2(a, b)
    if code == _EXP:
        return math.exp(a)
    if code == _LN:
        return math.log(a)
    if code == _SIN:
        return math.sin(a)
    if code == _COS:
        return math.cos(a)
    if code == _TANH:
        return math.tanh(a)
    return a // 1.0


@routine
def take_tangent(tangent: Array, steps: Integers, registers: Array, results: Integers, acts: Integers) -> int:
    """Fill in a tangent at the arguments in its last row. Give a law that has no value there, or −1.

    A slope that is not finite, as of a root at zero, counts as zero. The check of each step makes up for that.
    """
    laws, count = len(results), tangent.shape[1] - 2
    for j in range(count):
        registers[j] = tangent[laws, j]
    run_program(steps, registers)
    for law in range(laws):
        constant = registers[results[law, count]]
        if not math.isfinite(constant):
            if acts[law]:
                return law
            constant = 0.0
        for j in range(count):
            slope = registers[results[law, j]]
            tangent[law, j] = slope if math.isfinite(slope) else 0.0
            constant -= tangent[law, j] * tangent[laws, j]
        tangent[law, count], tangent[law, count + 1] = constant, registers[results[law, count + 1]]
    return -1


@routine
def defect(tangent: Array, exact: Array, law: int) -> tuple[float, float]:
    """Give a law less its tangent, at the arguments where `exact` was taken, and the size of the terms there."""
    count = tangent.shape[1] - 2
    value, line, size = exact[law, count], tangent[law, count], 0.0
    for j in range(count):
        term = exact[law, j] * exact[len(exact) - 1, j]
        value, line, size = value + term, line + tangent[law, j] * exact[len(exact) - 1, j], size + abs(term)
    return value - line, size + abs(value)


@routine
def assign(out: Array, tangent: Array) -> None:
    for i in range(len(out)):
        for j in range(out.shape[1]):
            out[i, j] = tangent[i, j]


@routine
def is_same(first: Array, second: Array) -> bool:
    for i in range(len(first)):
        for j in range(first.shape[1]):
            if first[i, j] != second[i, j]:
                return False
    return True
