"""A system with laws is a linear one in a loop with static functions, as in Lur'e's problem:

    E_σ x' = A_σ x + B_σ u + G_σ p,    q = C_σ x + D_σ u + H_σ p,    p = f(q).

A nonlinear part, a product of signals and a value that is a state all take this form.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from swdae._errors import SwdaeError, listing
from swdae.model.laws.formulas import Formula, Program, Signal, derivative, signals_in
from swdae.model.system import SwitchedSystem, assemble, physics_of


class Law(NamedTuple):
    """One entry of p = f(q).

    Attributes
    ----------
    part, place
        What it stands for, and where that is written.
    stored, ratio
        For a nonlinear capacitor or inductor: its state, and its incremental value over that in the linear system.
    is_source
        Whether it is a source of the user's, which a circuit could differentiate.
    """

    input: str
    formula: Formula
    part: str
    place: str = ""
    stored: str = ""
    ratio: Formula = 1.0
    is_source: bool = False

    def error(self, complaint: str) -> SwdaeError:
        return SwdaeError(f"{self.place}: " * bool(self.place) + f"{self.part} {complaint}")


class LateEdges(NamedTuple):
    """Edges that are later than scheduled by a `state` less its `stated` value: those at which a mode gains a bit."""

    state: str
    stated: float
    bits: Callable[[Hashable], int]


@dataclass(frozen=True, eq=False)
class Laws:
    """The `opened` system has p among its inputs and q among its signals. The `floors` keep some states positive."""

    opened: SwitchedSystem
    each: tuple[Law, ...] = ()
    floors: Mapping[str, float] = field(default_factory=dict)
    late: LateEdges | None = None

    @cached_property
    def arguments(self) -> tuple[Signal, ...]:
        """The signals q."""
        stored = [Signal("state", law.stored) for law in self.each if law.stored]
        return signals_in(*(law.formula for law in self.each), *stored)

    @cached_property
    def program(self) -> tuple[Program, list[list[int]]]:
        """The steps that evaluate the laws, and each law's registers: of its slopes, its value and its ratio."""
        program = Program(self.arguments)
        wanted = [
            [*(derivative(law.formula, by) for by in self.arguments), law.formula, law.ratio] for law in self.each
        ]
        return program, [list(map(program.place, row)) for row in wanted]

    @property
    def parts(self) -> list[str]:
        return list(dict.fromkeys([*(law.part for law in self.each), *([self.late.state] if self.late else [])]))


def laws_of(system: SwitchedSystem) -> Laws | None:
    """Give a system's laws. Its own modes are those with p = 0."""
    return physics_of(system).laws


def with_laws(system: SwitchedSystem, laws: Laws) -> SwitchedSystem:
    """Give the system that these laws make of a linear one."""
    names = system.states, system.inputs, system.outputs
    return assemble(system.modes, names, system.input_values, replace(physics_of(system), laws=laws, energy=None))


def require_linear(system: SwitchedSystem, method: str, remedy: str) -> None:
    """Refuse a system with laws, for a method that works on its modes' matrices."""
    if laws := laws_of(system):
        raise SwdaeError(f"{method} needs modes that are linear, but they are not with {listing(laws.parts)}. {remedy}")
