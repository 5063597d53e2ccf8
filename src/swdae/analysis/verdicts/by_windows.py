"""The findings from the windows of a periodic or a finite schedule, or from its samples."""

import math
from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._quantities import format_quantity
from swdae.analysis import visibility
from swdae.analysis.intervals.partition import Windows
from swdae.analysis.sampling.sampled import phases_of, sampled_window
from swdae.analysis.sampling.triggers import Triggering
from swdae.analysis.verdicts import witness
from swdae.analysis.verdicts.findings import Findings, Partition
from swdae.analysis.verdicts.notes import coverage_note, moving_note, unknown_at_end_note, weakness_note
from swdae.analysis.verdicts.rounding import doubt_about_yes
from swdae.analysis.verdicts.verdict import brief_listing, rate_of_decay
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.directions import ROUGHLY, name_directions
from swdae.analysis.windows.periodic import Pattern, survivors
from swdae.analysis.windows.window import Window
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.pencil.subspaces import complement, norm, row_space
from swdae.pencil.thresholds import MILD_GROWTH, SAME_MULTIPLIER, SURVIVES_LEAD_IN

_MANY_BLOCKS = 256
"""A period of more segments, as between rare samples, is worth joining into one before it is repeated."""
_WIPED_OUT = 1e-3
"""Where jumps remove all that is hidden, α is only magnified rounding. A larger α rules that out."""


def window_findings(coordinates: Coordinates, switching: Switching) -> Findings:
    """Judge a schedule whose outputs are seen all the time."""
    lookup = Windows(coordinates, switching)
    if switching.periodic:
        return _periodic_findings(coordinates, switching, lookup)
    return _finite_findings(coordinates, switching, lookup)


def _periodic_findings(coordinates: Coordinates, switching: Switching, lookup: Windows) -> Findings:
    """Judge the repeating pattern."""
    span = switching.lead, len(switching.durations)
    pattern = Pattern(Window.of(coordinates, switching, *span))
    found = _pattern_findings(pattern, pattern.window, switching.period)
    notes, spans = list(found.notes), []
    if pattern.detectable and not found.sensors_suffice and (doubt := doubt_about_yes(pattern.window)):
        assert found.weak is not None
        faint = found.weak
        return replace(
            found,
            detectable=False,
            determinable=False,
            hidden=faint,
            lasting=faint,
            decay_rate=0.0,
            notes=[],
            doubt=doubt,
        )
    if pattern.detectable:
        spans = lookup.lasting()
        if not all(lookup(*each).contracts for each in spans):
            spans = []
            notes.append("What is hidden decays so slowly that a window which contracts is too long to analyse.")
    if (blind := _without_impulses(coordinates, pattern.window)) is not None:
        without = Pattern(Window.of(blind, switching, *span))
        needed = pattern.detectable and not without.detectable
        notes += _impulse_notes(coordinates, pattern.hidden, without.hidden, needed)
    if switching.lead and not pattern.detectable and (erased := _after_lead_in(found, pattern, switching)):
        return erased
    if switching.lead:
        notes += _lead_in_notes(coordinates, switching, pattern)
    return replace(found, partition=_partition(switching, lookup, spans), notes=notes)


def sampled_findings(coordinates: Coordinates, switching: Switching, triggering: Triggering) -> Findings:
    """Judge the repeating pattern by its samples. The paper's observer cannot use them, so there are no windows.

    Triggers that miss a lasting motion will not do in practice, even if it decays.
    """
    sampling, phases = triggering.sampling, phases_of(coordinates, switching, triggering)
    window = one_period = sampled_window(coordinates, switching, triggering)
    if sampling.every > 1:
        every_period = replace(triggering, sampling=replace(sampling, every=1))
        one_period = sampled_window(coordinates, switching, every_period)
    found = _pattern_findings(Pattern(window), one_period, triggering.period)
    notes = list(found.notes)
    if sampling.moving:
        notes.append(moving_note([phase for phase in phases if phase not in sampling.phases]))
    misses_a_motion = found.unseen is not None and len(found.unseen) > 0
    return replace(
        found,
        sensors_suffice=found.sensors_suffice and not misses_a_motion,
        triggers=phases,
        every=sampling.every,
        average=sampling.average,
        notes=notes,
    )


def _pattern_findings(pattern: Pattern, one_period: Window, period: float | None) -> Findings:
    """Judge a pattern. A motion counts as lasting if it outlives `one_period` of the switching."""
    window = pattern.window
    rate = _pattern_rate(pattern)
    lasting = weak = unseen = pattern.hidden[:0]
    if pattern.detectable:
        block = visibility.joined(visibility.segment_blocks(window))
        weak = visibility.unknown_directions(visibility.patient_uncertainty(block))
        unseen = visibility.unseen_directions(block, one_period.transitions[-1])
    else:
        lasting, _ = pattern.part(min(1.0, pattern.radius) - SAME_MULTIPLIER)

    notes = []
    if len(weak):
        notes.append(weakness_note(window.coordinates, weak, rate, window.duration))

    doubt = ""
    if pattern.doubtful:
        doubt = "the state grows so much within a period that rounding may have changed it"
    elif not pattern.detectable:
        doubt = witness.doubt_about(window, lasting, periodic=True)
    return Findings(
        detectable=pattern.detectable,
        determinable=pattern.determinable,
        sensors_suffice=not len(weak),
        hidden=pattern.hidden,
        lasting=lasting,
        weak=weak,
        unseen=unseen,
        decay_rate=rate,
        margin=_margin(window, visibility.MARGIN_PERIODS),
        period=period,
        partition=Partition(),
        notes=notes,
        doubt=doubt,
    )


def _finite_findings(coordinates: Coordinates, switching: Switching, lookup: Windows) -> Findings:
    """Judge a finite schedule on its own span."""
    count = len(switching.durations)
    spans, reached = lookup.contracting()
    whole = lookup(0, count)
    detectable = bool(spans) and spans[-1][1] == count
    lasting = weak = whole.hidden[:0]
    doubt = ""
    if detectable:
        remaining = visibility.uncertainty(visibility.segment_blocks(whole), whole.size)
        weak = visibility.unknown_directions(remaining)
    else:
        lasting = _not_shrinking(whole)
        doubt = witness.doubt_about(whole, lasting, periodic=False)

    notes = []
    stretch = None
    if reached < count:
        start = float(schedule_of(switching).edges[reached])
        message = f"No window contracts from {_time(start)} to the end at {_time(switching.end)}."
        longest = max((stop - first for first, stop in spans[:-1]), default=count)
        if not detectable:
            stretch = start, switching.end
            notes.append(message)
        elif count - reached > 2 * longest:  # more than a window that the end cut short
            notes.append(f"{message} The last window covers that stretch only by what was seen before it.")
    if len(weak):
        names = brief_listing(name_directions(weak, coordinates, ROUGHLY))
        notes.append(unknown_at_end_note(names))
    if (blind := _without_impulses(coordinates, whole)) is not None:
        without = Window.of(blind, switching, 0, count)
        needed = detectable and not without.contracts
        notes += _impulse_notes(coordinates, whole.hidden, without.hidden, needed)
    notes.append(coverage_note(switching.end))

    determinable = whole.contracts and whole.contraction < _WIPED_OUT and not len(survivors(whole, whole.hidden))
    rate = math.inf
    if not determinable:
        rate = rate_of_decay(whole.contraction, whole.duration) + 0.0  # adding zero turns −0 into 0
    return Findings(
        detectable=detectable,
        determinable=determinable,
        sensors_suffice=not len(weak),
        hidden=whole.hidden,
        lasting=lasting,
        weak=weak,
        unseen=weak,
        decay_rate=rate,
        margin=_margin(whole, 1),
        period=switching.period,
        partition=_partition(switching, lookup, spans),
        stretch=stretch,
        notes=notes,
        doubt=doubt,
    )


def _partition(switching: Switching, lookup: Windows, spans: list[tuple[int, int]]) -> Partition:
    """Each span is a window's first segment and the one after its last."""
    windows = [lookup(*span) for span in spans]
    times = [schedule_of(switching).segments(first, stop) for first, stop in spans]
    return Partition(
        windows=tuple((float(starts[0]), float(starts[-1] + durations[-1])) for starts, _, durations in times),
        contraction=max((window.contraction for window in windows), default=math.inf),
        overshoot=max((window.overshoot for window in windows), default=math.inf),
    )


def _time(seconds: float) -> str:
    return format_quantity(seconds, "s", 6)


def _pattern_rate(pattern: Pattern) -> float:
    """The rate at which what is hidden decays. It is zero unless that clearly decays or clearly grows."""
    if pattern.determinable:
        return math.inf
    if pattern.detectable or pattern.radius > 1 + SAME_MULTIPLIER:
        return rate_of_decay(pattern.radius, pattern.window.duration)
    return 0.0


def _margin(window: Window, repeats: int) -> float:
    blocks = visibility.segment_blocks(window, in_norm=True)
    if len(blocks) > _MANY_BLOCKS and norm(window.transitions[-1]) < MILD_GROWTH and repeats > 1:
        blocks = [visibility.joined(blocks)]
    return visibility.margin(blocks * repeats, window.size)


def _not_shrinking(window: Window) -> Array:
    if not np.isfinite(window.contraction):
        return window.hidden
    start, end = window.hidden_images[0], window.hidden_images[-1]
    least = min(1.0, window.contraction) * (1 - SAME_MULTIPLIER)
    return row_space(window.coordinates.to_norm @ end, least) @ start.T


def _without_impulses(coordinates: Coordinates, window: Window) -> Coordinates | None:
    """Give the same coordinates with impulses not measured, if they show anything."""
    if not any(len(segment.view.impulsive) for segment in window.segments):
        return None
    return Coordinates(coordinates.system, coordinates.duration, coordinates.weight, False, coordinates.outputs)


def _impulse_notes(coordinates: Coordinates, hidden: Array, without: Array, needed: bool) -> list[str]:
    gained = len(without) - len(hidden)
    if gained <= 0:
        return []
    still_hidden = name_directions(hidden, coordinates)
    shown = [name for name in name_directions(without, coordinates) if name not in still_hidden]
    what = brief_listing(shown)
    if len(shown) > gained:
        what = f"part of {what}"
    note = f"Seen only through impulses: {what}."
    if needed:
        note += " Without them the system is not detectable."
    return [note]


def _after_lead_in(found: Findings, pattern: Pattern, switching: Switching) -> Findings | None:
    """Give the findings if the lead-in's jumps erase all that is hidden and lasts (`def:globalDet`)."""
    coordinates = pattern.window.coordinates
    lead = Window.of(coordinates, switching, 0, switching.lead)
    erased = complement(survivors(lead, np.eye(lead.size)))
    left = complement(row_space(np.vstack([erased, pattern.seen]), SURVIVES_LEAD_IN))
    _, lasting = pattern.part(min(1.0, pattern.radius) - SAME_MULTIPLIER)
    if not len(erased) or norm(lasting @ left.T) > SURVIVES_LEAD_IN:
        return None
    # What is left lies among the motions that decay, so it does so at least as fast as the slowest of those.
    multipliers = np.sort(np.abs(np.linalg.eigvals(pattern.restricted)))[: len(pattern.hidden) - len(lasting)]
    note = (
        f"The lead-in erases {brief_listing(name_directions(found.lasting, coordinates))}, which is why it is "
        "detectable. Any later disturbance there would stay unseen."
    )
    return replace(
        found,
        detectable=True,
        determinable=not len(left),
        sensors_suffice=False,
        lasting=found.lasting[:0],
        decay_rate=rate_of_decay(multipliers.max(initial=0.0) * bool(len(left)), pattern.window.duration),
        notes=[*found.notes, note],
        doubt="",
    )


def _lead_in_notes(coordinates: Coordinates, switching: Switching, pattern: Pattern) -> list[str]:
    """Say so if the lead-in shows some of what the pattern hides."""
    directions, components = pattern.part(visibility.LASTS)
    if not len(directions):
        return []
    lead = Window.of(coordinates, switching, 0, switching.lead)
    seen = lead.look_back(pattern.seen)
    unseen = np.eye(lead.size) - seen[0].rows.T @ seen[0].rows
    still_hidden = row_space(components @ lead.carry(unseen, seen)[-1], SURVIVES_LEAD_IN)
    if len(still_hidden) >= len(directions):
        return []
    names = brief_listing(name_directions(directions, coordinates))
    return [
        f"The lead-in reveals some of {names}, but only once. "
        "No observer can rely on that under noise, so the verdict is on the repeating pattern."
    ]
