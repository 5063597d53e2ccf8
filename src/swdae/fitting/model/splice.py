"""One system that turns into another at a given time."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

from swdae.model.family import Commutation, LazyModes
from swdae.model.modes.mode import Mode
from swdae.model.modes.reduction import Reduction
from swdae.model.system import SwitchedSystem, assemble, family_of, physics_of

_MARK = " (faulty)"
"""Ends the name of each mode of the later system."""


def later_label(mode: Hashable) -> str:
    """Name a mode of the later system."""
    return f"{mode}{_MARK}"


def is_later(mode: Hashable) -> bool:
    """Whether a mode is one of the later system."""
    return str(mode).endswith(_MARK)


def plain_label(mode: Hashable) -> str:
    """Give a mode's name within its own system."""
    return str(mode).removesuffix(_MARK)


def keeping_marks(commutation: Commutation) -> Commutation:
    """Let the diodes of either system name its modes."""

    def label(scheduled: Hashable, closed: tuple[bool, ...]) -> Hashable:
        if is_later(scheduled):
            return later_label(commutation.label(plain_label(scheduled), closed))
        return commutation.label(scheduled, closed)

    return replace(commutation, label=label)


def spliced(earlier: SwitchedSystem, later: SwitchedSystem) -> SwitchedSystem:
    """Give a system with the modes of two circuits that have the same signals and switches."""
    assert isinstance(earlier.modes, LazyModes)
    both, physics = _Both(earlier, later), physics_of(earlier)
    commutation = physics.commutation and keeping_marks(physics.commutation)
    laws, later_laws = physics.laws, physics_of(later).laws
    if laws and later_laws:
        laws = replace(laws, opened=spliced(laws.opened, later_laws.opened))
    physics = replace(physics, commutation=commutation, shortcut=both, gating=None, laws=laws)
    names = earlier.states, earlier.inputs, earlier.outputs
    return assemble(LazyModes(both.mode, earlier.modes.size), names, earlier.input_values, physics)


@dataclass(frozen=True, eq=False)
class _Both:
    """Passes each question about a mode on to the system that has it."""

    earlier: SwitchedSystem
    later: SwitchedSystem

    def _owner(self, name: Hashable) -> tuple[SwitchedSystem, str]:
        if is_later(name):
            return self.later, plain_label(name)
        return self.earlier, str(name)

    def mode(self, name: Hashable) -> Mode:
        system, plain = self._owner(name)
        return system.modes[plain]

    def reduction(self, name: Hashable, drift: float = 0.0) -> Reduction | None:
        system, plain = self._owner(name)
        if drift:
            return family_of(system).rough_flow(plain, drift)
        return family_of(system).flow(plain)
