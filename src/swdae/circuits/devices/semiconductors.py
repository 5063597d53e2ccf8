"""Fit MOSFETs and diodes to the circuit that they work in."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae._quantities import format_quantity
from swdae.circuits.devices.trial_run import TrialRun
from swdae.circuits.gates.drives import Drives
from swdae.spice.devices import switches as devices
from swdae.spice.elements import BREAKDOWN, GROUND, Element, Netlist, SwitchModel

_ASSUMED_DRIVE = 10.0
"""The gate voltage at which data sheets state a power MOSFET's resistance."""
_GENERIC_ON = Fraction(1, 100)
"""The resistance of a MOSFET that has neither parameters nor a drive, and so is a mere symbol for a switch."""
_NO_POWER_SWITCH = 100.0
"""A channel of more ohms than this is most likely left at the simulators' defaults by mistake."""
_LEAST_SLOPE_CURRENT = 0.1
"""A junction's slope at fewer amperes is so steep that an unforeseen surge would err without bound."""
_NEAR = 0.05
"""A diode is near conduction within this many volts of its forward drop."""
_CONDUCTS = 1e-8
"""A current, in amperes, that no leakage makes."""
_LEAST_REVERSE = 1.0
"""The voltage at which leakage is matched, for a diode that blocks less."""
_MATTERS = 0.02
"""A current that an open channel would carry matters from this share of the device's own mean current."""


def _described(netlist: Netlist, kind: str, changed: Mapping[str, tuple[Element, str]]) -> Netlist:
    """Put in the changed elements, with one notice for those that are modelled alike."""
    alike = defaultdict(list)
    for name, (_, law) in changed.items():
        if law:
            alike[law].append(name)
    notices = [f"{kind} {listing(names, 50)}: modelled as {law}." for law, names in alike.items()]
    replaced = {name: element for name, (element, _) in changed.items()}
    return netlist.changing(replaced, notices)


def fit_mosfets(netlist: Netlist) -> Netlist:
    """Add each channel's resistance at its gate's peak voltage."""
    mosfets, changed = [element for element in netlist.elements if element.has_channel], {}
    if not mosfets:
        return netlist
    drives = Drives(netlist)
    for element in mosfets:
        switch, basis = _with_channel(element.switch, drives.peak(element))
        when = f"above {float(switch.threshold):g} V"
        if drives.follows_drive(element):
            when = "halfway up its drive's edge"
        on, off = (format_quantity(float(value), "Ω") for value in (switch.on, switch.off))
        law = f"a switch of {on}{basis} that closes {when}, leaks through {off} and has a body diode"
        if switch.igbt:
            law = f"a switch of {on}{basis} that closes {when}, behind a diode of 0.8 V, with no tail current"
        changed[element.name] = replace(element, switch=switch), law
    igbts = {name: entry for name, entry in changed.items() if entry[0].switch.igbt}
    others = {name: entry for name, entry in changed.items() if name not in igbts}
    return _described(_described(netlist, "MOSFET", others), "IGBT", igbts)


def with_generic_polarities(netlist: Netlist) -> Netlist:
    """Make a generic MOSFET p-channel if its gate is only pulled down, or its source is on a positive supply."""
    generic = [element for element in netlist.elements if element.switch.generic]
    if not generic:
        return netlist
    drives, turned, notices = Drives(netlist), {}, []
    named = {element.name: element for element in netlist.elements}
    for element in generic:
        low, high = drives.swing(element) or (0.0, 0.0)
        supply, _ = drives.swing(replace(element, control=(element.minus, GROUND))) or (0.0, 0.0)
        polarity = "n-channel"
        if high <= element.switch.threshold and (low < -element.switch.threshold or supply > 0):
            polarity, body = "p-channel", named[f"{element.name}.body"]
            turned[element.name] = replace(element, control=element.control[::-1])
            turned[body.name] = replace(body, plus=body.minus, minus=body.plus, control=body.control[::-1])
        notices.append(f"{element.place}: from how it is connected, {element.name} is taken as {polarity}.")
    return netlist.changing(turned, notices)


def _with_channel(switch: SwitchModel, peak: float | None) -> tuple[SwitchModel, str]:
    if switch.channel is None:
        return switch, ""
    threshold, basis = float(switch.threshold), ""
    if peak is None or peak <= threshold:
        if switch.bare:
            return replace(switch, on=_GENERIC_ON, channel=None), ", as it has no parameters and no drive,"
        peak = max(_ASSUMED_DRIVE, threshold + 1)
        basis = f" at an assumed gate drive of {peak:g} V"
    resistance = (1 + float(switch.crowding) * peak) / (float(switch.channel) * (peak - threshold))
    if resistance > _NO_POWER_SWITCH:
        basis += " (the simulators' default KP is tiny: give KP, or W and L, for a power switch)"
    return replace(switch, on=switch.on + Fraction(f"{resistance:.4g}"), overdrive=peak - threshold), basis


def trial_signals(netlist: Netlist) -> list[str]:
    """Name what the fits and the checks need of a trial run."""
    signals, drives = [], Drives(netlist)
    for element in netlist.elements:
        if element.switch.junction or element.has_channel:
            signals += [f"i({element.name})", _across(*element.nodes)]
        if element.has_channel and drives.follows_drive(element):
            signals.append(_across(*drives.when_off(element)[0]))
        if element.has_channel and _never_turned_off(element, drives):
            signals.append(_across(*element.control))
    return list(dict.fromkeys(signals))


def _never_turned_off(element: Element, drives: Drives) -> bool:
    """Whether sources move a MOSFET's gate between levels that are all past its threshold."""
    low, high = drives.swing(element) or (0.0, 0.0)
    return element.switch.threshold < low < high


def _across(plus: str, minus: str) -> str:
    return f"v({plus},{minus})"


def fit_diodes(netlist: Netlist, run: TrialRun) -> Netlist:
    """Fit each junction to its currents in a trial run.

    The working current is the mean, late in the run, over the time for which the diode is at or near conduction. That
    counts the slow tail which a real junction adds to a burst of charge. The slope is that at the largest currents,
    inrush included: too flat a line errs by a tenth of a volt, but too steep a line errs without bound.
    """
    diodes, changed = [element for element in netlist.elements if element.switch.junction], {}
    currents = {each.name: run[f"i({each.name})"] for each in diodes}
    charges = {name: np.where(current > _CONDUCTS, current, 0.0) * run.spans for name, current in currents.items()}
    surges = {name: float(charge @ currents[name]) / max(charge.sum(), 1e-300) for name, charge in charges.items()}
    for element in diodes:
        switch, charge, voltage = element.switch, charges[element.name], run[_across(*element.nodes)]
        assert switch.junction is not None
        basis = "1 A, as no working current was found"
        if charge.any():
            counted = (charge > 0) | (voltage > float(switch.drop) - _NEAR)
            if charge[run.late].any():
                counted &= run.late
            working = float(charge[counted].sum() / run.spans[counted].sum())
            steep = max(surges[element.name], working, max(surges.values()) / 10, _LEAST_SLOPE_CURRENT)
            switch = devices.fitted(switch.junction, switch.off, steep, working)
            basis = f"{format_quantity(working, 'A')}, its working current"
        drop, on = format_quantity(float(switch.drop), "V"), format_quantity(float(switch.on), "Ω")
        law = f"{drop} plus {on}, fitted at {basis}"
        if not element.name.endswith(BREAKDOWN):
            switch = _with_leakage(switch, run.mean(-voltage, voltage < 0))
        elif not charge.any():
            law = ""  # most rectifiers state a breakdown that they never reach
        changed[element.name] = replace(element, switch=switch), law
    return _described(netlist, "Diode", changed)


def _with_leakage(switch: SwitchModel, reverse_voltage: float) -> SwitchModel:
    """Let the saturation current flow backwards at the voltage that the diode typically blocks."""
    assert switch.junction is not None
    conductance = 1 / float(switch.off) + switch.junction.saturation / max(reverse_voltage, _LEAST_REVERSE)
    return replace(switch, off=max(Fraction(f"{1 / conductance:.2g}"), devices.LEAST_OFF_RATIO * switch.on))


def check_mosfets(netlist: Netlist, run: TrialRun, retimed: Collection[str]) -> None:
    """Refuse a MOSFET that would conduct while it is meant to be off."""
    mosfets = [element for element in netlist.elements if element.has_channel]
    drives = Drives(netlist)
    for element in mosfets:
        closed, switch = run.closed(element.name), element.switch
        if drives.follows_drive(element) and element.drive is None:
            nodes, level = drives.when_off(element)
            _check_off_state(element, run, run[_across(*nodes)] + level, closed)
        current = np.abs(run[f"i({element.name})"])
        if switch.channel and element.name not in retimed and _never_turned_off(element, drives):
            _check_weak_level(element, run, current)


def _check_weak_level(element: Element, run: TrialRun, current: np.ndarray) -> None:
    """Refuse a channel that stays closed here, where its gate's lower level would throttle the current."""
    switch, drive = element.switch, run[_across(*element.control)]
    assert switch.channel is not None
    saturation = float(switch.channel) * (drive - float(switch.threshold)) ** 2 / 2
    excess = np.maximum(current - saturation, 0.0)
    always = np.ones(len(current), bool)
    if run.mean(excess, always) > _MATTERS * run.mean(current, always):
        raise SwdaeError(
            f"{element.place}: the drive of {element.name} falls only to {format_quantity(drive.min(), 'V')}, and its "
            f"threshold is {float(switch.threshold):g} V. It then limits the current without turning off, so it is no "
            "switch. Let the gate reach the voltage of its source terminal."
        )


def _check_off_state(element: Element, run: TrialRun, gate_to_source: np.ndarray, closed: np.ndarray) -> None:
    switch = element.switch
    overdrive = np.where(closed, 0.0, np.maximum(gate_to_source - float(switch.threshold), 0.0))
    if not overdrive.any():
        return
    gain = float(switch.channel or 1 / (switch.on or _GENERIC_ON) / Fraction(_ASSUMED_DRIVE))
    blocked = np.abs(run[_across(*element.nodes)])
    # An open channel carries no more than its saturation current, nor than its voltage drives through it.
    stray = gain * overdrive * np.minimum(overdrive / 2, blocked)
    always = np.ones(len(stray), bool)
    if run.mean(stray, always) > _MATTERS * run.mean(np.abs(run[f"i({element.name})"]), always):
        worst = format_quantity(run.mean(overdrive, overdrive > 0) + float(switch.threshold), "V")
        raise SwdaeError(
            f"{element.place}: while {element.name} is meant to be off, its source swings {worst} past its gate, so it "
            "would turn on again and is no switch. Drive the gate from its source terminal."
        )
