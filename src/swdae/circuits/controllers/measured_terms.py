"""A nonlinear function of measured sources alone, such as I²R, is one more measured input."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing
from swdae.circuits.gates.crossings import Stretch
from swdae.circuits.gates.drives import Drives
from swdae.circuits.gates.signals import Gate, Signal, levels, waveforms_of
from swdae.circuits.graph import attachments
from swdae.model.driving.sources import PiecewiseLinear
from swdae.spice.blocks.products import step_notice
from swdae.spice.elements import GROUND, INNER, Element, Netlist, Waveform
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Law


@dataclass(frozen=True)
class MeasuredTerm:
    """The samples of such a function, and the measured sources that they come from."""

    samples: Array
    sources: tuple[str, ...]


def with_measured_terms(
    netlist: Netlist, time: Array, samples: Mapping[str, Array], unknown: Collection[str] = ()
) -> tuple[Netlist, dict[str, MeasuredTerm]]:
    """Put a source in place of each function of the sources that have `samples`. Give the terms by its name."""
    if not samples or not any(each.law for each in netlist.elements):
        return netlist, {}
    netlist = netlist.with_inputs(samples)
    finder = _Finder(netlist, time, samples, unknown)
    changed = {each.name: finder.linear(each) for each in netlist.elements if each.law}
    if not (finder.terms or finder.outdated):
        return netlist, {}
    netlist = netlist.changing(changed, finder.notices)
    notices = tuple(each for each in dict.fromkeys(netlist.notices) if each not in finder.outdated)
    return replace(netlist, elements=(*netlist.elements, *finder.sources), notices=notices), finder.terms


class _Finder:
    def __init__(self, netlist: Netlist, time: Array, samples: Mapping[str, Array], unknown: Collection[str]) -> None:
        self._time, self._unknown = time, unknown
        self._named = {each.name: each for each in netlist.elements}
        self._recorded = {name: _waveform(time, values) for name, values in samples.items()}
        self._unsquaring: set[str] = set()
        self._currents = _imposed_currents(netlist)
        recorded = {name: replace(self._named[name], waveform=each) for name, each in self._recorded.items()}
        self._measured = Drives(self._with_meters(netlist.changing(recorded)))
        self.terms: dict[str, MeasuredTerm] = {}
        self.sources: list[Element] = []
        self.notices: list[str] = []
        self.outdated: set[str] = set()

    def _with_meters(self, netlist: Netlist) -> Netlist:
        """Give a netlist in which each current source's value is a voltage, as `Drives` follows voltages alone."""
        elements = []
        for each in netlist.elements:
            if each.kind == "I":
                elements.append(replace(each, name=f"{each.name}{INNER}", waveform=Waveform(0.0)))
                each = replace(each, kind="V", plus=_meter(each), minus=GROUND)
            elif each.law:
                law = self._restored(each.law)
                each = replace(each, law=law, control=laws.names_in(law, "v"))
            elements.append(each)
        return replace(netlist, elements=tuple(elements))

    def _restored(self, law: Law) -> Law:
        """Write currents as their meters' voltages, and make signals again of the measured factors."""
        return self._unsquared(laws.with_terms(law, self._currents))

    def _unsquared(self, law: Law) -> Law:
        for source in map(self._named.__getitem__, self._recorded):
            if self._is_squared_off(law, source):
                self._unsquaring.add(source.name)
                return laws.voltage(*source.nodes)
        return laws.mapped(law, self._unsquared)

    def _is_squared_off(self, law: Law, source: Element) -> bool:
        """Whether a law is the step between two levels that stands for a pulse as a factor."""
        if not isinstance(law, laws.Choice) or not source.waveform.two_level:
            return False
        low, high = (Fraction(repr(float(level))) for level in levels(source.waveform))
        sensed = self._named[self._named[law.switch].control[0]].law
        middle = laws.subtract(laws.voltage(*source.nodes), laws.number((low + high) / 2))
        return (sensed, law.closed, law.opened) == (middle, laws.number(high), laws.number(low))

    def linear(self, element: Element) -> Element:
        """Give the element with a source's voltage for each such function."""

        def replaced(law: Law) -> Law:
            whole = self._restored(law)
            signal = self._measured.signal_of(whole, element.place) if laws.is_curved(whole) else None
            sources = self._sources_behind(signal) if signal else ()
            if signal is None or not sources:
                return laws.mapped(law, replaced)
            name = f"{element.name}.u{1 + sum(each.place == element.place for each in self.sources)}"
            node = f"{name.lower()}{INNER}"
            self.terms[name] = term = MeasuredTerm(self._samples(signal, element), sources)
            typical = Waveform(float(np.nanmean(term.samples)))
            self.sources.append(Element("V", name, node, GROUND, element.place, filled=True, waveform=typical))
            self.notices.append(
                f"{element.place}: a function of {listing(sources)} is computed from the samples, as the input {name}."
            )
            return laws.voltage(node)

        assert element.law is not None
        self._unsquaring.clear()
        law = self._unsquared(replaced(element.law))
        self.outdated.update(step_notice(element, name) for name in self._unsquaring)
        if law == element.law:
            return element
        return replace(element, law=law, control=laws.names_in(law, "v"), follows_inputs=True)

    def _sources_behind(self, signal: Signal) -> tuple[str, ...]:
        """Name the measured sources, if all the others are known constants."""
        behind = {id(each) for each in waveforms_of(signal)}
        names = [name for name, each in self._measured.sources.items() if id(each) in behind]
        others = [name for name in names if name not in self._recorded]
        if any(name in self._unknown or not isinstance(self._named[name].waveform.source, float) for name in others):
            return ()
        return tuple(name for name in names if name in self._recorded)

    def _samples(self, signal: Signal, element: Element) -> Array:
        time = self._time
        with np.errstate(all="ignore"):
            values = Stretch(time[0], time[-1]).control(Gate(((1.0, signal),)), time)
        if not np.isfinite(values).all():
            first = time[~np.isfinite(values)][0]
            raise SwdaeError(f"{element.place}: {element.name} has no finite value for the samples at t = {first:g}.")
        return values


def _waveform(time: Array, values: Array) -> Waveform:
    known = ~np.isnan(values)
    return Waveform(PiecewiseLinear(time[known], values[known]), None)


def _meter(source: Element) -> str:
    return f"{source.name.lower()}{INNER}meter"


def _imposed_currents(netlist: Netlist) -> dict[laws.Term, Law]:
    """Give the current of each current source, and of each element in series with one."""
    attached = attachments(netlist.elements)
    currents: dict[laws.Term, Law] = {}
    for source in netlist.of("I"):
        value = currents["i", source.name.lower()] = laws.voltage(_meter(source))
        for node, sign in ((source.minus, 1), (source.plus, -1)):
            last = source
            while node != GROUND and len(attached[node]) == 2:
                last = next((each for each in attached[node] if each is not last), source)
                if last.kind == "I":
                    break
                forwards = last.plus == node
                currents["i", last.name.lower()] = laws.scale(sign if forwards else -sign, value)
                node = last.minus if forwards else last.plus
    return currents
