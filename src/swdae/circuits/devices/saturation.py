"""A MOSFET that leaves its straight line. It gets a drop in series that follows the square law, in straight pieces.

i = β ((V − i RS) v − m v² / 2) up to v = (V − i RS) / m, with V the overdrive and m the MTRIODE. Beyond that the
current stays, but for LAMBDA.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from swdae._quantities import format_quantity
from swdae.circuits.devices.trial_run import TrialRun
from swdae.spice.blocks.pieces import Pieces
from swdae.spice.elements import Element, Netlist, SwitchModel
from swdae.spice.expressions import laws

_BENDS = 0.5
"""From this share of its saturation current on, a channel's resistance is 17 % above the straight line."""
_MATTERS = 0.02
"""The share of a channel's charge that must flow in excess of that. A capacitor's brief discharge is less."""
_SHARES = (0.2, 0.4, 0.6, 0.75, 0.87, 0.95, 0.99, 1.0)
"""Of the saturation current. Chords between these stay within 1 % of the overdrive."""
_LEAST_MODULATION = 1e-5
"""Per volt. A saturated channel needs some slope, so that an inductor's current has a voltage."""


def with_saturation(netlist: Netlist, run: TrialRun) -> Netlist:
    """Give the square law to each MOSFET whose current in a run calls for it."""
    changed, added, notices = {}, [], []
    for element in netlist.elements:
        switch = element.switch
        if not element.has_channel or not switch.channel or switch.overdrive <= 0:
            continue
        direction, limit = _forwards(element), _saturation_current(switch)
        current, closed = direction * run[f"i({element.name})"], run.closed(element.name)
        if run.mean(np.maximum(current - _BENDS * limit, 0), closed) <= _MATTERS * run.mean(np.abs(current), closed):
            continue
        changed[element.name], pieces = _saturating(element, direction, limit)
        added += pieces
        notices.append(
            f"{element.place}: the gate drive of {element.name} lets it saturate at {format_quantity(limit, 'A')}, so "
            "it follows the square law, in straight pieces."
        )
    netlist = netlist.changing(changed, notices)
    return replace(netlist, elements=(*netlist.elements, *added))


def _forwards(element: Element) -> int:
    """Give the sign of the current in the direction that saturates: into an n-channel's drain, out of a p-channel's."""
    is_n_channel, drain_is_plus = element.gate == element.control[0], element.plus not in element.control
    return 1 if is_n_channel == drain_is_plus else -1


def _gain(switch: SwitchModel) -> float:
    assert switch.channel is not None
    return float(switch.channel) / (1 + float(switch.crowding) * (switch.overdrive + float(switch.threshold)))


def _saturation_current(switch: SwitchModel) -> float:
    """Solve i = β (V − i RS)² / 2 m."""
    gain, law = _gain(switch) / switch.square_law.triode, switch.square_law
    effective = 2 * switch.overdrive / (1 + math.sqrt(1 + 2 * gain * law.source_resistance * switch.overdrive))
    return gain * effective**2 / 2


def _saturating(element: Element, direction: int, limit: float) -> tuple[Element, list[Element]]:
    switch, law = element.switch, element.switch.square_law
    current = limit * np.array(_SHARES)
    left = switch.overdrive - law.source_resistance * current
    voltage = (left - np.sqrt(np.maximum(left**2 - 2 * law.triode * current / _gain(switch), 0))) / law.triode
    beyond_line = voltage - current / (_gain(switch) * switch.overdrive)
    corners = [(0.0, 0.0), *zip(current, beyond_line, strict=True)]
    corners.append((2 * limit, beyond_line[-1] + 1 / max(law.modulation, _LEAST_MODULATION)))
    points = [(Fraction(-1), Fraction(0)), *((short(x), short(y)) for x, y in corners)]
    name = f"{element.name}.saturation"
    pieces = Pieces(name, element.place, {})
    drop = pieces.table(laws.scale(Fraction(direction), laws.current(element.name)), points, extends=True)
    inner = pieces.new_node()
    if element.plus in element.control:
        nodes, element = (inner, element.minus), replace(element, minus=inner)
    else:
        nodes, element = (element.plus, inner), replace(element, plus=inner)
    pieces.impose("E", name, *nodes, laws.scale(Fraction(direction), drop))
    return element, pieces.elements


def short(value: float) -> Fraction:
    """Round to the few digits that keep exact arithmetic quick."""
    return Fraction(f"{value:.5g}")
