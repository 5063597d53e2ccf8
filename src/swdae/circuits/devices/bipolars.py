"""Fit bipolar transistors to the currents of a trial run, and refuse those that are no saturated switches."""

from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._quantities import format_quantity
from swdae.circuits.controllers.advice import GateAdvice
from swdae.circuits.devices.trial_run import TrialRun
from swdae.circuits.gates.drives import Drives
from swdae.spice.devices.switches import straight_diode
from swdae.spice.devices.transistors import closing_voltage, saturated_switch
from swdae.spice.elements import BASE, FORWARD, Element, Netlist, SwitchModel

_MATTERS = 0.02
"""A transistor is no switch if this share of its charge flows outside saturation."""
_WORTH_A_NOTICE = 0.002
"""The edges of a usual drive account for less than this share."""
_LEAST_CURRENT = 1e-6
"""A mean current of fewer amperes counts as leakage."""
_FORCED_GAIN = 10
"""The ratio of collector to base current at which data sheets state the saturation voltage."""
_NUDGE = 0.05
"""The slope of the saturation voltage is taken over this share of the working current."""
_LEAST_ON = 1e-4
"""In ohms. It keeps a closed transistor from shorting a source."""
_HALFWAY = 0.5
"""However weak the drive, the switch closes no later than this far up its edge."""
_HARD_ON = 0.3
"""A junction that is this many volts past its drop would carry any current."""


def _bipolars(netlist: Netlist) -> list[Element]:
    return [element for element in netlist.elements if element.switch.bipolar]


def _collector_signals(element: Element) -> list[str]:
    return [f"i({element.name})", f"v({element.plus},{element.minus})"]


def _base_signals(element: Element) -> list[str]:
    plus, minus = element.control
    return [f"i({element.name}{BASE})", f"v({plus},{minus})"]


def bipolar_signals(netlist: Netlist) -> list[str]:
    """Name what the fit needs of a trial run."""
    names, signals = {element.name for element in netlist.elements}, []
    for element in _bipolars(netlist):
        signals += _collector_signals(element)
        if element.name + BASE in names:
            signals += _base_signals(element)
    return signals


def fit_bipolars(netlist: Netlist, run: TrialRun, retimed: Collection[str], retimed_in_run: Collection[str]) -> Netlist:
    """Fit each transistor. One that the user has `retimed` loses its base diode, whose drive is out of step."""
    pieces: dict[str, list[Element]] = {}
    drives, advice, notices = Drives(netlist), GateAdvice(netlist), []
    named = {element.name: element for element in netlist.elements}
    for element in _bipolars(netlist):
        base = named.get(element.name + BASE)  # it goes with a controller that is left out
        in_step = element.name not in retimed_in_run
        transistor = _Observed(element, run, has_base=bool(base), in_step=in_step, advice=advice)
        notices += transistor.check()
        pieces[element.name], diode, notice = transistor.fitted(drives.swing(element))
        notices.append(notice)
        pieces[element.name + BASE] = []
        if base and element.name not in retimed:
            pieces[base.name] = [replace(base, switch=diode)]
    elements = tuple(piece for each in netlist.elements for piece in pieces.get(each.name, [each]))
    return replace(netlist, elements=elements, notices=(*netlist.notices, *notices))


class _Observed:
    """One transistor in a trial run, with the signs of an NPN."""

    def __init__(self, element: Element, run: TrialRun, has_base: bool, in_step: bool, advice: GateAdvice) -> None:
        assert element.switch.bipolar is not None
        self._element, self._run, self._in_step = element, run, in_step and has_base
        self._advice = advice
        self._law = element.switch.bipolar
        _, self._diode = saturated_switch(self._law, element.switch.off)
        self._sign = 1
        if element.gate != element.control[0]:
            self._sign = -1
        current, voltage = (run[signal] for signal in _collector_signals(element))
        drive = self._base_voltage = np.zeros(len(current))
        if has_base:
            drive, self._base_voltage = (run[signal] for signal in _base_signals(element))
        self._closed = run.closed(element.name)
        self._voltage = self._sign * voltage
        self._forward = np.where(self._closed, np.maximum(self._sign * current, 0.0), 0.0)
        self._backward = np.where(self._closed, np.maximum(-self._sign * current, 0.0), 0.0)
        self._drive = np.maximum(drive, 0.0)
        self._driven = run.mean(self._drive, self._drive > _LEAST_CURRENT)
        if not in_step:
            self._drive = np.full(len(drive), self._driven)

    def _mean(self, values: Array) -> float:
        return self._run.mean(values, np.ones(len(values), bool))

    def _share(self, current: Array) -> float:
        """Compare a current's charge with all that the transistor carries."""
        return self._mean(current) / max(self._mean(self._forward + self._backward), _LEAST_CURRENT / _MATTERS)

    def _refusal(self, reason: str) -> SwdaeError:
        element = self._element
        return SwdaeError(
            f"{element.place}: {element.name} works in its linear region, and only a saturated switch is modelled: "
            f"{reason}. Drive its base harder, from its emitter, or replace the stage with linear elements. "
            f"{self._advice.about(element.name)}".strip()
        )

    def check(self) -> list[str]:
        """Refuse a transistor that is neither saturated nor off. Give a notice if that is so only briefly."""
        name = self._element.name
        if self._run.chatters(name) or (self._run.has_no_start and self._in_step):
            raise self._refusal("it can stay neither closed nor open, as in an amplifier or an emitter follower")
        if self._run.run is None or not (self._in_step or self._driven):
            return []
        if self._in_step:
            self._check_off_state()
        needed = self._law.needed_base(self._forward)
        starved = needed > self._drive
        unsupported = self._forward * np.maximum(1 - self._drive / np.maximum(needed, 1e-300), 0.0)
        share = self._share(unsupported)
        if share <= _WORTH_A_NOTICE:
            return []
        gets, needs, carries = (
            format_quantity(self._run.mean(each, starved), "A") for each in (self._drive, needed, self._forward)
        )
        reason = f"its base gets {gets}, but needs {needs} to carry {carries}"
        if starved[0]:
            reason += ". It is so in the operating point, which UIC on the .tran line skips"
        if share > _MATTERS:
            raise self._refusal(reason)
        return [f"{self._element.place}: {name} briefly leaves saturation, which is not modelled: {reason}."]

    def _check_off_state(self) -> None:
        opened, drop = ~self._closed, float(self._diode.drop)
        by_voltage = self._law.active_collector(np.clip(self._base_voltage, 0.0, drop))
        stray = np.where(opened & (self._voltage > _HARD_ON), by_voltage + self._law.gain * self._drive, 0.0)
        if self._forward.max() > _LEAST_CURRENT:
            stray = np.minimum(stray, self._forward.max())
        if self._share(stray) > _MATTERS:
            raise self._refusal("its base is biased to conduct while it is not fully on")
        inverted = opened & (self._base_voltage - self._voltage > drop + _HARD_ON)
        if self._mean(inverted.astype(float)) > _MATTERS:
            raise self._refusal("its collector swings past its base, so it would conduct backwards")

    def fitted(self, swing: tuple[float, float] | None) -> tuple[list[Element], SwitchModel, str]:
        """Give the collector's branches, the base's diode, and a notice. The base's drive has this `swing`."""
        collector, drive, basis = self._working_point()
        base_voltage, voltage = self._law.saturated_voltages(collector, drive)
        _, lower = self._law.saturated_voltages(collector * (1 - _NUDGE), drive)
        slope = max(min((voltage - lower) / _NUDGE, voltage) / collector, _LEAST_ON)
        on, drop = _short(slope), _short(max(voltage - slope * collector, 0.0))
        diode = self._diode
        base_drop = max(base_voltage - float(diode.on) * drive, base_voltage / 2)
        diode = straight_diode(_short(base_drop), diode.on, diode.off)
        threshold = closing_voltage(diode)
        if swing and swing[0] < threshold < swing[1] < np.inf:  # on a slow edge, it closes once its base has enough
            enough = min(float(self._law.needed_base(np.array(collector))) / drive, _HALFWAY)
            threshold += _short(enough * (swing[1] - float(threshold)))
        switch = replace(self._element.switch, on=on, drop=self._sign * drop, threshold=threshold)
        branches = [replace(self._element, switch=switch)]
        law = f"a saturated switch of {format_quantity(float(drop), 'V')} plus {format_quantity(float(on), 'Ω')}"
        beyond_reverse_gain = np.maximum(self._backward - (1 + self._law.reverse_gain) * self._drive, 0.0)
        if self._share(beyond_reverse_gain) > _WORTH_A_NOTICE:
            branches = self._one_way(branches[0])
            law += " that blocks backwards"
        notice = f"Bipolar transistor {self._element.name}: modelled as {law}, fitted at {basis}. It stores no charge."
        return branches, diode, notice

    def _working_point(self) -> tuple[float, float, str]:
        rows = self._forward > _LEAST_CURRENT
        if (rows & self._run.late).any():
            rows &= self._run.late
        collector = self._run.mean(self._forward, rows) or 1.0
        drive = self._run.mean(self._drive, rows)
        basis = f"{format_quantity(collector, 'A')} with"
        if drive < _LEAST_CURRENT:
            drive = max(collector / _FORCED_GAIN, 2 * float(self._law.needed_base(np.array(collector))))
            basis += " an assumed"
        return collector, drive, f"{basis} {format_quantity(drive, 'A')} into its base"

    def _one_way(self, element: Element) -> list[Element]:
        """Move the drop, and half of the resistance, into a diode in series."""
        switch, inner = element.switch, f"{element.name.lower()}#collector"
        anode, cathode = (element.plus, inner)[:: self._sign]
        line = straight_diode(abs(switch.drop), switch.on / 2, switch.off)
        diode = Element("S", element.name + FORWARD, anode, cathode, element.place, control=(anode, cathode))
        rest = replace(switch, on=switch.on / 2, drop=Fraction(0))
        return [replace(element, plus=inner, switch=rest), replace(diode, switch=line)]


def _short(value: float) -> Fraction:
    return Fraction(f"{value:.4g}")
