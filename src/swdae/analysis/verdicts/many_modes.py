"""The findings from a `OnePass`.

Floating point can prove that a direction is seen, or that it decays, by a distance from its own error. It cannot prove
that one is hidden, so "not detectable" is always in doubt here.
"""

import math
from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array
from swdae.analysis import visibility
from swdae.analysis.verdicts.findings import Findings, Partition
from swdae.analysis.verdicts.notes import (
    UNCONFIRMED,
    coverage_note,
    unknown_at_end_note,
    weak_directions,
    weakness_note,
)
from swdae.analysis.verdicts.one_pass import OnePass
from swdae.analysis.verdicts.verdict import rate_of_decay
from swdae.analysis.windows.coordinates import Coordinates
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.pencil.subspaces import compressed, norm, orthonormal, row_space, spectral_radius
from swdae.pencil.thresholds import CONTRACTS, DECAYS, MILD_GROWTH, ROUNDING, SAME_MULTIPLIER, UNSEEN
from swdae.pencil.timescales import split_spectrum

_SAFETY = 10
"""A strength or a decay counts if it is this many times the pass's error, which already adds up every rounding."""


@dataclass(frozen=True, eq=False)
class _Unseen:
    """Orthonormal rows for what shows less than `tolerance` in some `periods`. They may be off by the angle `tilt`."""

    rows: Array
    periods: int
    tolerance: float
    tilt: float


@dataclass(frozen=True, eq=False)
class _HiddenDecay:
    """The `factor` by which a pass shrinks what is unseen, and rows for the part that may last."""

    factor: float
    lasting: Array


def one_pass_findings(coordinates: Coordinates, switching: Switching, one_pass: OnePass) -> Findings:
    """Judge the repeating pattern, or a finite schedule as one window."""
    n, transition = len(coordinates.scales), one_pass.transition
    sensors = [one_pass.sensors[output] for output in coordinates.outputs]
    shown = _square([sensor.shown for sensor in sensors], n)
    block = _square([sensor.response for sensor in sensors], n), transition
    rows_in_norm = _square([sensor.response_in_norm for sensor in sensors], n)
    block_in_norm = rows_in_norm, coordinates.to_norm @ transition @ coordinates.from_norm
    start = float(schedule_of(switching).edges[switching.lead])
    duration = float(switching.durations[switching.lead :].sum())

    if switching.periodic:
        unseen = _unseen(shown, one_pass, most_periods=n)
        fate = _periodic_fate(unseen, one_pass)
        remaining = visibility.patient_uncertainty(block)
        margin = visibility.margin([block_in_norm] * visibility.MARGIN_PERIODS, n)
    else:
        unseen = _unseen(shown, one_pass, most_periods=1)
        fate = _finite_fate(unseen, one_pass, coordinates)
        remaining = visibility.uncertainty([block], n)
        margin = visibility.margin([block_in_norm], n)
    detectable, determinable = not len(fate.lasting), not len(unseen.rows)
    rate = _decay_rate(fate, duration)
    weak = unseen.rows[:0]
    if detectable:
        weak = visibility.unknown_directions(remaining)

    partition = Partition()
    if determinable:
        partition = Partition.revealing_all(start, start + unseen.periods * duration)
    stretch, doubt = None, ""
    if not detectable:
        doubt = UNCONFIRMED
    if not detectable and not switching.periodic:
        stretch = start, switching.end
    return Findings(
        detectable=detectable,
        determinable=determinable,
        sensors_suffice=not len(weak),
        hidden=unseen.rows,
        lasting=fate.lasting,
        decay_rate=rate,
        margin=margin,
        period=switching.period,
        partition=partition,
        stretch=stretch,
        notes=_notes(coordinates, switching, unseen, weak, rate),
        doubt=doubt,
    )


def _square(rows: list[Array], size: int) -> Array:
    """Give one square matrix that shows what all the rows do, however many or few they are."""
    return compressed(np.vstack([np.zeros((size, size)), *rows]))


def _unseen(shown: Array, one_pass: OnePass, most_periods: int) -> _Unseen:
    """Double the periods until all is seen. Their error grows too, so the number of them that shows most is taken."""
    block, periods, growth = (shown, one_pass.transition), 1, 1.0
    found = []
    while True:
        _, values, right = np.linalg.svd(block[0] / math.sqrt(periods))
        tolerance = max(UNSEEN, _SAFETY * one_pass.error * periods * growth**2) * max(1.0, values[0])
        rank = int((values > tolerance).sum())
        residue = values[rank:].max(initial=ROUNDING)
        tilt = residue / values[:rank].min(initial=math.inf)
        found.append(_Unseen(right[rank:], periods, float(tolerance), float(tilt)))
        growth = max(growth, norm(block[1]))
        if rank == len(right) or periods >= most_periods or growth > MILD_GROWTH:
            return min(found, key=lambda each: (len(each.rows), each.tilt))
        block, periods = visibility.joined([block, block]), 2 * periods


def _periodic_fate(unseen: _Unseen, one_pass: OnePass) -> _HiddenDecay:
    rows, transition = unseen.rows, one_pass.transition
    if not len(rows):
        return _HiddenDecay(0.0, rows)
    restricted = rows @ transition @ rows.T
    radius, whole_radius = spectral_radius(restricted), spectral_radius(transition)
    error = max(DECAYS, _SAFETY * one_pass.error)
    if whole_radius + error < 1:  # every motion decays, so no rank decision enters
        return _HiddenDecay(min(radius, whole_radius), rows[:0])
    leak = norm(transition @ rows.T - rows.T @ restricted)
    error += _SAFETY * (leak + unseen.tilt * norm(transition - np.eye(len(transition))))
    if radius + error < 1:
        return _HiddenDecay(radius, rows[:0])
    least = min(radius, 1.0) - min(error, SAME_MULTIPLIER)
    found = split_spectrum(restricted, lambda real, imaginary: np.hypot(real, imaginary) >= least)
    basis, count = found or (np.eye(len(rows)), len(rows))
    return _HiddenDecay(radius, orthonormal(basis[:, : count or len(rows)].T @ rows))


def _finite_fate(unseen: _Unseen, one_pass: OnePass, coordinates: Coordinates) -> _HiddenDecay:
    if not len(unseen.rows):
        return _HiddenDecay(0.0, unseen.rows)
    start = coordinates.unit_directions(unseen.rows)
    into_norm = coordinates.to_norm @ one_pass.transition
    end = into_norm @ start
    contraction, whole = norm(end), norm(into_norm @ coordinates.from_norm)
    distortion = float(np.linalg.cond(coordinates.to_norm))
    bound = min(whole, contraction + _SAFETY * unseen.tilt * distortion * whole)
    if bound + _SAFETY * one_pass.error * distortion < CONTRACTS:
        return _HiddenDecay(contraction, unseen.rows[:0])
    least = min(1.0, contraction) * (1 - SAME_MULTIPLIER)
    lasting = row_space(end, least) @ start.T
    if not len(lasting):
        lasting = unseen.rows
    return _HiddenDecay(contraction, lasting)


def _decay_rate(fate: _HiddenDecay, duration: float) -> float:
    """It is zero unless what is unseen clearly decays or clearly grows."""
    if len(fate.lasting) and fate.factor <= 1 + SAME_MULTIPLIER:
        return 0.0
    return rate_of_decay(fate.factor, duration)


def _notes(
    coordinates: Coordinates, switching: Switching, unseen: _Unseen, weak: Array, rate: float
) -> tuple[str, ...]:
    notes = []
    if len(weak) and switching.period:
        notes.append(weakness_note(coordinates, weak, rate, switching.period))
    elif len(weak):
        notes.append(unknown_at_end_note(weak_directions(coordinates, weak)))
    if len(unseen.rows) and coordinates.outputs:
        notes.append(
            f"With this many modes, a direction counts as hidden if it shows less than {unseen.tolerance:.0e} of "
            "the sensors' strongest response. Exact arithmetic might still see it."
        )
    if not switching.periodic:
        notes.append(coverage_note(switching.end))
    return tuple(notes)
