"""Find the single faults that explain a capture which the tolerances do not.

`screening.py` ranks all of them. The few best are then fitted with every other value. One is a suspect only if it
leaves little but the instrument's noise, with all other values in their tolerances.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swdae._errors import SwdaeError, muted_warnings
from swdae.fitting.faults import ONSET, Fault, least_factor
from swdae.fitting.parameters import TIMING_KINDS
from swdae.fitting.refine import EXACT, Fit, refine
from swdae.fitting.screening import Lead, Screen
from swdae.fitting.search import Outcome, fit_capture
from swdae.fitting.setup import Setup
from swdae.fitting.suspects import Suspect

_FAR = 3.0
"""A value that lies this many prior deviations from the stated one is not within its tolerance."""
_CLEAR = 10.0
"""A lead in log-likelihood that chance does not give to any of some hundred faults."""
_MOST_FITTED = 4
"""Each costs a fit."""
_CONTENDING = 0.5
"""A fault with less than this share of the best one's rough gain does not catch up in a fit."""
_EXTREME = 100.0
"""A part that is off by this factor is as good as open or shorted."""


@dataclass(frozen=True)
class Findings:
    """The suspects, likeliest first, and the setup and the outcome to estimate with."""

    setup: Setup
    outcome: Outcome
    suspects: tuple[Suspect, ...] = ()


class _Trial(NamedTuple):
    fault: Fault
    fit: Fit


def find_faults(setup: Setup, outcome: Outcome, start: str, faults: Iterable[Fault]) -> Findings:
    """Try the `faults` if a sound board's `outcome` leaves the capture unexplained."""
    sound = Findings(setup, outcome)
    if _explains(outcome.fit) and not outcome.fit.needs_process_noise:
        return sound
    with muted_warnings():
        try:
            search = _Search(setup, outcome.fit, faults)
            trials = search.ranked()
        except SwdaeError:
            return sound
        if not trials:
            return sound
        suspects = [_suspect(trial, search.evidence(trial)) for trial in trials]
        best = trials[0]
        faulty = best.fault.built_into_setup(setup)
        final = _refitted(faulty, start, best)
    suspects[0] = replace(_suspect(_Trial(best.fault, final.fit), suspects[0].evidence), adopted=True)
    return Findings(faulty, final, tuple(suspects))


def _explains(fit: Fit) -> bool:
    """Whether the model errs by less than the instrument does, with every value near its tolerance."""
    allowed = np.maximum(fit.instrument_noise, EXACT * fit.samples.peaks)
    scores = [fit.scores[each.name] for each in fit.hypothesis.parameters if each.kind not in ("start", "clock")]
    return bool((fit.model_error <= allowed)[fit.samples.measured].all() and (np.abs(scores) <= _FAR).all())


class _Search:
    def __init__(self, setup: Setup, fit: Fit, faults: Iterable[Fault]) -> None:
        self._setup, self._fit, self._faults = setup, fit, faults
        self._screen = Screen(setup, fit)

    def leads(self) -> list[Lead]:
        """Rank all faults roughly."""
        return sorted(map(self._screen.lead, self._faults), key=lambda lead: -lead.gain)

    def tried(self, fault: Fault) -> _Trial | None:
        """Fit a fault together with all other values."""
        screen = self._screen
        fault = screen.timed(fault)
        try:
            fit = refine(fault.built_into(screen.sound), self._fit.samples, self._setup.given, screen.scores_with(fault), 2)
        except SwdaeError:
            return None
        return _Trial(fault, fit)

    def ranked(self) -> list[_Trial]:
        leads = self.leads()
        leads = [lead for lead in leads[:_MOST_FITTED] if lead.gain > max(_CLEAR, _CONTENDING * leads[0].gain)]
        trials = [trial for lead in leads if (trial := self.tried(lead.fault)) and _explains(trial.fit)]
        return sorted(trials, key=lambda trial: -trial.fit.log_likelihood)

    def evidence(self, trial):
        return trial.fit.log_likelihood - self._fit.log_likelihood


def _refitted(faulty: Setup, start: str, trial: _Trial) -> Outcome:
    """Decide the start anew. If that search goes astray, the trial's own fit stands."""
    try:
        outcome = fit_capture(faulty, start)
        if _explains(outcome.fit) and not outcome.fit.needs_process_noise:
            return outcome
    except SwdaeError:
        pass
    return Outcome(trial.fit.continued(faulty.given), "as a part is faulty")


def _suspect(trial: _Trial, evidence: float) -> Suspect:
    fault, values = trial.fault, trial.fit.hypothesis.values(trial.fit.solution.scores)
    found = Suspect(fault.part, fault.stuck or "high", began=values.get(ONSET), evidence=evidence)
    if fault.parameter is None:
        return found
    value, stated = values[fault.value_name], fault.parameter.stated
    if value / stated < 1:
        found = replace(found, fault="low")
    return replace(found, value=value, stated=stated, unit=fault.parameter.unit)
