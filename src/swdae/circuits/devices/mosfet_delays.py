"""MOSFETs that their own gate network would make chatter. They follow their drive, after the network's delays."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from swdae._errors import SwdaeError
from swdae._names import find_name
from swdae._quantities import format_quantity
from swdae.circuits.devices.trial_run import TrialRun
from swdae.circuits.gates.drives import Drives
from swdae.circuits.gates.sourced_nodes import Potentials
from swdae.circuits.graph import attachments, far_end
from swdae.spice.elements import GROUND, Element, Netlist
from swdae.spice.groups import Groups

_MOST_PLATEAU = 0.9
"""The plateau is kept below this share of the way from VTO to the drive's peak. Above, saturation has its notice."""
_MOST_SLEWING = 0.25
"""A MOSFET that spends more than this share of its time on the plateau is no switch."""


def with_drives_followed(netlist: Netlist, chattered: bool = False) -> Netlist:
    """Let MOSFETs follow their drive: those with a Miller capacitance, or all that can if a run has `chattered`."""
    mosfets = [each for each in netlist.elements if each.has_channel]
    if not mosfets:
        return netlist
    drives, changed = Drives(netlist), {}
    for element in mosfets:
        if drives.control(element) is not None or not (chattered or _miller_capacitors(netlist, element)):
            continue
        follower = replace(element, switch=replace(element.switch, delays=(0.0, 0.0)))
        low, high = drives.swing(follower) or (0.0, 0.0)
        if low <= element.switch.threshold < high:
            changed[element.name] = follower
    return netlist.changing(changed)


def _source(mosfet: Element) -> str:
    return next(node for node in mosfet.control if node != mosfet.gate)


def _gate_capacitors(netlist: Netlist, mosfet: Element) -> list[tuple[float, str]]:
    """Give each capacitance at the gate, directly or behind a resistor of its own, with the node at its far end."""
    attached, found = attachments(netlist.elements), []
    for element in attached[mosfet.gate]:
        node, _ = far_end(element, mosfet.gate)
        beyond = [each for each in attached[node] if each is not element]
        if element.kind == "C":
            found.append((float(element.value), node))
        elif element.kind == "R" and all(each.kind == "C" for each in beyond):
            found += [(float(each.value), far_end(each, node)[0]) for each in beyond]
    return found


def _miller_capacitors(netlist: Netlist, mosfet: Element) -> list[tuple[float, str]]:
    """Give each capacitance from the gate to a node that moves against the source, with that node's voltage."""
    fixed, source = Potentials(netlist.of("V")), _source(mosfet)
    ends = _gate_capacitors(netlist, mosfet)
    return [(value, f"v({node},{source})") for value, node in ends if fixed.difference(node, source) is None]


def _followers(netlist: Netlist) -> list[Element]:
    return [element for element in netlist.elements if element.switch.delays]


def delay_signals(netlist: Netlist) -> list[str]:
    """Name what the delays need of a trial run."""
    return [signal for each in _followers(netlist) for _, signal in _miller_capacitors(netlist, each)]


def fit_delays(netlist: Netlist, run: TrialRun, timed: Collection[str]) -> Netlist:
    """Delay each edge until the gate has charged to its plateau, and half of the Miller charge has moved."""
    drives, changed, notices = Drives(netlist), {}, []
    for element in _followers(netlist):
        if find_name(element.name, timed):
            continue
        delays = _delays(netlist, element, run, drives)
        closing, opening = (format_quantity(delay, "s") for delay in delays)
        timing = f"It closes {closing} and opens {opening} after its drive, as estimated from its gate charge."
        if any(each.is_diode and element.gate in each.nodes for each in netlist.elements):
            timing = f"Its delays are left out: but for the diode at its gate, they would be {closing} and {opening}."
            delays = (0.0, 0.0)
        notices.append(
            f"{element.place}: the gate network of {element.name} would make an abrupt switch chatter, so it takes "
            f"its timing from its drive. {timing}"
        )
        changed[element.name] = replace(element, switch=replace(element.switch, delays=delays))
    return netlist.changing(changed, notices)


def _delays(netlist: Netlist, mosfet: Element, run: TrialRun, drives: Drives) -> tuple[float, float]:
    low, high = drives.swing(mosfet) or (0.0, 0.0)
    closed, switch = run.closed(mosfet.name), mosfet.switch
    plateau = float(switch.threshold)
    if switch.channel:
        current = run.mean(np.abs(run[f"i({mosfet.name})"]), closed)
        plateau += min(math.sqrt(2 * current / float(switch.channel)), _MOST_PLATEAU * (high - plateau))
    if not low < plateau < high:
        return 0.0, 0.0
    charge = sum(
        value * abs(run.mean(run[signal], closed) - run.mean(run[signal], ~closed))
        for value, signal in _miller_capacitors(netlist, mosfet)
    )
    capacitance = sum(value for value, _ in _gate_capacitors(netlist, mosfet))
    resistance = _drive_resistance(netlist, mosfet)
    headrooms = high - plateau, plateau - low
    slewing = resistance * charge * sum(1 / headroom for headroom in headrooms)
    if slewing * run.closings(mosfet.name) > _MOST_SLEWING * run.spans.sum():
        raise SwdaeError(
            f"{mosfet.place}: the Miller charge of {mosfet.name} takes {format_quantity(slewing, 's')} of each cycle "
            "to move, so it is no switch. Drive its gate through less resistance."
        )
    closing, opening = (
        resistance * (capacitance * math.log((high - low) / headroom) + charge / 2 / headroom) for headroom in headrooms
    )
    return float(f"{closing:.3g}"), float(f"{opening:.3g}")


def gate_time_constant(netlist: Netlist, mosfet: Element) -> float:
    """Give the drive's resistance times all the capacitance at the gate."""
    return _drive_resistance(netlist, mosfet) * sum(value for value, _ in _gate_capacitors(netlist, mosfet))


def _tied(element: Element, source: str) -> tuple[str, str]:
    """Give the nodes that a voltage ties together. A driver that adds to v(source) stands on it, and not on ground."""
    if element.kind == "E" and element.minus == GROUND and source in element.control:
        return element.plus, source
    return element.nodes


def _drive_resistance(netlist: Netlist, mosfet: Element) -> float:
    """Give the resistance from the gate to the source, with the voltage sources as shorts."""
    source = _source(mosfet)
    shorts = Groups(_tied(each, source) for each in netlist.elements if each.fixes_voltage)
    resistors = [each for each in netlist.of("R") if each.value]
    pairs = [*(each.nodes for each in resistors), (mosfet.gate, source)]
    nodes = list(dict.fromkeys(shorts.root(node) for pair in pairs for node in pair))
    incidence = np.zeros((len(pairs), len(nodes)))
    for row, (plus, minus) in zip(incidence, pairs, strict=True):
        row[nodes.index(shorts.root(plus))] += 1
        row[nodes.index(shorts.root(minus))] -= 1
    branches, port = incidence[:-1], incidence[-1]
    conductance = branches.T / [float(each.value) for each in resistors] @ branches
    return float(port @ np.linalg.lstsq(conductance, port, rcond=None)[0])
