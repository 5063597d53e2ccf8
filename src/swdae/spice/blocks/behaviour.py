"""Turn an expression in signals and time into a law, with a comparator for each of its decisions."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import islice, pairwise

from swdae.spice.blocks.logic import negation
from swdae.spice.blocks.pieces import (
    PI,
    TIME,
    Pieces,
    choose,
    is_condition,
    known_extent,
    line_in_time,
    meet_where_zero,
)
from swdae.spice.blocks.tables import look_up
from swdae.spice.elements import GROUND
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Apply, Bounded, Law, Linear, number, scale, subtract, value_of
from swdae.spice.expressions.operations import OPERATIONS, POWERS, Kind, readings
from swdae.spice.expressions.parameters import CHOICES, Parameters, within_limits
from swdae.spice.expressions.syntax import CallSyntax, SignalSyntax, Tree, Word
from swdae.spice.lines.element_lines import ElementLine
from swdae.spice.lines.waveforms import delayed
from swdae.spice.options import Context
from swdae.spice.scopes import Scope
from swdae.spice.text.cards import Card
from swdae.spice.text.dialect import LTSPICE, NGSPICE

_ZERO, _ONE, _HALF = number(0), number(1), number(Fraction(1, 2))
_SIGNS = {">": 1, ">=": 1, "<": -1, "<=": -1}
_MOST_PARTS = 5000
"""Functions that use their arguments twice can double a law at each call. A large table has some hundred parts."""
_STEEP, _STEEP_IN_TIME = 20, 10**5
"""A tanh is steep from this gain per volt, or per second. It then turns within a tenth of a volt, or 20 µs."""
_MOST_POINTS = 200
"""Each piece of a table that a run visits is a mode to be solved."""


class Behaviour:
    """Reads the expressions of one line."""

    def __init__(self, pieces: Pieces, card: Card, scope: Scope, context: Context) -> None:
        self._pieces, self._card, self._scope, self._context = pieces, card, scope, context

    def law(self, text: str, bound: Mapping[str, Law] | None = None) -> Law:
        """Read an expression, in which some names may be `bound` to laws."""
        parameters = self._scope.parameters
        with within_limits(self._card):
            return self._law(parameters.parse(text, self._card, Kind.SOURCE), parameters, bound or {})

    def table(self, law: Law, numbers: Sequence[Law], extends: bool = False) -> Law:
        """Look a law up among pairs of numbers."""
        values = [value for each in numbers if (value := value_of(each)) is not None]
        if len(values) != len(numbers) or len(values) % 2 or not 0 < len(values) <= 2 * _MOST_POINTS:
            raise self._card.error(f"a table needs pairs of plain numbers, up to {_MOST_POINTS}.")
        points = list(zip(values[::2], values[1::2], strict=True))
        if points[0][0] > points[-1][0]:
            points.reverse()
        if any(later < earlier for (earlier, _), (later, _) in pairwise(points)):
            raise self._card.error("the inputs of a table must be in order.")
        return look_up(self._pieces, law, points, extends)

    def _law(self, tree: Tree, parameters: Parameters, bound: Mapping[str, Law]) -> Law:
        """`bound` holds the arguments of the function whose body this is."""
        card = self._card

        def read(each: Tree) -> Law:
            return self._law(each, parameters, bound)

        if isinstance(tree, Word):
            if tree.text in bound:
                return bound[tree.text]
            if tree.text == "time" and not parameters.knows("time"):
                return self._pieces.time()
            value = parameters.number(tree.text, card, Kind.SOURCE)
            if value is None:
                value = parameters.lookup(tree.text, card)
            return number(value)
        if isinstance(tree, SignalSyntax):
            if not parameters.function(tree.kind):
                return self._signal(tree)
            tree = CallSyntax(tree.kind, tuple(parameters.parse(each, card, Kind.SOURCE) for each in tree.names))
        if function := parameters.function(tree.name):
            inner = parameters.scope_of_call(tree, function, card)
            given = dict(zip(function.arguments, map(read, tree.arguments), strict=True))
            return self._sized(self._law(inner.parse(function.body, card, Kind.SOURCE), inner, given))
        if tree.name in CHOICES and len(tree.arguments) == 3:
            return self._sized(self._choice(tree, read))
        if triangle := self._triangle(tree, read):
            return triangle
        return self._sized(self._call(tree.name, [read(each) for each in tree.arguments]))

    def _choice(self, call: CallSyntax, read: Callable[[Tree], Law]) -> Law:
        test, *branches = call.arguments
        sides = []
        if isinstance(test, CallSyntax) and test.name in _SIGNS:
            sides = [read(each) for each in test.arguments]
            condition = self._call(test.name, sides)
        else:
            condition = self._condition(read(test), call.name)
        if (value := value_of(condition)) is not None:  # the other branch may divide by zero
            return read(branches[not value])
        first, second = map(read, branches)
        if sides:  # each piece of one branch is compared with each of the other
            self._scope.parameters.spend(_size(first) * _size(second), self._card)
        if isinstance(test, CallSyntax) and sides and meet_where_zero(subtract(*sides), first, second):
            condition = self._pieces.beyond(*sides[:: _SIGNS[test.name]])
        return choose(condition, first, second)

    def _sized(self, law: Law) -> Law:
        size = _size(law)
        if size > _MOST_PARTS:
            raise self._card.error(f"this expression passes the limit of {_MOST_PARTS} parts.")
        self._scope.parameters.spend(size, self._card)
        return laws.rounded(law)

    def _signal(self, signal: SignalSyntax) -> Law:
        if not all(signal.names) or len(signal.names) > {"v": 2, "i": 1}[signal.kind]:
            raise self._card.error("write a signal as v(node), v(a,b) or i(source).")
        if signal.kind == "v":
            return laws.voltage(*map(self._scope.node, signal.names))
        return laws.current(self._scope.element(signal.names[0]))

    def _condition(self, law: Law, written: str) -> Law:
        """Take a law as true or false."""
        parameters = self._scope.parameters
        if (value := value_of(law)) is not None:
            return number(parameters.is_true(value, self._card))
        if is_condition(law):
            return law
        default = {"if": LTSPICE}.get(written, NGSPICE)  # ngspice's own sources have no if()
        if parameters.dialect.choose(self._card, "a signal is true", "unless zero", "above 0.5", default) == LTSPICE:
            return self._pieces.above(law, _HALF)
        return self._differ(law, _ZERO)

    def _differ(self, first: Law, second: Law) -> Law:
        return choose(self._pieces.above(first, second), _ONE, self._pieces.above(second, first))

    def _operation(self, written: str, arguments: list[Law]) -> str:
        """Give the operation that a name stands for. The dialect is asked just where it can change the result."""
        ngspice, ltspice = readings(written, Kind.SOURCE)
        if ngspice not in POWERS or len(arguments) != 2:
            return ngspice  # u() of a signal differs at one level, which its comparator sees to
        base, exponent = arguments[0], value_of(arguments[1])
        is_even = exponent is not None and exponent % 2 == 0
        if known_extent(base)[0] >= 0 or (is_even and ngspice != "pwrs"):
            return ltspice
        return self._scope.parameters.operation(written, Kind.SOURCE, self._card)

    def _call(self, written: str, arguments: list[Law]) -> Law:
        values = [value for each in arguments if (value := value_of(each)) is not None]
        if readings(written, Kind.SOURCE)[0] in OPERATIONS and len(values) == len(arguments):
            return number(self._scope.parameters.apply(written, values, self._card, Kind.SOURCE))
        name = self._operation(written, arguments)
        if name in ("table", "tbl", "pwl") and arguments:
            return self.table(arguments[0], arguments[1:], extends=name == "pwl")
        if name in ("min", "max") and arguments:
            return reduce({"min": self._pieces.smaller, "max": self._pieces.larger}[name], arguments)
        if name in ("&&", "||", "xor", "!"):
            arguments = [self._condition(each, name) for each in arguments]
        if exact := self._linear_pieces().get((name, len(arguments))):
            return exact(*arguments)
        if special := self._of_time(name, arguments) or self._special(name, arguments):
            return special
        operation = OPERATIONS.get(name)
        if operation is None or operation.sampled is None or len(arguments) != operation.arguments:
            raise self._card.error(f"the function {written}() is not supported with these arguments.")
        return Apply(name, tuple(arguments))

    def _linear_pieces(self) -> dict[tuple[str, int], Callable[..., Law]]:
        """The functions that are linear between decisions, by their name and number of arguments."""
        pieces = self._pieces

        return {
            ("+", 2): laws.add,
            ("-", 2): subtract,
            ("*", 2): laws.multiply,
            ("/", 2): self._divide,
            ("neg", 1): lambda x: scale(-1, x),
            (">", 2): pieces.above,
            ("<", 2): lambda a, b: pieces.above(b, a),
            (">=", 2): lambda a, b: negation(pieces.above(b, a)),
            ("<=", 2): lambda a, b: negation(pieces.above(a, b)),
            ("!=", 2): self._differ,
            ("==", 2): lambda a, b: negation(self._differ(a, b)),
            ("&&", 2): lambda a, b: choose(a, b, _ZERO),
            ("||", 2): lambda a, b: choose(a, _ONE, b),
            ("xor", 2): lambda a, b: choose(a, negation(b), b),
            ("!", 1): negation,
            ("buf", 1): lambda x: pieces.above(x, _HALF),
            ("inv", 1): lambda x: negation(pieces.above(x, _HALF)),
            ("u", 1): pieces.unit_step,
            ("stp", 1): lambda x: pieces.above(x, _ZERO),
            ("u2", 1): lambda x: pieces.limit(x, _ZERO, _ONE),
            ("uramp", 1): lambda x: pieces.larger(x, _ZERO),
            ("sgn", 1): lambda x: choose(
                pieces.above(x, _ZERO), _ONE, choose(pieces.above(_ZERO, x), number(-1), _ZERO)
            ),
            ("abs", 1): pieces.absolute,
            ("limit", 3): lambda x, a, b: pieces.limit(x, pieces.smaller(a, b), pieces.larger(a, b)),
        }

    def _divide(self, top: Law, bottom: Law) -> Law:
        value = value_of(bottom)
        if value == 0:
            raise self._card.error("cannot evaluate this: it divides by zero.")
        if value is None:
            return Apply("/", (top, bottom))
        return scale(1 / value, top)

    def _of_time(self, name: str, arguments: list[Law]) -> Law | None:
        """Give sines, and the steps and remainders that make carriers, as exact waveforms."""
        line = None
        if arguments:
            line = line_in_time(arguments[0])
        if line is None:
            return None
        (rate, start), pieces = line, self._pieces
        if name in ("sin", "cos") and len(arguments) == 1:
            return pieces.sine(rate, start + PI / 2 * (name == "cos"))
        if rate < 0 or (name != "floor" and start < 0):
            return None
        if name in ("floor", "int") and len(arguments) == 1:
            return subtract(arguments[0], pieces.sawtooth(rate, start))
        if name == "%" and len(arguments) == 2 and (period := value_of(arguments[1]) or 0) > 0:
            return scale(period, pieces.sawtooth(rate / period, start / period))
        return None

    def _triangle(self, call: CallSyntax, read: Callable[[Tree], Law]) -> Law | None:
        """Recognise asin(sin(θ)) and acos(cos(θ)), the usual ways to write a triangle."""
        inner = next(iter(call.arguments), None)
        if call.name not in ("asin", "acos") or not isinstance(inner, CallSyntax) or inner.name != call.name[1:]:
            return None
        if len(inner.arguments) != 1:
            return None
        line = line_in_time(read(inner.arguments[0]))
        if line is None or line[0] < 0:
            return None
        turns, start = (each / (2 * PI) for each in line)
        if call.name == "asin":
            start -= Fraction(1, 4)
        from_the_middle = self._pieces.absolute(subtract(self._pieces.sawtooth(turns, start), _HALF))
        angle = subtract(number(PI), scale(2 * PI, from_the_middle))
        if call.name == "asin":
            return subtract(number(PI / 2), angle)
        return angle

    def _special(self, name: str, arguments: list[Law]) -> Law | None:
        pieces = self._pieces
        if name in ("idt", "sdt") and len(arguments) in (1, 2):
            initial = value_of([*arguments, _ZERO][1])
            if initial is not None:
                return pieces.integrate(pieces.new_node(), arguments[0], initial)
        if name in ("delay", "absdelay") and len(arguments) in (2, 3) and (time := value_of(arguments[1]) or 0) > 0:
            return self._delayed(arguments[0], Fraction(time))
        if name == "tanh" and len(arguments) == 1 and _is_steep(arguments[0]):
            return self._steep_tanh(arguments[0])
        return None

    def _delayed(self, law: Law, time: Fraction) -> Law:
        """Delay a sum of voltages that sources fix, by a later copy of each source."""
        refusal = self._card.error(
            "delay() is supported for the voltage of a source. Filter any other signal with an RC."
        )
        if not isinstance(law, Linear):
            raise refusal
        sources = (card for card in self._scope.block.cards if card.text[0].upper() == "V")
        branches = [each for card in sources for each in ElementLine(card, self._scope, self._context).branches()]
        fixed = {("v", each.plus): each.waveform for each in branches if each.kind == "V" and each.minus == GROUND}
        total: Law = number(law.constant)
        for term, factor in law.terms:
            if term not in fixed:
                raise refusal
            node = self._pieces.new_node()
            self._pieces.add("V", node, node, GROUND, waveform=delayed(fixed[term], time))
            total = laws.add(total, scale(factor, laws.voltage(node)))
        return total

    def _steep_tanh(self, law: Law) -> Law:
        self._scope.parameters.dialect.notices.append(
            f"{self._card.place}: a steep tanh is taken as a comparator, with its slope at zero between ±1."
        )
        return Bounded(self._pieces.limit(law, number(-1), _ONE), -1.0, 1.0, sign_of=law)


def _size(law: Law) -> int:
    """Count a law's parts, until they pass the limit."""
    return sum(1 for _ in islice(laws.parts(law), _MOST_PARTS + 1))


def _is_steep(law: Law, gain: Fraction = Fraction(1)) -> bool:
    if isinstance(law, Linear):
        least = {("v", TIME): _STEEP_IN_TIME}
        return any(abs(gain * factor) >= least.get(term, _STEEP) for term, factor in law.terms)
    if isinstance(law, Apply) and law.name == "*":
        gain *= value_of(law.arguments[0]) or 1
    return any(_is_steep(child, gain) for child in laws.children(law))
