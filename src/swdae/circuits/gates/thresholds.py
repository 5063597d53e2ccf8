"""Controls that rest exactly on their threshold, as a drive from 0 V does with the default VT of zero.

ngspice changes a switch's state when its control reaches VT from either side. In an operating point it is closed there.
"""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from swdae._errors import listing
from swdae._names import find_name
from swdae.circuits.equations.operating_point import JUST_BEFORE
from swdae.circuits.gates.crossings import Stretch
from swdae.circuits.gates.drives import Drives
from swdae.circuits.gates.signals import Gate
from swdae.spice.elements import Element, Netlist
from swdae.spice.text.dialect import LTSPICE, NGSPICE

_BELOW_THRESHOLD = 1e-10
"""A scheduled switch whose threshold is this much lower is closed by a control that rises to VT."""
_CLEAR_OF_THRESHOLD = Fraction(1, 10**8)
"""The same for a switch in a loop. This is well past the nanovolt by which a guard must fail."""


def as_in_ngspice(gate: Gate, swing: tuple[float, float], from_operating_point: bool) -> Gate:
    """Read the gate of a switch whose control rests on its threshold, at one end of its `swing`."""
    if swing[0] == gate.threshold:
        return replace(gate, closed_at_first=from_operating_point)
    return replace(gate, threshold=gate.threshold - _BELOW_THRESHOLD * (abs(gate.threshold) + 1))


def with_clear_thresholds(netlist: Netlist) -> Netlist:
    """Move such a threshold off the level that a loop's driver rests at, or the switch would never change again."""
    moved = {}
    for element, side in _resting_in_a_loop(netlist):
        if side < 0 and netlist.dialect != NGSPICE:
            continue
        threshold = element.switch.threshold + side * _CLEAR_OF_THRESHOLD
        moved[element.name] = replace(element, switch=replace(element.switch, threshold=threshold))
    if not moved:
        return netlist
    return netlist.changing(moved)


def _resting_in_a_loop(netlist: Netlist) -> list[tuple[Element, int]]:
    """Give the plain switches whose driver rests at VT, with 1 if it comes from above and −1 if from below."""
    plain = [each for each in netlist.of("S") if not (each.gate or each.is_logic or each.is_diode)]
    if not plain or not any(each.law for each in netlist.elements):
        return []
    drives, found = Drives(netlist), []
    for element in plain:
        if element.switch.hysteresis or drives.control(element) is not None:
            continue
        sides = dict(zip(drives.levels_in_a_loop(element), (1, -1), strict=True))
        if side := sides.get(float(element.switch.threshold)):
            found.append((element, side))
    return found


def threshold_notices(netlist: Netlist, given: Mapping[str, Any]) -> list[str]:
    """Name the switches whose control rests exactly on their threshold, and the steps that start on their edge."""
    drives = Drives(netlist)
    scheduled = [each for each in netlist.of("S") if drives.rests_at_threshold(each)]
    looped = [each for each, _ in _resting_in_a_loop(netlist)]
    reading = "is taken as open, where ngspice may have it closed"
    if netlist.dialect == NGSPICE:
        reading = "changes state, as in ngspice, and is closed in the operating point"
    readings = ((scheduled, reading), (looped, "opens if it comes from above, and ngspice's start may differ"))
    notices = []
    for switches, text in readings:
        if names := [each.name for each in switches if not find_name(each.name, given)]:
            notices.append(
                f"The control of {listing(names)} rests exactly at VT. There the switch {text}. "
                "Move VT between the levels."
            )
    return [*notices, *_step_notices(netlist, drives)]


def _step_notices(netlist: Netlist, drives: Drives) -> list[str]:
    if netlist.transient.uic or netlist.dialect == LTSPICE:
        return []
    steps = [each for each in netlist.of("S") if each.switch.half_at_zero and drives.control(each) is not None]
    stretch, before = Stretch(-JUST_BEFORE, 0.0), np.array([-JUST_BEFORE])
    return [
        f"{each.place}: the argument of u() starts at exactly zero. That gives 0 here but 0.5 in ngspice, whose "
        "operating point may differ. Add UIC to the .tran line."
        for each in steps
        if not stretch.control(drives.comparator(each.name).resting(), before)[0]
    ]
