"""The schedule that an analysis works on. The theory needs all of the switching, diodes included."""

import numpy as np

from swdae._errors import SwdaeError
from swdae.model.modes.reduction import Reduction
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, family_of, physics_of
from swdae.pencil.balance import balance_similar
from swdae.pencil.subspaces import norm, shadow_of
from swdae.pencil.thresholds import FIRM, ZERO_POLE
from swdae.simulation.simulate import check_switching

_MOST_ENTRIES = 3e7
"""Of modes × variables². Each such entry takes about 110 bytes once a mode is reduced, so this is over 3 GB."""


def check_affordable(system: SwitchedSystem, switching: Switching) -> None:
    """Refuse a schedule whose different modes would not fit in memory, before they are reduced."""
    labels = list(dict.fromkeys(switching.modes))
    variables = len(system.modes[labels[0]].A)
    most = int(_MOST_ENTRIES / variables**2)
    if len(labels) > most:
        raise SwdaeError(
            f"The schedule has {len(labels)} different modes of {variables} variables each, but a verdict can hold "
            f"at most {most} of that size in memory. Judge a shorter schedule, or a smaller part of the model."
        )


def known_switching(system: SwitchedSystem, switching: Switching | None) -> Switching:
    """Check a schedule, or make one that repeats a system's one mode at its slowest time scale."""
    if switching is None:
        if len(system.modes) != 1:
            raise SwdaeError("This system switches, so it needs a Switching.")
        rate = _slowest_rate(family_of(system).reduction(next(iter(system.modes))))
        switching = Switching(list(system.modes), [1 / rate], periodic=True)
    check_switching(system, switching)
    if physics_of(system).commutation:
        raise SwdaeError(
            "This circuit's diodes switch by themselves, but the analysis needs known switching. Use "
            "circuit.system(..., commutate=False) with circuit.pattern(), which takes the pattern from a simulation."
        )
    return switching


def _slowest_rate(reduction: Reduction) -> float:
    """The slowest pole that is no rounded zero, unless growth calls for a shorter period."""
    J = reduction.J
    poles = np.linalg.eigvals(J)
    shadow = np.linalg.eigvals(shadow_of(J, reduction.noise))
    least = ZERO_POLE * np.abs(poles).max(initial=0.0)
    firm = [pole for pole in poles if abs(pole) > least and np.abs(shadow - pole).min() < FIRM * abs(pole)]
    if not firm:
        balanced, _ = balance_similar(J)
        return norm(balanced) or 1.0
    slowest = min(abs(pole) for pole in firm)
    fastest_growth = max(pole.real for pole in firm)
    return float(max(slowest, fastest_growth))
