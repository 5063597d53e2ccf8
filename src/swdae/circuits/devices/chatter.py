"""Remedies for a closed loop that made a trial run switch back and forth without end."""

import math
from dataclasses import replace
from fractions import Fraction

from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.circuits.controllers.latches import hovering
from swdae.circuits.controllers.power_stage import is_low_impedance
from swdae.circuits.devices.mosfet_delays import gate_time_constant
from swdae.circuits.gates.drives import Drives
from swdae.circuits.gates.signals import levels
from swdae.circuits.graph import attachments, far_end
from swdae.spice.blocks.logic import HALF, is_latch
from swdae.spice.elements import GROUND, Element, Netlist
from swdae.spice.expressions import laws

_HYSTERESIS = Fraction(1, 1000)
"""The share of a comparator's level that parts its two thresholds. Real comparators are no more exact than this."""
_LEAST_LEVEL = 1e-5
"""That share of a lower level would be lost in a guard's slack, of a nanovolt."""


def with_drivers_followed(netlist: Netlist) -> Netlist:
    """Let each MOSFET that a loop drives through its gate resistor sense the driver in place of its gate."""
    drives, changed, notices = Drives(netlist), {}, []
    for element in netlist.elements:
        if not element.has_channel or drives.is_open_loop(element):
            continue
        driver = _driver(netlist, element)
        if driver is None or driver.plus == element.gate:
            continue
        control = tuple({element.gate: driver.plus}.get(node, node) for node in element.control)
        changed[element.name] = replace(element, gate=driver.plus, control=control)
        lag = format_quantity(gate_time_constant(netlist, element), "s")
        notices.append(
            f"{element.place}: the gate network of {element.name} would make an abrupt switch chatter, so it follows "
            f"{driver.name} at once. Its delays are left out: its gate's time constant is {lag}."
        )
    return _changed(netlist, changed, notices)


def _driver(netlist: Netlist, mosfet: Element) -> Element | None:
    """Find the source of steps that gate resistors lead to."""
    attached, nodes = attachments(netlist.elements), [mosfet.gate]
    for node in nodes:
        for element in attached[node]:
            other, _ = far_end(element, node)
            if element.kind == "E" and element.plus == node and element.law and _has_steps(element.law):
                return element
            if element.kind == "R" and is_low_impedance(element) and other not in (*nodes, *mosfet.nodes, GROUND):
                nodes.append(other)
    return None


def _has_steps(law: laws.Law) -> bool:
    """Whether a law holds a comparator, and no limiter that may be an amplifier's."""
    is_limited = any(isinstance(part, laws.Bounded) and not part.sign_of for part in laws.parts(law))
    return bool(laws.switches_in(law)) and not is_limited


def level_comparators(netlist: Netlist) -> list[tuple[Element, Fraction]]:
    """Give the comparators of one signal of the state with a fixed level, and that level's size."""
    deciding = {name for each in netlist.elements if each.law for name in laws.switches_in(each.law)}
    comparators = [each for each in netlist.elements if each.name in deciding and each.switch.threshold > 0]
    if not comparators:
        return []
    drives, found = Drives(netlist), []
    inputs = {each.plus: each.law for each in netlist.of("E")}
    for element in comparators:
        law = inputs.get(element.control[0])
        if not isinstance(law, laws.Linear) or len(law.terms) != 1 or not law.constant:
            continue
        if not element.switch.hysteresis and drives.control(element) is None:
            found.append((element, abs(law.constant)))
    return found


def hovering_latches(netlist: Netlist) -> dict[str, Element]:
    """Give the latches that one signal can both set and reset, each with the source of its control."""
    inputs = {each.plus: each for each in netlist.of("E")}
    sources = {each.name: inputs[each.control[0]] for each in netlist.elements if is_latch(each)}
    return {name: each for name, each in sources.items() if each.law and hovering(name, each.law)}


def _closing_later(latch: str, law: laws.Law, drives: Drives) -> laws.Law:
    """Part a latch's two thresholds where it can hover, and nowhere else."""
    if not isinstance(law, laws.Choice) or law not in hovering(latch, law):
        return laws.mapped(law, lambda child: _closing_later(latch, child, drives))

    def of_term(term: laws.Term) -> tuple[float, float]:
        signal = drives.signal_of(laws.Linear(((term, Fraction(1)),)), "")
        return levels(signal) if signal else (0.0, 0.0)

    # The level is what sources and numbers add to the signal. If they add none, a volt stands for it.
    level = max(map(abs, laws.extent(laws.subtract(law.opened, laws.number(HALF)), of_term)))
    gap = _HYSTERESIS * Fraction(f"{level:.3g}" if _LEAST_LEVEL < level < math.inf else 1)
    return replace(law, opened=laws.subtract(law.opened, laws.number(gap)))


def with_hysteresis(netlist: Netlist) -> Netlist:
    """Let the `level_comparators` and `hovering_latches` close a little later.

    They open as before, so a signal may rest on its level.
    """
    changed, latches = {}, hovering_latches(netlist)
    for element, level in level_comparators(netlist):
        half = level * _HYSTERESIS / 2
        switch = replace(element.switch, threshold=element.switch.threshold + half, hysteresis=half)
        changed[element.name] = replace(element, switch=switch)
    names = [*changed, *latches]
    for name, source in latches.items():
        assert source.law is not None
        changed[source.name] = replace(source, law=_closing_later(name, source.law, Drives(netlist)))
    notice = (
        f"The loop would switch back and forth without end, so {listing(names)} got a hysteresis of "
        f"{float(100 * _HYSTERESIS):g} % of the level compared with."
    )
    return _changed(netlist, changed, [notice])


def _changed(netlist: Netlist, changed: dict[str, Element], notices: list[str]) -> Netlist:
    if not changed:
        return netlist
    return netlist.changing(changed, notices)
