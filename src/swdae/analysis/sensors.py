"""Which sensors are needed."""

from collections.abc import Iterable
from itertools import combinations
from math import comb

from swdae._errors import SwdaeError, unknown
from swdae.analysis.sampling.triggers import Triggering
from swdae.analysis.verdicts.detectability import judge
from swdae.analysis.verdicts.verdict import Verdict
from swdae.analysis.windows.coordinates import Coordinates, Weight
from swdae.analysis.windows.schedule import known_switching
from swdae.model.driving.inputs import chosen_names
from swdae.model.modes.mode import Mode
from swdae.model.schedules.sampling import Phases, Sampling
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, as_system

_MOST_SETS = 5000
"""Of one size. Each takes a whole verdict, so more would take minutes."""
_GOALS = ("detectable", "determinable", "observable")


def choose_sensors(
    system: SwitchedSystem | Mode,
    switching: Switching | None = None,
    candidates: Iterable[str] | None = None,
    *,
    goal: str = "detectable",
    weight: Weight | None = None,
    impulses: bool = True,
    sample: Phases | None = None,
    every: int = 1,
    average: float | None = None,
) -> tuple[Verdict, ...]:
    """Find the smallest sets of outputs that reach a goal. Give their verdicts, the widest margin first.

    A set that suffices only in theory counts only if all the candidates together do no better. The result is empty if
    no set suffices. If the state decays by itself, the one smallest set is the empty set.

    Parameters
    ----------
    candidates
        Names of outputs; all of them by default.
    goal
        "detectable", "determinable" or "observable".
    sample, every, average
        As in `detectability`.
    """
    triggering = Triggering.of(Sampling.read(sample, every, average), switching)
    return smallest_sets(as_system(system), switching, triggering, candidates, goal, weight, impulses)


def smallest_sets(
    system: SwitchedSystem,
    switching: Switching | None,
    triggering: Triggering | None,
    candidates: Iterable[str] | None,
    goal: str,
    weight: Weight | None,
    impulses: bool,
) -> tuple[Verdict, ...]:
    """Do the work of `choose_sensors`."""
    switching = known_switching(system, switching)
    if goal not in _GOALS:
        raise unknown("goal", goal, _GOALS)
    names = system.outputs
    if candidates is not None:
        names = tuple(chosen_names(candidates, system.outputs, "output"))
    numbers = [system.outputs.index(name) for name in names]

    def verdict(outputs: Iterable[int]) -> Verdict:
        coordinates = Coordinates.on(system, switching, weight, impulses, list(outputs))
        return judge(coordinates, switching, triggering=triggering)

    best = verdict(numbers)
    if not getattr(best, goal):
        return ()
    for size in range(len(numbers)):
        if comb(len(numbers), size) > _MOST_SETS:
            raise SwdaeError(
                f"No set of fewer than {size} sensors suffices, and there are too many larger ones. "
                "Name fewer candidates."
            )
        verdicts = map(verdict, combinations(numbers, size))
        if found := [each for each in verdicts if getattr(each, goal) and each.practical >= best.practical]:
            return tuple(sorted(found, key=lambda each: -each.margin))
    return (best,)
