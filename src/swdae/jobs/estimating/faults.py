"""List what may be broken in a job's circuit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Literal

from swdae.circuits.circuit import Circuit, network_of
from swdae.fitting.faults.single import Fault, least_factor
from swdae.fitting.hypotheses.setup import Setup
from swdae.fitting.model.plant import Plant, Values
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.uncertainty import job_loads
from swdae.model.system import SwitchedSystem, physics_of
from swdae.spice.elements import BODY, GROUND, Element

_SHORT, _OPEN = Fraction(1, 100), Fraction(10**6)
"""In ohms: about what a switch has when it is closed, and when it is open."""
_STUCK: Mapping[str, tuple[Literal["open", "shorted"], ...]] = {
    "Ron": ("open", "shorted"),
    "R": ("open",),
    "C": ("shorted",),
}
"""What each kind of part can be besides far off. A shorted resistor and an open capacitor are very low values."""
_SIZED = ("R", "L", "C", "V", "I", "parasitic", "Ron", "gain")
_HARMLESS_IF_LOW = (".Ron", ".Rser", ".Lser", ".Cpar")


def possible_faults(job: Job, setup: Setup) -> Iterator[Fault]:
    """Give each single fault of a netlist. A value that may be off comes with the least factor that counts as such.

    The probes' gains are among them, so that no part is blamed for a wrong scale. An exact value is taken on trust.
    """
    loads = _loads(job) | set(job_loads(job, setup))
    for parameter in setup.parameters:
        if parameter.kind not in _SIZED or not parameter.deviation or parameter.is_masked:
            continue
        part = ""
        if parameter.kind != "gain":
            part = _element_of(parameter.name, parameter.kind)
        high = Fault(part, setup.plant, None, parameter, least_factor(parameter), is_of_a_load=part in loads)
        yield high
        if not parameter.name.endswith(_HARMLESS_IF_LOW):
            yield replace(high, factor=1 / high.factor)
    for name, stated in setup.plant.stated.items():
        element = name.removesuffix(".Ron")
        for stuck in _STUCK.get(stated.kind, ()):
            plant = _stuck_plant(job, setup.plant, element, stuck)
            if stuck == "open" or not element.endswith(BODY):  # that short is its switch's
                yield Fault(element.removesuffix(BODY), plant, stuck)


def _loads(job: Job) -> set[str]:
    """Name the resistors that lead to ground or lie across a capacitor."""
    assert job.user_model.circuit is not None
    netlist = network_of(job.user_model.circuit).fit().netlist
    across = [set(each.terminals or each.nodes) for each in netlist.of("C")]
    return {each.name for each in netlist.of("R") if GROUND in each.nodes or set(each.nodes) in across}


def _element_of(name: str, kind: str) -> str:
    if kind in ("parasitic", "Ron"):
        return name.rpartition(".")[0].removesuffix(BODY)
    return name


def _stuck_plant(job: Job, sound: Plant, name: str, stuck: str) -> Plant:
    """Give the plant with an element stuck. It is built only once its fault is tried."""
    user_model, commutate = job.user_model, physics_of(job.system).commutation is not None
    assert user_model.circuit is not None
    circuit = user_model.circuit

    @cache
    def broken() -> Plant:
        network = network_of(circuit).with_values({})
        elements = [
            new
            for each in network.stated.elements
            for new in (_stuck_elements(each, stuck) if each.name == name else [each])
        ]
        changed = replace(
            user_model, circuit=Circuit(replace(network, stated=replace(network.stated, elements=tuple(elements))))
        )
        return changed.plant(job.system.outputs, job.settings.wanted, commutate)

    def build(values: Values) -> SwitchedSystem:
        return broken().build({key: value for key, value in values.items() if key not in (name, f"{name}.Ron")})

    return replace(sound, build=build, ported=lambda values, opened: broken().ported(values, opened))  # type: ignore[misc]


def _stuck_elements(element: Element, stuck: str) -> list[Element]:
    """Give what stands in an element's place. A switch stays one, so the modes keep their names."""
    if element.kind == "R":
        return [replace(element, value=_OPEN * max(element.value, Fraction(1)))]
    if element.kind == "C":
        return [element, Element("R", f"{element.name}.short", *element.nodes, element.place, _SHORT)]
    resistance = element.switch.on or _SHORT
    if stuck == "open":
        resistance = min(element.switch.off, _OPEN)
        return [replace(element, switch=replace(element.switch, on=resistance))]
    return [replace(element, switch=replace(element.switch, on=resistance, off=resistance))]
