"""Detectability verdicts: pick a route, and put what it finds into words."""

from swdae._errors import warn
from swdae.analysis.sampling.triggers import Triggering, trigger_notices
from swdae.analysis.verdicts.by_windows import sampled_findings, window_findings
from swdae.analysis.verdicts.findings import Findings, verdict_from
from swdae.analysis.verdicts.many_modes import one_pass_findings
from swdae.analysis.verdicts.one_mode import OneMode
from swdae.analysis.verdicts.one_pass import one_pass_of
from swdae.analysis.verdicts.verdict import Progress, Verdict, silent
from swdae.analysis.windows.coordinates import Coordinates, Weight
from swdae.analysis.windows.schedule import check_affordable, known_switching
from swdae.model.modes.mode import Mode
from swdae.model.schedules.sampling import Phases, Sampling
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, as_system
from swdae.pencil.thresholds import SMALL


def detectability(
    system: SwitchedSystem | Mode,
    switching: Switching | None = None,
    *,
    weight: Weight | None = None,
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
    weight: Weight | None = None,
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
        _view_modes(coordinates, switching, progress)
        return verdict_from(sampled_findings(coordinates, switching, triggering), coordinates)
    if one_pass := one_pass_of(coordinates, switching, progress):
        return verdict_from(one_pass_findings(coordinates, switching, one_pass), coordinates)
    check_affordable(coordinates.system, switching)
    return judge_exactly(coordinates, switching, progress)


def judge_exactly(coordinates: Coordinates, switching: Switching, progress: Progress = silent) -> Verdict:
    """Give the verdict from each mode's own reduction and subspaces, however many modes there are."""
    return verdict_from(_exact_findings(coordinates, switching, progress), coordinates)


def _exact_findings(coordinates: Coordinates, switching: Switching, progress: Progress) -> Findings:
    labels = set(switching.modes)
    if len(labels) > 1 or switching.period is None:
        return _by_windows(coordinates, switching, progress)
    if len(coordinates.scales) <= SMALL:
        found = _by_windows(coordinates, switching, progress)
        if not found.doubt:
            return found
    return OneMode(coordinates, labels.pop(), progress).findings(switching.period)


def _view_modes(coordinates: Coordinates, switching: Switching, progress: Progress) -> None:
    labels = dict.fromkeys(switching.modes)
    for done, label in enumerate(labels):
        progress("Finding what each mode shows", done / len(labels))
        coordinates.view(label)
    progress("Following the schedule", None)


def _by_windows(coordinates: Coordinates, switching: Switching, progress: Progress) -> Findings:
    _view_modes(coordinates, switching, progress)
    return window_findings(coordinates, switching)
