"""Give a circuit an input for each of its laws, and a probe for each of their arguments."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from swdae._errors import SwdaeError
from swdae.circuits.equations.curves import split
from swdae.circuits.equations.nodal import Equations
from swdae.circuits.equations.ports import opened_part
from swdae.circuits.probes import Probe
from swdae.model.laws.formulas import Formula, Signal, difference, positive, product, signals_in, substituted
from swdae.model.laws.record import Law
from swdae.spice.elements import GROUND, INNER, LAW, Element
from swdae.spice.expressions import laws
from swdae.spice.expressions.formulas import formula_of


class Arguments:
    """Collects the probes that some formulas read."""

    def __init__(self, elements: Iterable[Element]) -> None:
        self._spelled = {each.name.lower(): each for each in elements}
        self.probes: dict[str, Probe] = {}

    def of_probe(self, probe: Probe) -> Signal:
        self.probes[probe.name] = probe
        return Signal("output", probe.name)

    def of_term(self, term: laws.Term) -> Signal:
        kind, name = term
        if kind == "v":
            return self.of_probe(Probe(f"v({name}){INNER}", (name, GROUND)))
        if kind == "i":
            return self.of_probe(Probe(f"i({name}){INNER}", through=self._spelled[name].name))
        return Signal(kind, name)

    def of_pieces(self, law: laws.Law) -> Signal:
        known = next((each for each in self.probes.values() if each.law == law), None)
        return self.of_probe(known or Probe(f"piece({len(self.probes)}){INNER}", law=law))

    def of_sources(self, elements: Iterable[Element]) -> list[Law]:
        """Give the laws of the nonlinear behavioural sources."""
        return [
            Law(port, formula_of(curve, self.of_term, self.of_pieces), each.name, each.place, is_source=True)
            for each in elements
            if each.law
            for port, curve in split(each).curves.items()
        ]


def with_law_ports(equations: Equations, factors: Mapping[str, Formula]) -> tuple[Equations, list[Law]]:
    """Open the nonlinear parts, and those whose values are to be multiplied by `factors`, as `with_ports` does."""
    netlist, arguments = equations.netlist, Arguments(equations.netlist.elements)
    found, elements = arguments.of_sources(equations.elements), {each.name: each for each in netlist.elements}
    curves, sources = [law.input for law in found], []
    for element in equations.elements:
        name = element.name
        if not (element.varying or {name, f"{name}.Ron", f"{name}.Vf"} & factors.keys()):
            continue
        if element.varying and (element.varying.problem or any(name in pair for pair in netlist.mutual)):
            raise SwdaeError(
                element.varying.problem
                or f"{element.place}: {name} is nonlinear, so it cannot be coupled. Put it across a linear winding."
            )
        elements[name], source, probe = opened_part(element, LAW)
        sensed: Formula = arguments.of_probe(probe)
        if source.kind == "I":  # the part's probe has the source's current in it
            sensed = difference(sensed, Signal("input", source.name))
        found.append(_law_of(element, source.name, sensed, factors, arguments))
        sources.append(source)
    if not found:
        return equations, []
    netlist, free = (
        replace(netlist, elements=(*elements.values(), *sources)),
        [elements[each.name] for each in equations.free],
    )
    return Equations(netlist, [*equations.probes, *arguments.probes.values()], free, equations.ideal, curves), found


def _law_of(element: Element, port: str, sensed: Formula, factors: Mapping[str, Formula], arguments: Arguments) -> Law:
    def change(value: str) -> Formula:
        return difference(factors.get(value, 1.0), 1.0)

    name, law = element.name, Law(port, 0.0, element.name, element.place)
    if element.kind == "S":
        drop = product(float(element.switch.drop), change(f"{name}.Vf"))
        return law._replace(formula=difference(drop, product(-float(element.switch.on), change(f"{name}.Ron"), sensed)))
    if not element.varying:
        return law._replace(formula=product(float(element.value) if element.kind == "R" else 1.0, change(name), sensed))
    shape = element.varying.ratio
    ratio = positive(
        product(
            factors.get(name, 1.0), substituted(shape, {each: arguments.of_term(each) for each in signals_in(shape)})
        )
    )
    return law._replace(formula=product(difference(ratio, 1.0), sensed), stored=element.state, ratio=ratio)
