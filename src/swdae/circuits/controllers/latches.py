"""Make one switch of a latch and the comparator that trips it, as in peak current mode.

As read, each input of a gate is a switch, and so are the comparator and the latch. Here the latch's control is written
anew, so that its own guard is the comparison. The others are then idle, unless a probe or another part needs them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from swdae.circuits.gates.sourced_nodes import Potentials
from swdae.spice.blocks.logic import FALSE, HALF, TRUE, is_latch
from swdae.spice.blocks.pieces import choose
from swdae.spice.elements import Element, Netlist
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Choice, Law, number

_MOST_INPUTS = 10
"""Each combination of a latch's inputs is tried. A thousand take a moment, and a latch with more stays as it was."""

Closed = frozenset[str]


def with_latches_folded(netlist: Netlist) -> Netlist:
    """Let each latch that the state moves sense its comparator's signal. It changes at the same instants as before."""
    latches = [each for each in netlist.elements if is_latch(each)]
    if not latches:
        return netlist
    logic = _Logic(netlist)
    folded = {logic.inputs[each.name].name: law for each in latches if (law := logic.folded(each.name))}
    if not folded:
        return netlist
    new = [(each, folded.get(each.name) or logic.from_latches(each.law)) for each in netlist.elements if each.law]
    return netlist.changing({each.name: replace(each, law=law, control=laws.names_in(law, "v")) for each, law in new})


def hovering(latch: str, law: Law) -> list[Choice]:
    """Give the parts of a folded latch's control in which the signal both opens and closes it, so that it can hover."""
    own = [part for part in laws.parts(law) if isinstance(part, Choice) and part.switch == latch]
    return [part for part in own if all(laws.value_of(each) is None for each in laws.children(part))]


class _Logic:
    """A netlist's comparators and latches, each with the source that makes its control."""

    def __init__(self, netlist: Netlist) -> None:
        sources = {each.plus: each for each in netlist.of("E")}
        self._switches = {each.name: each for each in netlist.elements if each.is_logic}
        self.inputs: dict[str, Element] = {name: sources[each.control[0]] for name, each in self._switches.items()}
        self._timed, self._stepping = Potentials(netlist.elements), Potentials(netlist.elements, any_comparator=True)

    def _follows_state(self, name: str) -> bool:
        return self._timed.difference(*self._switches[name].control) is None

    def folded(self, latch: str) -> Law | None:
        """Give a latch's new control, or None if it is to stay."""
        push = self._control(latch)
        if not self._follows_state(latch) or not laws.is_stepwise(push):  # a Schmitt trigger may look like a latch
            return None
        push = self._past_gates(push, frozenset())
        names = [name for name in laws.switches_in(push) if name != latch]
        if len(names) > _MOST_INPUTS:
            return None
        tripping = next(filter(self._is_analogue, names), None)
        if tripping is None:
            return push
        excess = laws.subtract(self._control(tripping), number(self._switches[tripping].switch.threshold))

        def control(closed: Closed, side: int) -> Law:
            """The latch changes as its control passes `side` / 2, which is 1/2 while it is open and else −1/2."""
            above, below = (side * _value(push, each) > HALF for each in (closed | {tripping}, closed))
            if above == below:
                return number(side * above)
            return laws.add(number(side * HALF), laws.scale(side * (above - below), excess))

        names.remove(tripping)
        return _by_cases(names, lambda closed: Choice(latch, control(closed | {latch}, -1), control(closed, 1)))

    def from_latches(self, law: Law) -> Law:
        """Let a law follow the latches directly, where it reads their outputs through gates."""
        law = laws.mapped(law, self.from_latches)
        if not isinstance(law, Choice):
            return law
        level = self._past_gates(Choice(law.switch, TRUE, FALSE), frozenset())
        return law if any(map(self._is_comparator, laws.switches_in(level))) else choose(level, *laws.children(law))

    def _control(self, name: str) -> Law:
        law = self.inputs[name].law
        assert law is not None
        return law

    def _is_comparator(self, name: str) -> bool:
        """Whether the state operates a switch, and it has no memory."""
        return self._follows_state(name) and not self._switches[name].switch.hysteresis

    def _is_analogue(self, name: str) -> bool:
        law = self._control(name)
        return self._is_comparator(name) and not laws.is_nonlinear(law) and self._in_switches(law) is None

    def _past_gates(self, law: Law, behind: Closed) -> Law:
        """Replace each comparator that only reads a logic level by what makes that level. A ring keeps its memory."""
        law = laws.mapped(law, lambda child: self._past_gates(child, behind))
        if not isinstance(law, Choice) or law.switch in behind or not self._is_comparator(law.switch):
            return law
        if (read := self._in_switches(self._control(law.switch))) is None:
            return law
        level, threshold = self._past_gates(read, behind | {law.switch}), self._switches[law.switch].switch.threshold
        if len(names := laws.switches_in(level)) > _MOST_INPUTS:
            return law
        return choose(_by_cases(names, lambda closed: number(_value(level, closed) > threshold)), *laws.children(law))

    def _in_switches(self, law: Law) -> Law | None:
        """Write a law as a choice between numbers, or give None if a source or the state moves it in any other way."""
        computed, found = self._stepping.computed, self._stepping.in_sources(law)
        while found and (names := laws.names_in(found, "source")):
            if not computed.keys() >= set(names):
                return None
            found = laws.with_terms(found, {("source", name): computed[name] for name in names})
        if found is None or not self._switches.keys() >= set(laws.switches_in(found)):  # a limiter's range has no name
            return None
        is_plain = all(part.name in ("+", "*") for part in laws.parts(found) if isinstance(part, laws.Apply))
        return found if is_plain else None


def _value(law: Law, closed: Closed) -> Fraction:
    return laws.in_mode(law, closed, {}).constant


def _by_cases(names: Sequence[str], leaf: Callable[[Closed], Law], closed: Closed = frozenset()) -> Law:
    """Give the law that is `leaf` of the closed ones among these switches."""
    if not names:
        return leaf(closed)
    on, off = (_by_cases(names[1:], leaf, each) for each in (closed | {names[0]}, closed))
    return on if on == off else Choice(names[0], on, off)
