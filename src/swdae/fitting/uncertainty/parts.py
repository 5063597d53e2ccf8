"""What a fit found out about each value."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from swdae._errors import listing
from swdae._names import match_name
from swdae._quantities import aligned, format_quantity
from swdae.fitting.model.parameters import CLOCK, DETERMINED, SHIFT, Parameter, Part, correlation_factor
from swdae.fitting.solving.objective import Solution
from swdae.fitting.solving.refine import Fit
from swdae.fitting.uncertainty.exchanges import exchanges

_ENTANGLED = 0.6
"""Values cannot be told apart from this correlation on, if each would be far better known were the others given."""
_POORLY_KNOWN = DETERMINED / 4
"""A value that is known better than this, in prior deviations, is good enough whatever it trades off with."""
_GAIN_IF_ALONE = 3
"""Others hold a value back if knowing them would divide its deviation by this: they cause 90 % of its variance."""


@dataclass(frozen=True, eq=False, repr=False)
class Parts(Mapping[str, Part]):
    """The values by name. Printing it gives a table.

    Attributes
    ----------
    confounded
        The groups that the capture cannot tell apart.
    interchangeable
        Each entry has pairs of parts. The capture fits as well with the values of all its pairs exchanged.
    """

    _parts: Mapping[str, Part]
    confounded: tuple[tuple[str, ...], ...] = ()
    interchangeable: tuple[tuple[tuple[str, str], ...], ...] = ()

    def __getitem__(self, name: str) -> Part:
        return self._parts[match_name(name, self._parts, "part")]

    def __contains__(self, name: object) -> bool:
        return name in self._parts

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __repr__(self) -> str:
        return f"Parts({listing(self)})"

    def __str__(self) -> str:
        return "\n".join([*aligned(part_rows(self)), *part_remarks(self)])


def part_rows(parts: Parts) -> list[list[str]]:
    """Give the table of the uncertain values, with its heading."""
    rows = [["part", "stated", "fitted", "deviation", "determined"]]
    twins = {name for pairs in parts.interchangeable for pair in pairs for name in pair}
    for name, part in parts.items():
        if part.tolerance:
            numbers = [
                _written(name, value, part.unit, digits)
                for value, digits in ((part.stated, 4), (part.value, 4), (part.std, 2))
            ]
            remark = "yes" if part.determined else "no"
            if name in twins:
                remark += ", interchangeable"
            if part.outside:
                remark += ", far outside its tolerance"
            rows.append([name, *numbers, remark])
    return rows


def part_remarks(parts: Parts) -> list[str]:
    """Say which values the capture cannot tell apart."""
    remarks = [f"The capture cannot tell apart: {listing(group)}." for group in parts.confounded]
    for pairs in parts.interchangeable:
        exchanged = " and ".join(f"{one} with {other}" for one, other in pairs)
        remarks.append(f"Interchangeable: exchanging {exchanged} fits as well. The deviations span both orders.")
    return remarks


def _written(name: str, value: float, unit: str, digits: int) -> str:
    if name == CLOCK:
        return f"{100 * value:.{digits}g} %"
    return format_quantity(value, unit, digits)


def exact_parts(parameters: Sequence[Parameter]) -> dict[str, Part]:
    """List values that were taken as stated."""
    return {each.name: Part(each.stated, each.stated, 0.0, each.unit, 0.0, False, False) for each in parameters}


def fitted_parts(fit: Fit, listed: Sequence[Parameter]) -> Parts:
    """Describe the fitted values, after those of `listed`. The first state is no part."""
    values = fit.values | {SHIFT: fit.shift}  # the search found most of the shift
    in_one_order = _solved_parts(fit, values, listed)
    found = exchanges(fit)
    parts = dict(in_one_order)
    for pair in (pair for exchange in found for pair in exchange.pairs):
        # Either order is as likely, so half of the time the value is off by the whole difference.
        between = abs(values[pair[0]] - values[pair[1]]) / np.sqrt(2)
        for name in pair:
            std = max(parts[name].std, float(np.hypot(in_one_order[name].std, between)))
            parts[name] = replace(parts[name], std=std, determined=False)
    return replace(in_one_order, _parts=parts, interchangeable=tuple(exchange.pairs for exchange in found))


def _solved_parts(fit: Fit, values: Mapping[str, float], listed: Sequence[Parameter]) -> Parts:
    hypothesis, (normalised, _, covariance) = fit.hypothesis, fit.solution
    own = {each.name: (each, score) for each, score in zip(hypothesis.parameters, normalised, strict=True)}
    described = {each.name: each for each in listed} | {name: each for name, (each, _) in own.items()}
    jacobian, zeros = hypothesis.jacobian(normalised, values), np.zeros(len(normalised))
    stated_jacobian, prior = (
        hypothesis.jacobian(zeros, hypothesis.values(zeros)),
        correlation_factor(hypothesis.parameters),
    )
    names = [name for name, each in described.items() if name in jacobian and each.kind != "start"]
    parts, moved = exact_parts(listed), np.reshape([jacobian[name] for name in names], (len(names), len(normalised)))
    joint = moved @ covariance @ moved.T
    deviations = np.sqrt(np.diag(joint))
    for name, row, std, shared in zip(names, moved, deviations, joint, strict=True):
        each, is_outside = described[name], name in own and own[name][0].is_outside(own[name][1])
        tolerance = float(np.sqrt(3) * np.linalg.norm(stated_jacobian.get(name, zeros) @ prior))
        determined = bool(std < DETERMINED * np.linalg.norm(row @ prior))
        correlations = dict(zip(names, (shared / std / deviations).tolist(), strict=True))
        parts[name] = Part(
            each.stated, values[name], float(std), each.unit, tolerance, determined, is_outside, correlations
        )
    return Parts(parts, _confounded(hypothesis.parameters, fit.solution))


def _confounded(parameters: Sequence[Parameter], solution: Solution) -> tuple[tuple[str, ...], ...]:
    covariance = solution.covariance
    spreads = np.sqrt(np.diag(covariance))
    if_alone = 1 / np.sqrt(np.diag(np.linalg.pinv(covariance, 1e-15, hermitian=True)).clip(1e-300))
    is_part = np.array([each.kind != "start" for each in parameters], bool)
    held_back = is_part & (spreads > _POORLY_KNOWN) & (if_alone < spreads / _GAIN_IF_ALONE)
    linked = (np.abs(covariance) > _ENTANGLED * np.outer(spreads, spreads)) & np.outer(held_back, held_back)
    for k in np.flatnonzero(held_back & (linked.sum(1) == 1)):  # one of many that trade off, with no strong partner
        strengths = np.abs(covariance[k]) / spreads * held_back
        strengths[k] = 0.0
        linked[k, strengths.argmax()] = strengths.any()
    _, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return tuple(tuple(parameters[k].name for k in group.tolist()) for group in groups if len(group) > 1)
