"""A system that is a function of some values."""

from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType

from swdae._arrays import real_number
from swdae._errors import SwdaeError
from swdae._memo import remember
from swdae._names import match_name
from swdae.model.modes.mode import Mode
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, as_system

_KEPT = 16
"""A fit asks for the system and for the switching of one set of values in turn, and so for each derivative."""
_TRIAL = 1.01
"""The factor by which a value is moved to see what follows it."""

Built = SwitchedSystem | Mode | tuple[SwitchedSystem | Mode, Switching | None]


class ParametricSystem:
    """Matrices, and perhaps switching times, that depend on values of your own. It goes wherever a model does.

    The values can be set, swept, given a tolerance, drawn in a study and fitted, as a netlist's parts can.

    Parameters
    ----------
    build
        ``build(**values)`` gives a `SwitchedSystem` or a `Mode`, or a pair of that and its `Switching`. Its signals and
        its modes' names must not depend on the values. A study on several processes must be able to pickle it.
    values
        The stated values, by name.

    Attributes
    ----------
    system, switching
        What `build` gives for the stated values. The switching is None if it gives none.
    """

    def __init__(self, build: Callable[..., Built], values: Mapping[str, float]) -> None:
        if not callable(build):
            raise SwdaeError(f"build must be a function of the values, not {type(build).__name__}.")
        if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
            raise SwdaeError(f"values must map the names of build's arguments to numbers, not {values!r}.")
        self.build = build
        self.values: Mapping[str, float] = MappingProxyType(
            {name: real_number(value, f"The value of {name}") for name, value in values.items()}
        )
        self._others: dict[tuple[float, ...], ParametricSystem] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return ParametricSystem, (self.build, dict(self.values))

    def __repr__(self) -> str:
        return f"ParametricSystem({', '.join(f'{name}={value:g}' for name, value in self.values.items())})"

    @cached_property
    def _built(self) -> tuple[SwitchedSystem, Switching | None]:
        try:
            built = self.build(**self.values)
        except SwdaeError:
            raise
        except (ArithmeticError, TypeError, ValueError) as error:
            raise SwdaeError(f"build fails for {self!r}: {error}") from error
        system, switching = built if isinstance(built, tuple) and len(built) == 2 else (built, None)
        if not isinstance(system, SwitchedSystem | Mode) or not isinstance(switching, Switching | None):
            raise SwdaeError(f"build must give a system, or a system and its switching, not {type(built).__name__}.")
        return as_system(system), switching

    @property
    def system(self) -> SwitchedSystem:
        return self._built[0]

    @property
    def switching(self) -> Switching | None:
        return self._built[1]

    def require_entries_alone(self, name: str) -> None:
        """Refuse to make a value unknown that moves more than the matrices, as nothing else can follow it."""
        moved = self.with_values({name: _TRIAL * self.values[name] or _TRIAL - 1})
        levels = [
            {key: level for key, level in each.system.input_values.items() if isinstance(level, float)}
            for each in (self, moved)
        ]
        times = [each.switching and each.switching.durations.tolist() for each in (self, moved)]
        if levels[0] != levels[1] or times[0] != times[1]:
            raise SwdaeError(
                f"--unknown {name}: it moves an input's level or a switching time, and only the matrices can follow it."
            )

    def with_values(self, values: Mapping[str, float]) -> "ParametricSystem":
        """Give the same with some of the values replaced."""
        changed = dict(self.values) | {match_name(name, self.values, "value"): each for name, each in values.items()}
        if changed == self.values:
            return self
        other = remember(self._others, tuple(changed.values()), lambda _: ParametricSystem(self.build, changed), _KEPT)
        if _names(other.system) != _names(self.system):
            raise SwdaeError(f"build gives other signals or modes for {other!r} than for {self!r}.")
        return other


def _names(system: SwitchedSystem) -> tuple[object, ...]:
    return system.states, system.inputs, system.outputs, set(system.modes)
