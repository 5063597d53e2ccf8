"""A driver's dead time: which switches close late, and the diodes that carry the current meanwhile."""

from dataclasses import dataclass, replace

from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.circuits.gates.signals import Gate
from swdae.spice.elements import Element, Netlist


@dataclass(frozen=True, eq=False)
class DeadTime:
    """The `late` switches close `time` after their gates say so. `diodes` are those that the netlist lacks."""

    time: float = 0.0
    late: frozenset[str] = frozenset()
    diodes: tuple[Element, ...] = ()

    def delayed(self, switch: str, gate: Gate) -> Gate:
        """Give a switch's gate with the dead time in it."""
        if switch not in self.late:
            return gate
        rising, falling = gate.delays
        if gate.inverted:  # the delays act before the inversion
            return replace(gate, delays=(rising, falling + self.time))
        return replace(gate, delays=(rising + self.time, falling))

    def added_to(self, netlist: Netlist) -> Netlist:
        """Give the netlist with the diodes, and a notice of them."""
        if not self.diodes:
            return netlist
        law = self.diodes[0].switch
        drop, slope = format_quantity(float(law.drop), "V"), format_quantity(float(law.on), "Ω")
        placed = [f"{each.name} ({each.plus} to {each.minus})" for each in self.diodes]
        notice = (
            f"Added body diodes to carry the current in the dead time: {listing(placed)}. Each is {drop} plus {slope}, "
            f"unless a value like {self.diodes[0].name}.Vf is set."
        )
        return replace(netlist, elements=(*netlist.elements, *self.diodes), notices=(*netlist.notices, notice))


NO_DEAD_TIME = DeadTime()
