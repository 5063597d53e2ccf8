"""Interval detectability of one stretch of a schedule."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array, freeze_fields, whole_number
from swdae._errors import SwdaeError, listing
from swdae.analysis.windows.coordinates import Coordinates, Weight, time_scale
from swdae.analysis.windows.directions import name_directions
from swdae.analysis.windows.schedule import known_switching
from swdae.analysis.windows.window import Window
from swdae.model.modes.mode import Mode
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem, as_system, family_of
from swdae.pencil.subspaces import complement, echelon, orthonormal


@dataclass(frozen=True, eq=False)
class LocalSpaces:
    """The appendix's subspaces for one segment, each as orthonormal columns.

    Attributes
    ----------
    unobservable
        Wₖ = Πₖ⁻¹ ker O_diff ∩ ker O_imp (`eq:Wk`).
    observable, smooth, impulsive
        Zₖ, Z_diff and Z_imp.
    S, R
        The system z' = S z, y = R z of z = Z_diffᵀ x (`eq:zsys`).
    """

    unobservable: Array
    observable: Array
    smooth: Array
    impulsive: Array
    S: Array
    R: Array

    def __post_init__(self) -> None:
        freeze_fields(self)


@dataclass(frozen=True, eq=False)
class IntervalReport:
    """What the outputs on [start, end) reveal of x(start⁻).

    Attributes
    ----------
    unobservable
        Orthonormal columns that span N_p^q, the states whose output is zero.
    hidden
        A sparse basis of it, in the states' names.
    transition
        Φ_p^q, which takes x(start⁻) to x(end⁻).
    contraction, overshoot, error_gain
        α (`eq:betai_alpha`), M (`eq:betai_M`) and c (`eq:epsChoice`).
    detectable
        Whether α < 1 (`def:localDet`).
    segments
        The local subspaces.
    combination
        𝒪 (`eq:cO_p^q-1`), which takes the segments' stacked zₖ = Zₖᵀ x(tₖ⁻) to the part of x(start⁻) that they show.
    """

    start: float
    end: float
    unobservable: Array
    hidden: tuple[str, ...]
    transition: Array
    contraction: float
    overshoot: float
    error_gain: float
    detectable: bool
    segments: tuple[LocalSpaces, ...]
    combination: Array

    def __bool__(self) -> bool:
        return bool(self.detectable)

    def __repr__(self) -> str:
        return (
            f"<[{self.start:g}, {self.end:g}) is {'' if self.detectable else 'not '}detectable: α = "
            f"{self.contraction:.6g}, "
            f"M = {self.overshoot:.6g}, c = {self.error_gain:.6g}; hidden: {listing(self.hidden)}>"
        )

    def __post_init__(self) -> None:
        freeze_fields(self)


def analyze_interval(
    system: SwitchedSystem | Mode,
    switching: Switching | None = None,
    *,
    first: int = 0,
    last: int | None = None,
    weight: Weight | None = None,
    impulses: bool = True,
) -> IntervalReport:
    """Compute N_p^q, Φ, α, M and c on [t_first, t_last), which is one pass of the schedule by default.

    Parameters
    ----------
    first, last
        The paper's p and q: numbers of switching times, where t₀ is the start. A periodic schedule is unrolled.
    weight
        Measure the state by |W x|, where W is a matrix or one number for each state. The default is Euclidean.
    impulses
        Whether the outputs' impulses are measured.
    """
    system = as_system(system)
    switching = known_switching(system, switching)
    if weight is None:
        weight = 1.0
    first = whole_number(first, "first", 0)
    count = len(switching.durations)
    if last is None:
        last = count
        if switching.periodic and first >= switching.lead:
            last = first + count - switching.lead  # one whole period
    last = whole_number(last, "last", first + 1)
    if last > count and not switching.periodic:
        raise SwdaeError(f"last is {last}, but the schedule has only {count} segments.")
    starts, _, durations = schedule_of(switching).segments(first, last)
    coordinates = Coordinates(system, time_scale(system, durations), weight, impulses)
    window = Window.of(coordinates, switching, first, last)
    spaces = {mode: local_spaces(coordinates, mode) for mode in set(window.modes)}
    local = [
        rows / coordinates.scales @ spaces[mode].observable
        for rows, mode in zip(window.local_rows, window.modes, strict=True)
    ]
    return IntervalReport(
        start=float(starts[0]),
        end=float(starts[-1] + durations[-1]),
        unobservable=orthonormal(echelon(window.hidden), coordinates.scales).T,
        hidden=name_directions(window.hidden, coordinates),
        transition=coordinates.unscaled(window.transitions[-1]),
        contraction=window.contraction,
        overshoot=window.overshoot,
        error_gain=window.error_gain,
        detectable=window.contracts,
        segments=tuple(spaces[mode] for mode in window.modes),
        combination=coordinates.scales[:, None] * _combination(window, local),
    )


def local_spaces(coordinates: Coordinates, mode: Hashable) -> LocalSpaces:
    """Give a mode's subspaces in the user's coordinates."""
    view, reduction = coordinates.view(mode), family_of(coordinates.system).reduction(mode)
    seen, smooth, impulsive = (
        orthonormal(echelon(rows), 1 / coordinates.scales) for rows in (view.seen, view.smooth, view.impulsive)
    )
    slow = reduction.P @ smooth.T
    outputs = reduction.R[reduction.size + np.array(coordinates.outputs, dtype=int)]
    S = smooth @ reduction.V @ reduction.J @ slow
    return LocalSpaces(complement(seen).T, seen.T, smooth.T, impulsive.T, S, outputs @ slow)


def _combination(window: Window, local: list[Array]) -> Array:
    """`local` takes each segment's zₖ to the window's own coordinates for it."""
    if not np.isfinite(window.transitions[-1]).all():
        return np.full((window.size, sum(map(len, local))), np.nan)
    blocks = np.hsplit(window.combination, np.cumsum([len(each) for each in local])[:-1])
    return np.hstack([block @ each for block, each in zip(blocks, local, strict=True)])
