"""What an update is for, what it costs, and where it is weak."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.export.update.choice import ValidatedDesign
from swdae.export.update.cost import cost_of
from swdae.export.update.designing.design import UpdateDesign
from swdae.export.update.designing.timing import Timing
from swdae.export.update.designing.watching import state_limits
from swdae.jobs.ranges.operating_range import CLOCK

_WEAK = 3.0
"""A state is weak at a duty where its deviation is this many times that at the stated one."""


def described(design: UpdateDesign) -> dict[str, str]:
    """Say what the caller must match."""
    working, timing = design.survey.working, design.survey.timing
    names, period = _term_names(timing), format_quantity(design.augmented.period, "s")
    triggers = [_line(each, names) for each in timing.triggers] + ["a phase that is passed"] * timing.moving
    pulses = [
        f"{listing(gate.high)} from {_line(gate.start, names)} for {_line(gate.width, names)}"
        + f", else {listing(gate.low)}" * bool(gate.low)
        for gate in timing.gates
    ]
    noise = zip(design.augmented.sensors, working.noise, strict=True)
    return {
        "Closed": "; ".join(pulses),
        "Period": f"{period} * ({_line(timing.terms.stretch, names[: timing.commands])})" * timing.terms.period_moves,
        "Loads": "at the period's start and in its middle" * (timing.loads > 1),
        "Dead time": format_quantity(design.dead_time * design.augmented.period, "s") * bool(design.dead_time),
        "Triggers": "; ".join(triggers),
        "A sample is the mean over": format_quantity(working.board.sampling.average, "s") * bool(timing.window),
        "Noise": ", ".join(f"{name}={format_quantity(level, design.augmented.units[name])}" for name, level in noise),
    }


def _term_names(timing: Timing) -> list[str]:
    terms, shares = timing.terms, []
    for each, unit, inverse in zip(timing.modulator.commands, terms.units.tolist(), terms.inverse, strict=True):
        shares.append(f"{unit:g}/{each.name}" if inverse else each.name if unit == 1 else f"{each.name}/{unit:g}")
    pace = f"* {format_quantity(timing.modulator.period, 's')}/period"
    return shares + [pace, *(f"{name} {pace}" for name in shares)] * terms.period_moves


def _line(row: np.ndarray, names: Sequence[str]) -> str:
    terms = zip(np.round(row, 4).tolist(), ["", *names], strict=True)
    text = " ".join(f"{factor:+g} {name}".strip() for factor, name in terms if factor).replace("+1 ", "+")
    return text.replace(" +", " + ").replace(" -", " - ").removeprefix("+") or "0"


def account_of(choice: ValidatedDesign, precision: str) -> dict[str, str]:
    """Give a few sentences under each of some titles."""
    design, cost = choice.design, cost_of(choice.design, precision)
    period, span, (typical, worst) = design.augmented.period, design.survey.span, design.deviations
    followed, excess = (
        [each.name for each in (design.budget.values if design.budget else ())],
        max(choice.validation.excess, 1.0),
    )
    has_range = bool(span.course or span.limits)
    account = {
        "Deviations": f"{_by_signal(design, typical)}, {'over the range' if has_range else 'as stated'}.",
        "At worst": f"{_by_signal(design, worst)}." * has_range,
        "Range": _range(design),
        "Follows": f"{listing(followed, len(followed))}, as it runs." * bool(followed),
        "Checked": _checked(choice),
        "Against the optimal filter": f"at most {excess:.2f} times its error, on a simulated board with noise and with "
        "each value a deviation off." * (not span.course),
        "Blind": _ranges(design, np.array([each.blind for each in design.tunings])),
        "Weak": _weak(design),
        "Cost": f"at most {cost.operations:,} multiply-adds a period, {cost.tables:,} bytes of tables, and about "
        f"{cost.stack:,} bytes of stack. On a Cortex-M4 that is roughly {cost.instructions:,} instructions, "
        f"and a period of {format_quantity(period, 's')} has {period * CLOCK:,.0f} cycles at {CLOCK / 1e6:g} MHz.",
    }
    if cost.load > 1:
        account["Cost"] += " It needs a faster core, or a model with fewer states, diodes or triggers."
    return {title: text for title, text in account.items() if text}


def _by_signal(design: UpdateDesign, values: Array) -> str:
    units = design.augmented.units
    return ", ".join(
        f"{name} {format_quantity(float(f'{size:.2g}'), units[name])}"
        for name, size in zip(design.signal_names, values, strict=True)
    )


def _range(design: UpdateDesign) -> str:
    """Name the limits beyond which the status says so."""
    commands = zip(design.timing.modulator.commands, *design.survey.validated, strict=True)
    words = [f"{each.name} {low:.3g} to {high:.3g}" for each, low, high in commands if (low, high) != (0, 1)]
    if design.survey.span.course or design.survey.span.limits:
        for name, low, high in zip(design.augmented.system.states, *state_limits(design), strict=True):
            words += [f"{name} {low:.3g} to {high:.3g}"] * bool(np.isfinite(high))
    return f"{listing(words, len(words))}. Beyond that, the status says so." * bool(words)


def _checked(choice: ValidatedDesign) -> str:
    design, validation = choice.design, choice.validation
    span, outcome = design.survey.span, validation.moving
    if span.course and span.board.extent.over is None:
        return f"along the netlist's own run, with no noise, it errs by {_by_signal(design, outcome.error)}."
    if span.course:
        return (
            f"on the log's {outcome.periods:,} periods, after their first third, its misfit is {outcome.misfit:.2g}. "
            f"From "
            f"the filter that steps exactly it differs by {_by_signal(design, outcome.error)}."
        )
    if not design.timing.axis:
        return "in simulation it converges from a zero guess."
    whole = design.survey.told(*design.timing.position(design.survey.validated))
    count = len(validation.still) - len(validation.failing)
    text = f"in simulation it converges from a zero guess at {count} points with {whole}, and while that moves."
    if validation.failing:
        text += f" It does not at {_spans(design, validation.failing)}, where its deviations are widened to suit."
    return text


def _weak(design: UpdateDesign) -> str:
    if design.survey.span.course:
        return ""
    count = len(design.survey.sizes)
    variances = np.array([each.variance[:count] for each in design.tunings])
    blind = np.array([each.blind for each in design.tunings])
    scales = np.array([each.reach / design.stated.reach for each in design.tunings]).max(1, keepdims=True)
    weak = (
        variances > (_WEAK * scales) ** 2 * np.minimum(design.stated.variance[:count], np.median(variances, 0))
    ) & ~blind
    if text := _ranges(design, weak):
        return f"{text} The deviation there is more than {_WEAK:g} times the usual one."
    return ""


def _ranges(design: UpdateDesign, marked: np.ndarray) -> str:
    """Tell the duties at which each state is marked."""
    states: dict[str, list[str]] = {}
    for name, cells in zip(design.augmented.system.states, marked.T, strict=True):
        if cells.any():
            states.setdefault(_spans(design, np.flatnonzero(cells).tolist()), []).append(name)
    return "; ".join(f"{listing(names)} at {spans}" for spans, names in states.items()) + "." * bool(states)


def _spans(design: UpdateDesign, cells: Iterable[int]) -> str:
    runs = [[cell for _, cell in run] for _, run in groupby(enumerate(cells), lambda pair: pair[1] - pair[0])]
    return " or ".join(
        design.survey.told(design.tunings[run[0]].cell.low, design.tunings[run[-1]].cell.high) for run in runs
    )
