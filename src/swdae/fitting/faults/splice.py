"""One system that turns into another at a given time."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from swdae.model.family import LazyModes
from swdae.model.modes.mode import Mode
from swdae.model.modes.reduction import Reduction
from swdae.model.schedules.switching import Switching, schedule_of, switching_from_codes
from swdae.model.system import SwitchedSystem, assemble, family_of, physics_of

_MARK = " (faulty)"
"""Ends the name of each mode of the later system."""


def marked_from(switching: Switching, time: float) -> Switching:
    """Give a finite schedule that uses the later system's modes from a time on."""
    schedule = schedule_of(switching)
    time = max(time, switching.start)
    starts = np.union1d(schedule.edges[:-1], [time])
    codes = schedule.codes[np.searchsorted(schedule.edges[:-1], starts, side="right") - 1]
    labels = [*schedule.labels, *(f"{label}{_MARK}" for label in schedule.labels)]
    return switching_from_codes(starts, labels, codes + len(schedule.labels) * (starts >= time), switching.end)


def spliced(earlier: SwitchedSystem, later: SwitchedSystem) -> SwitchedSystem:
    """Give a system with the modes of two circuits that have the same signals and switches."""
    assert isinstance(earlier.modes, LazyModes)
    both, physics = _Both(earlier, later), physics_of(earlier)
    commutation = physics.commutation and replace(physics.commutation, label=both.label)
    physics = replace(physics, commutation=commutation, shortcut=both, gating=None)
    names = earlier.states, earlier.inputs, earlier.outputs
    return assemble(LazyModes(both.mode, earlier.modes.size), names, earlier.input_values, physics)


@dataclass(frozen=True, eq=False)
class _Both:
    """Passes each question about a mode on to the system that has it."""

    earlier: SwitchedSystem
    later: SwitchedSystem

    def _owner(self, name: Hashable) -> tuple[SwitchedSystem, str]:
        if str(name).endswith(_MARK):
            return self.later, str(name).removesuffix(_MARK)
        return self.earlier, str(name)

    def mode(self, name: Hashable) -> Mode:
        system, plain = self._owner(name)
        return system.modes[plain]

    def reduction(self, name: Hashable, drift: float = 0.0) -> Reduction | None:
        system, plain = self._owner(name)
        if drift:
            return family_of(system).rough_flow(plain, drift)
        return family_of(system).flow(plain)

    def label(self, scheduled: Hashable, closed: tuple[bool, ...]) -> Hashable:
        system, plain = self._owner(scheduled)
        commutation = physics_of(system).commutation
        assert commutation is not None
        return f"{commutation.label(plain, closed)}{str(scheduled).removeprefix(plain)}"
