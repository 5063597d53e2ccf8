"""From a netlist as written to one that can be solved, by leaving out what is idle and sampling functions of time."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from swdae._errors import SwdaeError
from swdae._names import find_name
from swdae._quantities import format_quantity
from swdae.circuits.controllers.omission import SignalFlow, dropped_names, without_controller
from swdae.circuits.gates import schedule as gates
from swdae.circuits.gates.crossings import CHORD_ERROR, Stretch
from swdae.circuits.gates.drives import Drives
from swdae.circuits.gates.signals import Gate, Signal, waveforms_of
from swdae.circuits.probes import read_probe
from swdae.model.driving.sources import PiecewiseLinear
from swdae.spice.blocks.pieces import known_extent
from swdae.spice.elements import GROUND, INNER, Element, Netlist, Waveform
from swdae.spice.expressions import laws
from swdae.spice.groups import Groups
from swdae.spice.lines.unknown_parts import unreadable
from swdae.spice.lines.waveforms import common_period


def solvable(written: Netlist, timings: Mapping[str, Any], signals: Iterable[str] = ()) -> Netlist:
    """Leave out the controller of the timed gates, and what is nonlinear and idle. The `signals` must stay."""
    netlist = written
    if timings or any(each.law for each in written.elements):
        kept = _nodes_behind(written, signals)
        if timings:
            netlist = _with_timings(netlist, timings, kept)
        if not netlist.unknown:
            netlist = _without_nonlinear(netlist, kept)
    if netlist.unknown:
        raise unreadable(netlist.unknown)
    return netlist


def _nodes_behind(netlist: Netlist, signals: Iterable[str]) -> set[str]:
    named = {each.name: each for each in netlist.elements}
    nodes: set[str] = set()
    for probe in (read_probe(text, netlist) for text in signals):
        nodes.update(probe.nodes or named[probe.through].nodes)
    return nodes - {GROUND}


def _with_timings(netlist: Netlist, timings: Mapping[str, Any], kept: set[str]) -> Netlist:
    named = [each for each in netlist.elements if find_name(each.name, timings)]
    sources = [each for each in named if each.law and each.kind == "E"]
    if not sources and not any(each.kind == "S" and not each.is_diode for each in named):
        return netlist
    drives, flows = Drives(netlist), SignalFlow(netlist)
    switches = [each for each in named if each.kind == "S" and not each.is_diode]
    followers = {each.name: replace(each, drive=swing) for each in switches if (swing := drives.follower_swing(each))}
    netlist = netlist.changing(followers)
    timed = [each for each in switches if not drives.is_open_loop(each)]
    controls = {node for each in timed for node in each.control}
    changed = {each.name: replace(each, drive=drives.reach(each)) for each in timed if each.gate}
    for source in sources:
        changed[source.name] = _as_gate_source(source)
        controls |= flows.sensed(source)
        timed += [each for each in netlist.of("S") if source.plus in each.control] or [source]
    if not controls:
        return netlist
    netlist = netlist.changing(changed)
    return without_controller(netlist, [changed.get(each.name, each) for each in timed], controls, kept)


def _as_gate_source(source: Element) -> Element:
    """Keep only the two levels of a behavioural source, between which the given timing will switch it."""
    assert source.law is not None
    low, high = known_extent(source.law)
    if not math.isfinite(high - low) or high == low:
        raise SwdaeError(
            f"{source.place}: {source.name} has no two fixed levels. Give the timing of the switch itself."
        )
    levels = Waveform(PiecewiseLinear([0.0, 0.0], [low, high]), None)
    return replace(source, kind="V", law=None, control=(), waveform=levels)


def _without_nonlinear(netlist: Netlist, kept: set[str]) -> Netlist:
    suspects = [each for each in netlist.elements if _is_fixed_curve(each)]
    if not suspects:
        return netlist
    drives, flows = Drives(netlist), SignalFlow(netlist)
    islands = Groups(each.nodes for each in netlist.elements if GROUND not in each.nodes)
    dropped: dict[str, Element] = {}
    for suspect in suspects:
        assert suspect.law is not None
        if all(drives.signal_of(part, suspect.place) for part in laws.parts(suspect.law) if laws.is_curved(part)):
            continue
        affected = _downstream(suspect, netlist, flows, islands)
        wider = dropped | {each.name: each for each in affected}
        is_needed = any(_matters(each) or not kept.isdisjoint(each.nodes) for each in affected)
        if not is_needed and not all(each.name in wider for each in netlist.of("CL")):
            dropped = wider
    if not dropped:
        return netlist
    notice = f"Left out, as they are nonlinear and nothing else depends on them: {dropped_names([*dropped.values()])}."
    return netlist.keeping([each for each in netlist.elements if each.name not in dropped], notice)


def _is_fixed_curve(element: Element) -> bool:
    return element.law is not None and laws.is_nonlinear(element.law) and not element.follows_inputs


def _matters(element: Element) -> bool:
    return element.kind == "L" or element.is_input or (element.kind == "S" and not element.is_logic)


def _downstream(source: Element, netlist: Netlist, flows: SignalFlow, islands: Groups) -> list[Element]:
    """Give all that a source acts on, by a wire or through a control."""
    touches = [(each, set(map(islands.root, {*each.nodes, *flows.sensed(each)}))) for each in netlist.elements]
    reached: set[str] = set()
    affected = [source]
    while (wider := {islands.root(node) for each in affected for node in each.nodes} - {GROUND}) != reached:
        reached = wider
        affected = [each for each, roots in touches if not reached.isdisjoint(roots)]
    return affected


def with_sampled_terms(netlist: Netlist, needed: Collection[str]) -> Netlist:
    """Replace each nonlinear function of time in the `needed` elements by a source of straight lines."""
    curved = [each for each in netlist.elements if each.name in needed and _is_fixed_curve(each)]
    if not curved:
        return netlist
    sampler = _Sampler(netlist)
    changed = {each.name: sampler.linear(each) for each in curved}
    elements = (*(changed.get(each.name, each) for each in netlist.elements), *sampler.sources)
    return replace(netlist, elements=elements, notices=(*netlist.notices, *dict.fromkeys(sampler.notices)))


class _Sampler:
    def __init__(self, netlist: Netlist) -> None:
        self._drives, self._stop = Drives(netlist), float(netlist.transient.stop)
        self.sources: list[Element] = []
        self.notices: list[str] = []

    def linear(self, element: Element) -> Element:
        """Give the element with its curved parts replaced."""

        def straightened(law: laws.Law) -> laws.Law:
            signal = self._drives.signal_of(law, element.place) if laws.is_curved(law) else None
            if signal is None:
                return laws.mapped(law, straightened)
            node = f"{element.name.lower()}{INNER}wave{len(self.sources)}"
            self.sources.append(
                Element("V", node, node, GROUND, element.place, waveform=self._sampled(signal, element))
            )
            return laws.voltage(node)

        assert element.law is not None
        law = straightened(element.law)
        return replace(element, law=law, control=laws.names_in(law, "v"))

    def _sampled(self, signal: Signal, element: Element) -> Waveform:
        settled, period = gates.repetition(waveforms_of(signal)) or (0.0, 0.0)
        stop, until = settled + period, ""
        if not period:
            stop, until = self._stop, f" up to {format_quantity(self._stop, 's')}, after which it keeps its value"
        if not stop:
            raise SwdaeError(f"{element.place}: this function of time does not repeat, so it needs a .tran line.")
        stretch, gate = Stretch(0.0, stop), Gate(((1.0, signal),))
        corners = stretch.corners(gate)
        begins, lengths = corners[:-1], np.diff(corners)
        times = np.column_stack([begins, corners[1:]]).ravel()
        values = np.column_stack([stretch.control(gate, begins), stretch.control(gate, begins, lengths)]).ravel()
        self.notices.append(
            f"{element.place}: a function of time is followed by straight lines, within {CHORD_ERROR:g} of its "
            f"peak{until}."
        )
        if not period:
            return Waveform(PiecewiseLinear(times, values), None)
        repeating = PiecewiseLinear(times, values, period=period)
        return Waveform(repeating, common_period(waveforms_of(signal)), Fraction(settled))
