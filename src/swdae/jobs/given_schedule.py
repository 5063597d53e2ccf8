"""A schedule that the user gives in place of the model's own."""

import re

import numpy as np

from swdae._errors import SwdaeError
from swdae.circuits.circuit import network_of
from swdae.files.schedules import in_modes_of, read_switching
from swdae.jobs.settings import SwitchingLike
from swdae.jobs.user_model import UserModel
from swdae.model.schedules.rescheduling import part_between
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.spice.elements import Netlist

_OPEN_END = 1e300
"""Later than any time in a table. It stands in until the last mode's length is chosen."""


def read_table(model: UserModel, table: SwitchingLike, end: float | None) -> Switching:
    """Take a schedule, or read its table. With no `end`, a table's last mode lasts as long as a typical one."""
    if isinstance(table, Switching):
        return spelled(model, table, "switching")
    if end is not None:
        return spelled(model, read_switching(table, end), str(table))
    switching = read_switching(table, _OPEN_END)
    typical = 1.0
    if len(switching.durations) > 1:
        typical = float(np.median(switching.durations[:-1]))
    switching = part_between(switching, switching.start, schedule_of(switching).edges[-2] + typical)
    return spelled(model, switching, str(table))


def spelled(model: UserModel, switching: Switching, place: str) -> Switching:
    """Spell a table's modes as the model does."""
    if not isinstance(model.source, Netlist):
        return in_modes_of(model.source.system, switching, place)
    if not model.dead_time:
        return switching
    assert model.circuit is not None
    if not commutates(model, switching):
        raise SwdaeError(
            f"{place}: these modes name diodes, so --dead-time cannot move their edges. Leave the diodes out, or "
            "write the dead time into the table."
        )
    return network_of(model.circuit).dead_time.in_schedule(switching, model.circuit.switches)


def commutates(model: UserModel, switching: Switching) -> bool:
    """Whether the state must operate the diodes, as the schedule names none of them."""
    if not model.circuit:
        return True
    free = {element.name.lower() for element in network_of(model.circuit).prepare().free}
    labels = schedule_of(switching).labels
    return not any(free.intersection(re.split(r"[\s+]+", str(label).lower())) for label in labels)
