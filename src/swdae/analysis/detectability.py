"""Detectability verdicts."""

import math
from typing import Any

from swdae.analysis.coordinates import Coordinates
from swdae.analysis.directions import name_directions
from swdae.analysis.findings import finite_findings, periodic_findings
from swdae.analysis.many_modes import one_pass_verdict
from swdae.analysis.one_mode import OneMode
from swdae.analysis.one_pass import one_pass_of
from swdae.analysis.partition import Windows
from swdae.analysis.schedule import check_affordable, known_switching
from swdae.analysis.verdict import Progress, Verdict, silent
from swdae.model.mode import Mode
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
    return judge(Coordinates.on(system, switching, weight, impulses), switching, progress)


def judge(coordinates: Coordinates, switching: Switching, progress: Progress = silent) -> Verdict:
    """Give the verdict for the measured outputs. Many large modes have their own route, as has one that lasts."""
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


def _by_windows(coordinates: Coordinates, switching: Switching, progress: Progress) -> Verdict:
    labels = dict.fromkeys(switching.modes)
    for done, label in enumerate(labels):
        progress("Finding what each mode shows", done / len(labels))
        coordinates.view(label)
    progress("Following the schedule", None)
    lookup = Windows(coordinates, switching)
    if switching.periodic:
        found = periodic_findings(coordinates, switching, lookup)
    else:
        found = finite_findings(coordinates, switching, lookup)
    spans = found.spans
    windows = [lookup(*span) for span in spans]
    times = [schedule_of(switching).segments(first, stop) for first, stop in spans]
    return Verdict(
        detectable=found.detectable,
        determinable=found.determinable,
        observable=not len(found.hidden),
        practical=found.detectable and not len(found.weak),
        hidden=name_directions(found.hidden, coordinates),
        undetectable=name_directions(found.lasting, coordinates),
        decay_rate=found.decay_rate,
        margin=found.margin,
        stretch=found.stretch,
        notes=tuple(found.notes),
        period=switching.period,
        windows=tuple((float(starts[0]), float(starts[-1] + durations[-1])) for starts, _, durations in times),
        contraction=max((window.contraction for window in windows), default=math.inf),
        overshoot=max((window.overshoot for window in windows), default=math.inf),
        norm=coordinates.norm_name,
        outputs=tuple(coordinates.system.outputs[k] for k in coordinates.outputs),
    ).doubted(found.doubt)
