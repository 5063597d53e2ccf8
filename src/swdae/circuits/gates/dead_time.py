"""A driver's dead time: which switches close late, and the diodes that carry the current meanwhile."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae._quantities import format_quantity
from swdae.circuits.gates.signals import Gate
from swdae.circuits.labels import label, read_label
from swdae.model.schedules.switching import Switching, schedule_of, switching_from_codes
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

    def in_schedule(self, switching: Switching, switches: Sequence[str]) -> Switching:
        """Give a schedule in which each late switch closes once it has been on for the dead time."""
        if switching.periodic:
            raise SwdaeError("--dead-time moves the edges of a finite schedule. Give a table, or the gates' timing.")
        schedule = schedule_of(switching)
        starts, modes = schedule.edges[:-1], [read_label(each, switches) for each in schedule.labels]
        times = np.union1d(starts, starts[1:] + self.time)
        now = np.searchsorted(starts, times, "right") - 1
        closed = np.array([[name in mode for name in switches] for mode in modes])[schedule.codes]
        rises = np.diff(closed, axis=0, prepend=closed[:1]) & [name in self.late for name in switches]
        ready = np.maximum.accumulate(np.where(rises, starts[:, None] + self.time, -np.inf))
        patterns, codes = np.unique(closed[now] & (ready[now] <= times[:, None]), axis=0, return_inverse=True)
        labels = [label([name for name, is_on in zip(switches, each, strict=True) if is_on]) for each in patterns]
        return switching_from_codes(times, labels, codes.ravel(), switching.end)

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
