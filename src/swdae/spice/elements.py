"""A flattened netlist. Nodes are lower case, and ground is "0"."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swdae.model.driving.sources import PiecewiseLinear, Source
from swdae.model.laws.formulas import Formula, signals_in
from swdae.spice.expressions.laws import Law, is_nonlinear, names_in, voltage, with_terms
from swdae.spice.gummel_poon import Bipolar
from swdae.spice.text.cards import UnknownPart

GROUND = "0"
BREAKDOWN = ".breakdown"
"""The end of the name of a diode's piece that conducts backwards."""
INNER = "#"
"""Marks the name of a node or an element that no line of the netlist has."""
BASE, FORWARD = ".base", ".forward"
"""The ends of the names of a bipolar transistor's base diode, and of the diode that makes a transistor one-way."""
LAW = "#law"
"""The end of the name of the source that makes up for what is not linear in a part."""
BODY = ".body"
"""The end of the name of the diode across a MOSFET, or across a switch with dead time."""
MOST_VARIABLES = 1500
_MOST_RAMPING = 0.3
"""The share of its time that a gate drive may spend on its edges. A triangle or a sawtooth spends nearly all."""


@dataclass(frozen=True)
class Waveform:
    """A source's signal. It repeats with `period` from `delay` on; a period of zero means constant, and None never."""

    source: Source
    period: Fraction | None = Fraction(0)
    delay: Fraction = Fraction(0)
    reshaped: bool = False
    """Whether LTspice's rules gave this pulse other edges, or another period, than its line states."""
    until: float = math.inf
    """When its count of cycles runs out, if that is left out as it outlasts the .tran line."""

    @property
    def two_level(self) -> bool:
        """Whether it spends most of its time at one of two levels, as a gate drive does and a carrier does not."""
        source = self.source
        if not isinstance(source, PiecewiseLinear) or len(set(source.values)) != 2:
            return False
        ramping = (np.diff(source.values) != 0) & (not source.hold)
        time_ramping = np.diff(source.time) @ ramping
        return bool(time_ramping < _MOST_RAMPING * np.ptp(source.time))


@dataclass(frozen=True)
class Junction:
    """The diode law v = offset + thermal × ln(1 + i / saturation) + resistance × i."""

    saturation: float
    thermal: float
    resistance: float
    offset: float = 0.0


@dataclass(frozen=True)
class SquareLaw:
    """What a MOSFET's straight line leaves out: RS, which takes from its overdrive, MTRIODE and LAMBDA."""

    source_resistance: float = 0.0
    triode: float = 1.0
    modulation: float = 0.0


@dataclass(frozen=True)
class SwitchModel:
    """Closes above threshold + hysteresis and opens below threshold − hysteresis. Closed, v = drop + on × i."""

    on: Fraction
    off: Fraction
    threshold: Fraction = Fraction(0)
    hysteresis: Fraction = Fraction(0)
    drop: Fraction = Fraction(0)
    starts_closed: bool = False
    junction: Junction | None = None
    """The law that `drop` and `on` stand for, if they are fitted."""
    channel: Fraction | None = None
    """A MOSFET's KP × W / L. The resistance that it makes at the gate's swing is added to `on` when that is known."""
    crowding: Fraction = Fraction(0)
    """A MOSFET's THETA, by which each volt on its gate raises that resistance."""
    square_law: SquareLaw = SquareLaw()
    overdrive: float = 0.0
    """By how much the gate passes the threshold, once the swing is known."""
    bare: bool = False
    """Whether this is a MOSFET with no parameter at all."""
    generic: bool = False
    """Whether this stands in for a MOSFET whose model, and so whose polarity, is unknown."""
    half_at_zero: bool = False
    """Whether this is the comparator of a u(), which ngspice makes 0.5 at zero."""
    igbt: bool = False
    bipolar: Bipolar | None = None
    """The law of the saturated transistor that this stands for."""
    delays: tuple[float, float] | None = None
    """How long after its drive a MOSFET closes and opens, if its gate network is not to operate it."""


class Varying(NamedTuple):
    """A nonlinear capacitor's or inductor's incremental value over its `value`, or the `problem` with its law.

    The signals of the `ratio` are its own state, and the terms of a behavioural law.
    """

    ratio: Formula
    problem: str = ""

    def names(self, kind: str) -> tuple[str, ...]:
        return tuple(each.name for each in signals_in(self.ratio) if each.kind == kind)


@dataclass(frozen=True)
class Element:
    """A branch from `plus` to `minus`. `kind` is one of R, L, C, V, I, E, F, G, H and S, which covers every switch."""

    kind: str
    name: str
    plus: str
    minus: str
    place: str
    value: Fraction = Fraction(0)
    control: tuple[str, ...] = ()
    """The controlling nodes, or for F and H the lower-case name of the sensing source."""
    gate: str = ""
    """A transistor's gate or base node."""
    initial: Fraction | None = None
    held: bool = False
    """Whether `initial` holds in the operating point too."""
    terminals: tuple[str, str] | None = None
    """The nodes on the element's line, if a series parasitic lies between them and this branch."""
    copies: Fraction = Fraction(1)
    """The m= that `value` allows for."""
    filled: bool = False
    """Whether this is a source written as 0 that serves as an input all the same."""
    law: Law | None = None
    """What a behavioural E or G imposes, in place of `value` times its control. `control` then lists its nodes."""
    is_logic: bool = False
    """Whether this is a switch with no branch: a comparator within a law."""
    drive: float | None = None
    """A MOSFET's gate-source voltage when on, if what drove it has been left out."""
    varying: Varying | None = None
    """The law of a nonlinear part, whose `value` is then that at zero."""
    follows_inputs: bool = False
    """Whether its `law` reads a source that is measured or unknown, so that the netlist's waveform says nothing."""
    waveform: Waveform = field(default=Waveform(0.0))
    switch: SwitchModel = field(default=SwitchModel(Fraction(1), Fraction(10**12)))

    @property
    def nodes(self) -> tuple[str, str]:
        return self.plus, self.minus

    @property
    def control_nodes(self) -> tuple[str, ...]:
        """The nodes whose voltages it senses."""
        if self.kind in "EGS":
            return self.control
        return self.varying.names("v") if self.varying else ()

    @property
    def sensed_currents(self) -> tuple[str, ...]:
        """The elements whose currents it senses, in lower case."""
        if self.kind in "FH":
            return self.control
        if self.law:
            return names_in(self.law, "i")
        return self.varying.names("i") if self.varying else ()

    @property
    def is_input(self) -> bool:
        """Whether this is an independent source that can be other than zero."""
        return self.kind in "VI" and (self.filled or self.waveform.source != 0.0)

    @property
    def is_diode(self) -> bool:
        """Whether this is a switch that senses its own terminals."""
        return self.kind == "S" and set(self.control) == set(self.nodes)

    @property
    def has_channel(self) -> bool:
        """Whether this is a MOSFET or an IGBT."""
        return bool(self.gate) and not self.switch.bipolar

    @property
    def fixes_voltage(self) -> bool:
        """Whether its voltage does not depend on its current, and is no state."""
        return self.kind in "VEH" or (self.kind == "R" and not self.value)

    @property
    def state(self) -> str:
        """The name of a capacitor's or inductor's state."""
        quantity = "v" if self.kind == "C" else "i"
        return f"{quantity}({self.name})"


@dataclass(frozen=True)
class Transient:
    """The .tran line. Zero stands for a time that was not given."""

    step: Fraction = Fraction(0)
    stop: Fraction = Fraction(0)
    start: Fraction = Fraction(0)
    uic: bool = False
    startup: bool = False


@dataclass(frozen=True)
class Netlist:
    """All that a netlist says."""

    title: str
    files: tuple[Path, ...]
    elements: tuple[Element, ...]
    mutual: Mapping[tuple[str, str], Fraction]
    """Mutual inductances by the inductors' names, in both orders."""
    initial_nodes: Mapping[str, Fraction]
    initial_currents: Mapping[str, Fraction]
    transient: Transient
    notices: tuple[str, ...]
    dialect: str | None = None
    parameters: tuple[str, ...] = ()
    """The names of the top-level .param values."""
    parameter_values: Mapping[str, float] = field(default_factory=dict)
    """Their values, by name in lower case, where they can be evaluated. Also those that only the user's timings use."""
    device_values: Mapping[str, float] = field(default_factory=dict)
    """Drops and resistances that the user gave, which replace those fitted to the device models."""
    unknown: tuple[UnknownPart, ...] = ()
    guessed_nodes: Mapping[str, Fraction] = field(default_factory=dict)
    """The voltages of .nodeset, which choose among operating points."""
    ramped: tuple[str, ...] = ()
    """The sources that LTspice's startup turns on gradually, if they are constant."""

    def keeping(self, elements: Sequence[Element], notice: str) -> "Netlist":
        """Give the netlist with only these of its elements, and a notice that says so."""
        nodes, names = {node for each in elements for node in each.nodes}, {each.name for each in elements}
        return replace(
            self,
            elements=tuple(elements),
            mutual={pair: value for pair, value in self.mutual.items() if names.issuperset(pair)},
            initial_nodes={node: value for node, value in self.initial_nodes.items() if node in nodes},
            guessed_nodes={node: value for node, value in self.guessed_nodes.items() if node in nodes},
            notices=(*self.notices, notice),
        )

    def changing(self, changed: Mapping[str, Element], notices: Sequence[str] = ()) -> "Netlist":
        """Give the netlist with these elements in place of those of the same names, and any further notices."""
        elements = tuple(changed.get(each.name, each) for each in self.elements)
        return replace(self, elements=elements, notices=(*self.notices, *notices))

    def of(self, kinds: str) -> list[Element]:
        """Give the elements of these kinds, kind by kind."""
        return [element for kind in kinds for element in self.elements if element.kind == kind]

    @property
    def ramped_sources(self) -> list[Element]:
        """The constant sources that LTspice's startup turns on."""
        return [each for each in self.of("VI") if each.name in self.ramped and isinstance(each.waveform.source, float)]

    @property
    def placeholders(self) -> list[str]:
        """The sources that are written as 0. A capacitor of zero is an open circuit too, but no source."""
        sources = [each.name for each in self.of("VI") if not each.is_input]
        return [name for name in sources if name.rpartition(".")[2][:1].upper() != "C"]

    def with_inputs(self, names: Collection[str]) -> "Netlist":
        """Let these sources serve as inputs of any waveform, though they are written as 0 or are factors."""
        sources = [each for each in self.of("V") if each.name in names]
        levels = {("source", each.name): voltage(*each.nodes) for each in sources}
        moving = {node for each in sources for node in each.nodes} - {GROUND}
        while more := {each.plus for each in self.of("E") if moving.intersection(each.control)} - moving - {GROUND}:
            moving |= more
        currents = any(each.name in names for each in self.of("I"))
        elements = []
        for each in self.elements:
            if each.law:
                law = with_terms(each.law, levels) if levels else each.law
                reads = not moving.isdisjoint(names_in(law, "v")) or (currents and bool(names_in(law, "i")))
                if law != each.law or (reads and is_nonlinear(law)):
                    each = replace(each, law=law, control=names_in(law, "v"), follows_inputs=True)
            elements.append(replace(each, filled=True) if each.name in names else each)
        return replace(self, elements=tuple(elements))
