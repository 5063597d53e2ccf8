"""The paths by which a MOSFET whose bulk is off its source conducts backwards. A trial run shows which are needed."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from swdae._errors import SwdaeError
from swdae.circuits.devices.saturation import short
from swdae.circuits.devices.trial_run import TrialRun
from swdae.circuits.gates.drives import Drives
from swdae.spice.blocks.pieces import Pieces
from swdae.spice.elements import BODY, Element, Netlist
from swdae.spice.expressions import laws

_BEGINS = 0.05
"""A channel that is driven backwards by fewer volts than this carries next to nothing."""
_NEAR = 0.1
"""This many volts below its drop, a junction carries 2 % of the current that the drop is stated at."""
_LASTS = 0.02
"""A MOSFET that never closes, but conducts for this share of the time, does more than clamp an edge."""

_OVERDRIVES = 1.7 ** np.arange(-9, 1)
"""The corners of the square law, as shares of the full overdrive. Chords between them are within 4 % of the voltage."""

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

    def reverse_channel(self, overdrive: laws.Law) -> list[Element]:
        """While the switch is open, the drain serves as the source: the gate's overdrive above it drives a current."""
        name, switch = f"{self.channel.name}.reverse", self.channel.switch
        pieces = Pieces(name, self.channel.place, {})
        across = pieces.smaller(overdrive, laws.voltage(*self.backwards))
        points = [(Fraction(-1), Fraction(0)), (Fraction(0), Fraction(0))]
        if switch.channel and switch.overdrive:
            gain = float(switch.channel)
            series = max(float(switch.on) - 1 / (gain * switch.overdrive), 0.0)
            currents = gain * (switch.overdrive * _OVERDRIVES) ** 2 / 2
            points += [(short(np.sqrt(2 * each / gain) + series * each), short(each)) for each in currents]
        else:
            points.append((switch.on, Fraction(1)))
        current = laws.Choice(self.channel.name, laws.number(0), pieces.table(across, points, extends=True))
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
        if not channel.switch.on:
            continue
        # The gate of a MOSFET whose timing is given rests, while that is off, at its drive's low level or at its
        # source.
        pair, threshold = mosfet.over_drain, channel.switch.threshold
        if channel.name in retimed:
            low, _ = Drives(netlist).swing(channel) or (0.0, 0.0)
            pair, threshold = mosfet.backwards, threshold - short(min(low, float(threshold)))
        if _signal(pair) not in known:
            continue
        driven = np.minimum(run[_signal(pair)] - float(threshold), run[_signal(mosfet.backwards)]) > _BEGINS
        closed = run.closed(channel.name)
        if not (driven & ~closed).any():
            continue
        if not closed.any() and channel.name not in retimed and run.mean(driven.astype(float), ~closed) > _LASTS:
            raise SwdaeError(
                f"{channel.place}: the gate of {channel.name} passes its drain by VTO but never its source, so it is a "
                "source follower and no switch. Drive its gate further."
            )
        added += mosfet.reverse_channel(laws.subtract(laws.voltage(*pair), laws.number(threshold)))
        notices.append(
            f"{channel.place}: while {channel.name} is off, its gate passes its drain by VTO. Its channel then "
            f"conducts "
            f"backwards, as {channel.name}.reverse."
        )
    return replace(netlist, elements=(*netlist.elements, *added), notices=(*netlist.notices, *notices))
