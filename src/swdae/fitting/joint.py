"""Fit one board to several records. Each has its own start, its own timing and its own load."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from swdae.fitting.lags import calls_for_lags, lagging, with_lags
from swdae.fitting.model.parameters import Parameter
from swdae.fitting.search import ChosenFit
from swdae.fitting.solving.objective import Objective, Term
from swdae.fitting.solving.refine import Fit, rounds_from


def fit_together(outcomes: Sequence[ChosenFit], own: Collection[str]) -> list[ChosenFit]:
    """Go on from each record's own fit, with all values shared but the `own` ones and the first state."""
    own = {
        *own,
        *(each.name for outcome in outcomes for each in outcome.fit.hypothesis.parameters if each.kind == "start"),
    }
    setups, fits = [each.setup for each in outcomes], [each.fit for each in outcomes]
    terms = [fit.term._replace(own=own) for fit in fits]
    if any(setup.lags for setup in setups) and not all(setup.lags for setup in setups):
        terms = [lagging(term, setup) for term, setup in zip(terms, setups, strict=True)]
        setups = [setup.with_lags() for setup in setups]
    terms = [_sharing(term, terms[0].hypothesis.parameters) for term in terms]
    objective = min(_beginnings(terms, fits), key=lambda each: each.first.cost)
    fits = [
        fit.after(earlier)
        for fit, earlier in zip(rounds_from(objective, terms, [fit.given for fit in fits]), fits, strict=True)
    ]
    if setups[0].lags and any(map(calls_for_lags, fits)) and (lagged := with_lags(setups, fits, own)):
        setups, fits = [setup.with_lags() for setup in setups], lagged
    return [replace(outcome, setup=setup, fit=fit) for outcome, setup, fit in zip(outcomes, setups, fits, strict=True)]


def _sharing(term: Term, common: Sequence[Parameter]) -> Term:
    """Give a record the `common` priors. That of an offset, for one, depends on the record's peak."""
    by_name = {each.name: each for each in common if each.name not in term.own}
    parameters = tuple(by_name.get(each.name, each) for each in term.hypothesis.parameters)
    return term._replace(hypothesis=replace(term.hypothesis, parameters=parameters))


def _beginnings(terms: Sequence[Term], fits: Sequence[Fit]) -> Iterator[Objective]:
    """Pose the objective with each record's values in turn as the shared ones."""
    for lead in fits:
        normalised = []
        for term, fit in zip(terms, fits, strict=True):
            values = lead.values | {name: value for name, value in fit.values.items() if name in term.own}
            normalised.append(
                np.array([each.score(values.get(each.name, each.stated)) for each in term.hypothesis.parameters])
            )
        yield Objective(terms, normalised)
