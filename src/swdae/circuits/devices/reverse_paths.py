"""The paths by which a MOSFET whose bulk is off its source conducts backwards. A trial run shows which are needed."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from swdae._errors import SwdaeError
from swdae.circuits.devices.trial_run import TrialRun
from swdae.spice.blocks.pieces import Pieces
from swdae.spice.elements import BODY, Element, Netlist
from swdae.spice.expressions import laws

_BEGINS = 0.05
"""A channel that is driven backwards by fewer volts than this carries next to nothing."""
_NEAR = 0.1
"""This many volts below its drop, a junction carries 2 % of the current that the drop is stated at."""
_LASTS = 0.02
"""A MOSFET that never closes, but conducts for this share of the time, does more than clamp an edge."""

Pair = tuple[str, str]


class _Mosfet:
    """Each pair of nodes is in the order that makes its voltage positive when it conducts."""

    def __init__(self, channel: Element, body: Element) -> None:
        self.channel, self.body = channel, body
        sign = 1 if channel.gate == channel.control[0] else -1
        self.source = channel.control[::sign][1]
        self.bulk, drain = body.nodes[::sign]

        def ordered(first: str, second: str) -> Pair:
            return (first, second) if sign > 0 else (second, first)

        self.over_drain = ordered(channel.gate, drain)
        self.backwards = ordered(self.source, drain)
        self.junction = ordered(self.bulk, self.source)

    def reverse_channel(self) -> list[Element]:
        """While the switch is open, the drain serves as the source: the gate's overdrive above it drives a current."""
        name, switch = f"{self.channel.name}.reverse", self.channel.switch
        pieces = Pieces(name, self.channel.place, {})
        overdrive = laws.subtract(laws.voltage(*self.over_drain), laws.number(switch.threshold))
        across = pieces.larger(pieces.smaller(overdrive, laws.voltage(*self.backwards)), laws.number(0))
        current = laws.Choice(self.channel.name, laws.number(0), laws.scale(1 / switch.on, across))
        pieces.impose("G", name, *self.backwards, current)
        return pieces.elements

    def source_junction(self) -> Element:
        anode, cathode = self.junction
        return replace(self.body, name=f"{self.channel.name}.source", plus=anode, minus=cathode, control=self.junction)


def _mosfets(netlist: Netlist) -> Iterator[_Mosfet]:
    """Give those whose body diode does not lie across the channel, where it would take the backward current."""
    named = {each.name: each for each in netlist.elements}
    for element in netlist.elements:
        if element.has_channel and (body := named.get(element.name + BODY)):
            mosfet = _Mosfet(element, body)
            if mosfet.bulk != mosfet.source and not element.switch.igbt:
                yield mosfet


def _signal(pair: Pair) -> str:
    return f"v({pair[0]},{pair[1]})"


def reverse_signals(netlist: Netlist) -> list[str]:
    """Name what `with_reverse_paths` needs of a trial run."""
    connected = {node for each in netlist.elements for node in each.nodes}
    pairs = [pair for each in _mosfets(netlist) for pair in (each.over_drain, each.backwards, each.junction)]
    return [_signal(pair) for pair in pairs if connected.issuperset(pair)]


def with_reverse_paths(netlist: Netlist, run: TrialRun, retimed: Collection[str]) -> Netlist:
    """Add the paths that would have conducted in a run. The gate of a `retimed` MOSFET is out of step with it."""
    added, notices, known = [], [], reverse_signals(netlist)
    for mosfet in _mosfets(netlist):
        channel = mosfet.channel
        if run[_signal(mosfet.junction)].max() > float(mosfet.body.switch.drop) - _NEAR:
            added.append(mosfet.source_junction())
        if _signal(mosfet.over_drain) not in known or not channel.switch.on:
            continue
        overdrive = run[_signal(mosfet.over_drain)] - float(channel.switch.threshold)
        driven = np.minimum(overdrive, run[_signal(mosfet.backwards)]) > _BEGINS
        closed = run.closed(channel.name)
        if not (driven & ~closed).any():
            continue
        if not closed.any() and channel.name not in retimed and run.mean(driven.astype(float), ~closed) > _LASTS:
            raise SwdaeError(
                f"{channel.place}: the gate of {channel.name} passes its drain by VTO but never its source, so it is a "
                "source follower and no switch. Drive its gate further."
            )
        outcome = "With its timing given it blocks, so the result may be far off. Remove its drive from the netlist."
        if channel.name not in retimed:
            added += mosfet.reverse_channel()
            outcome = f"Its channel then conducts backwards, as {channel.name}.reverse, along a straight line."
        notices.append(f"{channel.place}: while {channel.name} is off, its gate passes its drain by VTO. {outcome}")
    return replace(netlist, elements=(*netlist.elements, *added), notices=(*netlist.notices, *notices))
