"""Try the sensors' lags, and keep them if they explain clearly more than chance would.

Each costs a state, and a waveform's ripple gives the objective many valleys near a lag of zero. So a lag is left out
until a misfit calls for it, and its search may begin a deviation late.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import scipy

from swdae._errors import SwdaeError
from swdae.fitting.hypotheses.setup import Setup
from swdae.fitting.solving.objective import Objective, Term
from swdae.fitting.solving.refine import Fit, rounds_from

_FALSE_ALARM = 0.01
"""How often sensors that are on time are to be taken to lag. A lag that is not there does little harm."""


def calls_for_lags(fit: Fit) -> bool:
    """Whether the model leaves more than white noise, or has bent a value."""
    return not fit.clean or bool(fit.outside)


def lagging(term: Term, setup: Setup) -> Term:
    """Give a record's term with the setup's lags among its parameters."""
    hypothesis = replace(
        term.hypothesis, model=setup.with_lags().model, parameters=(*term.hypothesis.parameters, *setup.lags)
    )
    return term._replace(hypothesis=hypothesis)


def with_lags(setups: Sequence[Setup], fits: Sequence[Fit], own: Collection[str] = ()) -> list[Fit] | None:
    """Fit some records together with lags. None if they do not need any. The `own` values are each record's own."""
    terms, tick = [fit.term._replace(own=own) for fit in fits], fits[0].given.tick
    lagged = [lagging(term, setup) for term, setup in zip(terms, setups, strict=True)]
    names = [each.name for each in setups[0].lags]
    try:
        without = Objective(terms, [fit.solution.normalised for fit in fits])
        beginnings = (
            [
                term.hypothesis.normalised_of(fit.normalised | dict.fromkeys(names, score))
                for term, fit in zip(lagged, fits, strict=True)
            ]
            for score in (0.0, 1.0)
        )
        objective = min(
            (Objective(lagged, normalised, without.deviations) for normalised in beginnings),
            key=lambda each: each.first.cost,
        )
        objective.first = objective.solve(tick)
        if objective.first.cost > without.solve(tick).cost - scipy.special.chdtri(len(names), _FALSE_ALARM):
            return None
        return [
            fit.after(earlier)
            for fit, earlier in zip(rounds_from(objective, lagged, [fit.given for fit in fits]), fits, strict=True)
        ]
    except SwdaeError:
        return None
