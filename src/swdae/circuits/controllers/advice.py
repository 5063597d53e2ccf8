"""Advise --gate for a part that cannot be modelled, but only where that would leave the part out."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from swdae._errors import SwdaeError, listing
from swdae.circuits.controllers.omission import without_controller
from swdae.circuits.gates.drives import Drives
from swdae.spice.elements import GROUND, Element, Netlist


class GateAdvice:
    """Finds out what goes when a netlist's switches are timed, by trying it."""

    def __init__(self, netlist: Netlist) -> None:
        self._netlist = netlist

    def _choices(self) -> list[list[Element]]:
        """Give the sets of switches that a user might time: those at an inductor, and all but bipolar transistors."""
        netlist, drives = self._netlist, Drives(self._netlist)
        switches = [each for each in netlist.of("S") if not each.is_diode and not each.is_logic]
        switches = [each for each in switches if not drives.is_open_loop(each)]
        ends = _inductors_ends(netlist)
        at_inductors = [each for each in switches if not ends.isdisjoint(each.nodes)]
        unipolar = [each for each in switches if not each.switch.bipolar]
        return [each for each in (at_inductors, unipolar) if each]

    @cached_property
    def _outcomes(self) -> list[tuple[list[Element], set[str]]]:
        """Each set of switches that can be timed, with the names of all that then stays."""
        outcomes = []
        for timed in self._choices():
            with suppress(SwdaeError):
                controls = {node for each in timed for node in each.control}
                rest = without_controller(self._netlist, timed, controls, set())
                outcomes.append((timed, {each.name for each in rest.elements} | {each.name for each in rest.unknown}))
        return outcomes

    def about(self, name: str) -> str:
        """Give the advice for a part, or nothing."""
        for timed, staying in self._outcomes:
            if name not in staying:
                gates = listing(each.name for each in timed)
                return f"If it only drives gates, give their timing with --gate, for {gates}, and it is left out."
        return ""


def with_advice(netlist: Netlist) -> Netlist:
    """Give each unknown part its advice."""
    gates, ends, parts = GateAdvice(netlist), _inductors_ends(netlist), []
    for part in netlist.unknown:
        advice = gates.about(part.name)
        if not advice and not part.path and not ends.isdisjoint(part.pins):
            advice = "It lies at an inductor and may carry power. If it holds switches, draw them as S elements."
        parts.append(replace(part, advice=advice))
    return replace(netlist, unknown=tuple(parts))


def _inductors_ends(netlist: Netlist) -> set[str]:
    return {node for each in netlist.of("L") for node in each.nodes} - {GROUND}
