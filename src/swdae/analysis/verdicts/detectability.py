"""Detectability verdicts."""

import math
from dataclasses import replace
from typing import Any

from swdae._errors import warn
from swdae.analysis.intervals.partition import Windows
from swdae.analysis.sampling.sampled import phases_of
from swdae.analysis.sampling.triggers import Triggering, trigger_notices
from swdae.analysis.verdicts.findings import Findings, finite_findings, periodic_findings, sampled_findings
from swdae.analysis.verdicts.many_modes import one_pass_verdict
from swdae.analysis.verdicts.notes import moving_note
from swdae.analysis.verdicts.one_mode import OneMode
from swdae.analysis.verdicts.one_pass import one_pass_of
from swdae.analysis.verdicts.verdict import Progress, Verdict, silent
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.directions import ROUGHLY, name_directions
from swdae.analysis.windows.schedule import check_affordable, known_switching
from swdae.model.mode import Mode
from swdae.model.sampling import Phases, Sampling
from swdae.model.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem, as_system
from swdae.pencil.thresholds import SMALL


def detectability(
    system: SwitchedSystem | Mode,
    switching: Switching | None = None,
    *,
    weight: Any = None,
    impulses: bool = True,
    progress: Progress | None = None,
    sample: Phases | None = None,
    every: int = 1,
    average: float | None = None,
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
    sample, every, average
        The triggers, as fractions of the period or as for ``--sample``; that they fire in every Nth period; and the
        time before each over which its sample is a mean. With no triggers, the outputs are seen all the time.
    """
    system, progress = as_system(system), progress or silent
    triggering = Triggering.of(Sampling.read(sample, every, average), switching)
    return verdict_on(system, switching, triggering, weight, impulses, progress)


def verdict_on(
    system: SwitchedSystem,
    switching: Switching | None,
    triggering: Triggering | None,
    weight: Any = None,
    impulses: bool = True,
    progress: Progress = silent,
) -> Verdict:
    """Do the work of `detectability`, and issue the notices about its triggers."""
    progress("Reducing the equations", None)
    switching = known_switching(system, switching)
    verdict = judge(Coordinates.on(system, switching, weight, impulses), switching, progress, triggering)
    if triggering:
        for notice in trigger_notices(verdict.triggers, triggering.gates, triggering.dead_time):
            warn(notice)
    return verdict


def judge(
    coordinates: Coordinates, switching: Switching, progress: Progress = silent, triggering: Triggering | None = None
) -> Verdict:
    """Give the verdict for the measured outputs. Many large modes have their own route, as has one that lasts."""
    if triggering:
        check_affordable(coordinates.system, switching)
        return _by_samples(coordinates, switching, progress, triggering)
    if one_pass := one_pass_of(coordinates, switching, progress):
        return one_pass_verdict(coordinates, switching, one_pass)
    check_affordable(coordinates.system, switching)
    return judge_exactly(coordinates, switching, progress)


def judge_exactly(coordinates: Coordinates, switching: Switching, progress: Progress = silent) -> Verdict:
    """Give the verdict from each mode's own reduction and subspaces, however many modes there are."""
    labels = set(switching.modes)
    if len(labels) > 1 or switching.period is None:
        return _by_windows(coordinates, switching, progress)
    if len(coordinates.scales) > SMALL:
        return OneMode(coordinates, labels.pop(), progress).verdict(switching.period)
    verdict = _by_windows(coordinates, switching, progress)
    if verdict.in_doubt:
        return OneMode(coordinates, labels.pop(), progress).verdict(switching.period)
    return verdict


def _view_modes(coordinates: Coordinates, switching: Switching, progress: Progress) -> None:
    labels = dict.fromkeys(switching.modes)
    for done, label in enumerate(labels):
        progress("Finding what each mode shows", done / len(labels))
        coordinates.view(label)
    progress("Following the schedule", None)


def _by_windows(coordinates: Coordinates, switching: Switching, progress: Progress) -> Verdict:
    _view_modes(coordinates, switching, progress)
    lookup = Windows(coordinates, switching)
    if switching.periodic:
        found = periodic_findings(coordinates, switching, lookup)
    else:
        found = finite_findings(coordinates, switching, lookup)
    windows = [lookup(*span) for span in found.spans]
    times = [schedule_of(switching).segments(first, stop) for first, stop in found.spans]
    return replace(
        _verdict(coordinates, found, switching.period),
        windows=tuple((float(starts[0]), float(starts[-1] + durations[-1])) for starts, _, durations in times),
        contraction=max((window.contraction for window in windows), default=math.inf),
        overshoot=max((window.overshoot for window in windows), default=math.inf),
    )


def _by_samples(coordinates: Coordinates, switching: Switching, progress: Progress, triggering: Triggering) -> Verdict:
    """Triggers that miss a lasting motion will not do in practice, even if it decays."""
    _view_modes(coordinates, switching, progress)
    sampling, phases = triggering.sampling, phases_of(coordinates, switching, triggering)
    verdict = _verdict(coordinates, sampled_findings(coordinates, switching, triggering), triggering.period)
    notes = verdict.notes
    if sampling.moving:
        notes += (moving_note([phase for phase in phases if phase not in sampling.phases]),)
    return replace(
        verdict,
        practical=verdict.practical and not verdict.unseen,
        triggers=phases,
        every=sampling.every,
        average=sampling.average,
        notes=notes,
    )


def _verdict(coordinates: Coordinates, found: Findings, period: float | None) -> Verdict:
    """Put findings into words. The verdict has no windows yet."""
    return Verdict(
        detectable=found.detectable,
        determinable=found.determinable,
        observable=not len(found.hidden),
        practical=found.detectable and not len(found.weak),
        hidden=name_directions(found.hidden, coordinates),
        undetectable=name_directions(found.lasting, coordinates),
        weak=name_directions(found.weak, coordinates, ROUGHLY),
        unseen=name_directions(found.unseen, coordinates, ROUGHLY),
        decay_rate=found.decay_rate,
        margin=found.margin,
        stretch=found.stretch,
        notes=tuple(found.notes),
        period=period,
        windows=(),
        contraction=math.inf,
        overshoot=math.inf,
        norm=coordinates.norm_name,
        outputs=tuple(coordinates.system.outputs[k] for k in coordinates.outputs),
    ).doubted(found.doubt)
