"""List what may be broken in a job's circuit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Literal

from swdae.circuits.circuit import Circuit, network_of
from swdae.fitting.faults.single import Fault, least_factor
from swdae.fitting.hypotheses.setup import Setup
from swdae.jobs.estimating.matching.job import Job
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
    loads = _loads(job)
    for parameter in setup.parameters:
        if parameter.kind not in _SIZED or not parameter.deviation:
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
        if stated.kind == "Ron" and job.user_model.ideal:  # an ideal switch has no resistances to change
            continue
        for stuck in _STUCK.get(stated.kind, ()):
            plant = replace(setup.plant, build=partial(_stuck_system, job, element, stuck))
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


def _stuck_system(job: Job, name: str, stuck: str, values: Mapping[str, float]) -> SwitchedSystem:
    user_model = job.user_model
    assert user_model.circuit is not None
    sound = network_of(user_model.circuit).with_values(values, rough=True)
    elements: list[Element] = []
    for element in sound.stated.elements:
        if element.name == name:
            elements += _stuck_elements(element, stuck)
        else:
            elements.append(element)
    broken = replace(sound, stated=replace(sound.stated, elements=tuple(elements)))
    commutate = physics_of(job.system).commutation is not None
    return user_model.system(job.system.outputs, job.settings.unknown, commutate, Circuit(broken))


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
