"""Fit MOSFETs and diodes to the circuit that they work in."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing
from swdae._quantities import format_quantity
from swdae.circuits.timing import Drives
from swdae.simulation.trajectory import Trajectory
from swdae.spice import devices
from swdae.spice.elements import Element, Netlist

_ASSUMED_DRIVE = 10.0
_LEAST_SLOPE_CURRENT = 0.1
_NEAR = 0.05  # volts below the forward drop


def _described(netlist: Netlist, kind: str, changed: Mapping[str, tuple[Element, str]]) -> Netlist:
    """Put in the changed elements, with one notice for those that are modelled alike."""
    alike = defaultdict(list)
    for name, (_, law) in changed.items():
        alike[law].append(name)
    notices = [f"{kind} {listing(names, 50)}: modelled as {law}." for law, names in alike.items()]
    elements = tuple(changed[each.name][0] if each.name in changed else each for each in netlist.elements)
    return replace(netlist, elements=elements, notices=(*netlist.notices, *notices))


def fit_mosfets(netlist: Netlist) -> Netlist:
    """Add each channel's resistance at its gate's peak voltage."""
    mosfets, changed = [element for element in netlist.elements if element.gate], {}
    drives = Drives(netlist) if mosfets else None
    for element in mosfets:
        assert drives is not None
        switch, peak, basis = element.switch, drives.peak(element), ""
        if switch.channel is not None:
            if peak is None or peak <= switch.threshold:
                peak = max(_ASSUMED_DRIVE, float(switch.threshold) + 1)
                basis = f" at an assumed gate drive of {peak:g} V"
            resistance = Fraction(f"{1 / (float(switch.channel) * (peak - float(switch.threshold))):.4g}")
            switch = replace(switch, on=switch.on + resistance, channel=None)
        when = (
            "halfway up its drive's edge" if drives.follows_drive(element) else f"above {float(switch.threshold):g} V"
        )
        law = f"a switch of {format_quantity(float(switch.on), 'Ω')}{basis} that closes {when}, with a body diode"
        changed[element.name] = replace(element, switch=switch), law
    return _described(netlist, "MOSFET", changed)


def fit_diodes(
    netlist: Netlist, simulate: Callable[[Array, list[str]], Trajectory], settled: float, stop: float
) -> Netlist:
    """Fit each junction to its currents in a trial simulation, whose sources repeat from `settled` on.

    The working current is the mean, late in the run, over the time for which the diode is at or near conduction. That
    counts the slow tail which a real junction adds to a burst of charge. The slope is that at the largest currents,
    inrush included: too flat a line errs by a tenth of a volt, but too steep a line errs without bound.
    """
    diodes, changed = [element for element in netlist.elements if element.switch.junction], {}
    signals = [f"i({each.name})" for each in diodes] + [f"v({each.plus},{each.minus})" for each in diodes]
    try:
        run = _trial(simulate, signals, stop)
        time, values = run.time, np.column_stack([run[name] for name in signals])
    except SwdaeError:  # the user's own run will report the cause
        time, values = np.array([0.0, stop]), np.zeros((2, len(signals)))
    currents, voltages = np.hsplit(values, 2)
    spans, late = np.gradient(time), time > (min(settled, stop) + stop) / 2
    charges = np.where(currents > 1e-8, currents, 0.0) * spans[:, None]
    surges = (charges * currents).sum(0) / np.maximum(charges.sum(0), 1e-300)
    for element, voltage, charge, surge in zip(diodes, voltages.T, charges.T, surges, strict=True):
        assert element.switch.junction is not None
        counted = (late if charge[late].any() else True) & (
            (charge > 0) | (voltage > float(element.switch.drop) - _NEAR)
        )
        if charge.any():
            working = float(charge[counted].sum() / spans[counted].sum())
            switch = devices.fitted(
                element.switch.junction, max(surge, working, surges.max() / 10, _LEAST_SLOPE_CURRENT), working
            )
            basis = f"{format_quantity(working, 'A')}, its working current"
        else:
            switch, basis = element.switch, "1 A, as no working current was found"
        law = (
            f"{format_quantity(float(switch.drop), 'V')} plus {format_quantity(float(switch.on), 'Ω')}, "
            f"fitted at {basis}"
        )
        changed[element.name] = replace(element, switch=switch), law
    return _described(netlist, "Diode", changed)


def _trial(simulate: Callable[[Array, list[str]], Trajectory], signals: list[str], stop: float) -> Trajectory:
    """Sample on a golden-ratio grid, which aliases with no period, and closely after early and late events."""
    even = stop * (np.arange(1, 8000) * (5**0.5 - 1) / 2 % 1)
    events = simulate(np.array([stop]), signals).events.time
    close = np.append(events[:100], events[-400:])[:, None] + stop / 4000 * np.append(-1e-6, np.geomspace(1e-6, 1, 25))
    return simulate(np.unique(np.append(even, close).clip(0, stop)), signals)
