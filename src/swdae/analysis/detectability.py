"""Detectability verdicts."""

import math
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.analysis import visibility, witness
from swdae.analysis.coordinates import Coordinates
from swdae.analysis.directions import ROUGHLY, name_directions
from swdae.analysis.notes import weakness_note
from swdae.analysis.one_mode import OneMode
from swdae.analysis.partition import Windows
from swdae.analysis.periodic import Pattern, survivors
from swdae.analysis.schedule import check_affordable, known_switching
from swdae.analysis.verdict import Progress, Verdict, silent
from swdae.analysis.window import Window
from swdae.model.mode import Mode
from swdae.model.switching import Switching
from swdae.model.system import SwitchedSystem, as_system
from swdae.pencil.subspaces import row_space
from swdae.pencil.thresholds import SMALL

_LASTS = 1e-3


def detectability(
    system: SwitchedSystem | Mode,
    switching: Switching | None = None,
    *,
    weight: Any = None,
    impulses: bool = True,
    progress: Progress | None = None,
) -> Verdict:
    """Decide whether the outputs suffice to estimate the state (`def:globalDet`, `ass:uniform_localdetec`).

    A periodic schedule is judged on its repeating pattern, whatever the units. A finite one is judged on its own span.

    Parameters
    ----------
    switching
        None serves for a system with one mode, which then holds for ever.
    weight
        Measure α and M by |W x|, where W is a matrix or one number for each state.
    impulses
        Whether the outputs' impulses are measured.
    progress
        Called with the name of each step, and the fraction of it that is done or None.
    """
    system, progress = as_system(system), progress or silent
    progress("Reducing the equations", None)
    switching = known_switching(system, switching)
    check_affordable(system, switching)
    return judge(Coordinates.on(system, switching, weight, impulses), switching, progress)


def judge(coordinates: Coordinates, switching: Switching, progress: Progress = silent) -> Verdict:
    """Give the verdict for the measured outputs. One mode that holds for ever has a direct route."""
    labels = set(switching.modes)
    if len(labels) > 1 or switching.period is None:
        return _by_windows(coordinates, switching, progress)
    if len(coordinates.scales) > SMALL:
        return OneMode(coordinates, labels.pop(), progress).verdict(switching.period)
    verdict = _by_windows(coordinates, switching, progress)
    if verdict.in_doubt:
        return OneMode(coordinates, labels.pop(), progress).verdict(switching.period)
    return verdict


def _by_windows(coordinates: Coordinates, switching: Switching, progress: Progress) -> Verdict:
    labels = dict.fromkeys(switching.modes)
    for done, label in enumerate(labels):
        progress("Finding what each mode shows", done / len(labels))
        coordinates.view(label)
    progress("Following the schedule", None)
    lookup = Windows(coordinates, switching)
    fields, spans = (
        _periodic(coordinates, switching, lookup) if switching.periodic else _finite(coordinates, switching, lookup)
    )
    doubt = fields.pop("doubt")
    windows = [lookup(*span) for span in spans]
    times = [switching._segments(first, stop) for first, stop in spans]
    return Verdict(
        **fields,
        period=switching.period,
        windows=tuple((float(starts[0]), float(starts[-1] + durations[-1])) for starts, _, durations in times),
        contraction=max((window.contraction for window in windows), default=math.inf),
        overshoot=max((window.overshoot for window in windows), default=math.inf),
        norm=coordinates.norm_name,
        outputs=tuple(coordinates.system.outputs[k] for k in coordinates.outputs),
    ).doubted(doubt)


def _periodic(
    coordinates: Coordinates, switching: Switching, lookup: Windows
) -> tuple[dict[str, Any], list[tuple[int, int]]]:
    pattern = Pattern(coordinates, switching)
    window, notes = pattern.window, []
    period = visibility.joined(visibility.segment_blocks(window))
    rate = math.inf if pattern.determinable or not pattern.radius else -math.log(pattern.radius) / window.duration
    left = (
        visibility.unknown_directions(visibility.patient_uncertainty(period))
        if pattern.detectable
        else pattern.hidden[:0]
    )
    if len(left):
        notes.append(weakness_note(coordinates, left, rate, window.duration))
    if (blind := _without_impulses(coordinates, window)) is not None:
        without = Pattern(blind, switching)
        notes += _impulse_notes(
            coordinates, pattern.hidden, without.hidden, pattern.detectable and not without.detectable
        )
    if switching.lead and _lead_in_shows_more(coordinates, switching, pattern):
        notes.append(
            f"The lead-in reveals some of {listing(name_directions(pattern.part(_LASTS)[0], coordinates))}, but only once. "
            "No observer can rely on that under noise, so the verdict is on the repeating pattern."
        )
    lasting = pattern.hidden[:0] if pattern.detectable else pattern.part(min(1.0, pattern.radius) - 1e-6)[0]
    doubt = ""
    if pattern.doubtful:
        doubt = "the state grows so much within a period that rounding may have changed it"
    elif not pattern.detectable:
        doubt = witness.doubt_about(window, lasting, periodic=True)
    fields = {
        "doubt": doubt,
        "detectable": pattern.detectable,
        "determinable": pattern.determinable,
        "observable": not len(pattern.hidden),
        "practical": pattern.detectable and not len(left),
        "hidden": name_directions(pattern.hidden, coordinates),
        "undetectable": name_directions(lasting, coordinates),
        "decay_rate": rate if pattern.detectable or pattern.radius > 1 + 1e-6 else 0.0,
        "margin": _margin(window, visibility.MARGIN_PERIODS),
        "stretch": None,
        "notes": tuple(notes),
    }
    return fields, lookup.closed(None) if pattern.detectable else []


def _finite(
    coordinates: Coordinates, switching: Switching, lookup: Windows
) -> tuple[dict[str, Any], list[tuple[int, int]]]:
    count = len(switching.durations)
    spans, reached = lookup.contracting()
    whole, notes = lookup(0, count), []
    detectable = bool(spans) and spans[-1][1] == count
    stretch = (float(switching._edges[reached]), switching.end) if reached < count else None
    remaining = visibility.uncertainty(visibility.segment_blocks(whole), whole.size)
    left = visibility.unknown_directions(remaining) if detectable else whole.hidden[:0]
    if stretch and (not detectable or count - reached > 2 * max((b - a for a, b in spans[:-1]), default=count)):
        where = f"from {format_quantity(stretch[0], 's', 6)} to the end at {format_quantity(stretch[1], 's', 6)}"
        remedy = " The last window covers that stretch only by what was seen before it." if detectable else ""
        notes.append(f"No window contracts {where}.{remedy}")
    if len(left):
        notes.append(
            f"{listing(name_directions(left, coordinates, ROUGHLY))} is seen too weakly, or decays too slowly, to be "
            "known by the end."
        )
    if (blind := _without_impulses(coordinates, whole)) is not None:
        without = Window.of(blind, switching, 0, count)
        notes += _impulse_notes(coordinates, whole.hidden, without.hidden, detectable and not without.contracts)
    notes.append(
        f"The verdict covers the schedule up to {format_quantity(switching.end, 's', 6)}, and nothing after it."
    )
    determinable = whole.contracts and whole.contraction < 1e-3 and not len(survivors(whole, whole.hidden))
    rate = math.inf if determinable or not whole.contraction else -math.log(whole.contraction) / whole.duration
    lasting, doubt = whole.hidden[:0], ""
    if not detectable:
        lasting = _not_shrinking(whole)
        doubt = witness.doubt_about(whole, lasting, periodic=False)
    fields = {
        "doubt": doubt,
        "detectable": detectable,
        "determinable": determinable,
        "observable": not len(whole.hidden),
        "practical": detectable and not len(left),
        "hidden": name_directions(whole.hidden, coordinates),
        "undetectable": name_directions(lasting, coordinates),
        "decay_rate": rate + 0.0,
        "margin": _margin(whole, 1),
        "stretch": None if detectable else stretch,
        "notes": tuple(notes),
    }
    return fields, spans


def _margin(window: Window, repeats: int) -> float:
    blocks = visibility.segment_blocks(window, in_norm=True)
    return visibility.margin(blocks * repeats, window.size)


def _not_shrinking(window: Window) -> Array:
    if not np.isfinite(window.contraction):
        return window.hidden
    images = window.hidden_images
    return row_space(window.coordinates.to_norm @ images[-1], min(1.0, window.contraction) * (1 - 1e-6)) @ images[0].T


def _without_impulses(coordinates: Coordinates, window: Window) -> Coordinates | None:
    """Give the same coordinates with impulses not measured, if they show anything."""
    if not any(len(segment.view.impulsive) for segment in window.segments):
        return None
    return Coordinates(coordinates.system, coordinates.duration, coordinates.weight, False, coordinates.outputs)


def _impulse_notes(coordinates: Coordinates, hidden: Array, without: Array, needed: bool) -> list[str]:
    if len(without) <= len(hidden):
        return []
    names, known = name_directions(without, coordinates), name_directions(hidden, coordinates)
    lost = " Without them the system is not detectable." if needed else ""
    shown = [name for name in names if name not in known]
    some = "part of " if len(shown) > len(without) - len(hidden) else ""
    return [f"Seen only through impulses: {some}{listing(shown)}.{lost}"]


def _lead_in_shows_more(coordinates: Coordinates, switching: Switching, pattern: Pattern) -> bool:
    directions, components = pattern.part(_LASTS)
    if not len(directions):
        return False
    lead = Window.of(coordinates, switching, 0, switching.lead)
    seen = lead.look_back(pattern.seen)
    unseen = np.eye(lead.size) - seen[0].rows.T @ seen[0].rows
    return len(row_space(components @ lead.carry(unseen, seen)[-1], 1e-8)) < len(directions)
