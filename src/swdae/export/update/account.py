"""What an update is for, what it costs, and where it is weak."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.export.update.choice import Choice
from swdae.export.update.coding.code import Code
from swdae.export.update.cost import cost_of
from swdae.export.update.designing.design import Design
from swdae.jobs.firmware.pwm import duty_names
from swdae.model.system import physics_of

_CLOCK = 170e6
"""Of a usual Cortex-M4 for digital power, on which most instructions take one cycle."""
_WEAK = 3.0
"""A state is weak at a duty where its deviation is this many times that at the stated one."""


def described(design: Design) -> dict[str, str]:
    """Say what the caller must match."""
    working, timing = design.survey.working, design.survey.timing
    names = duty_names(working.board)
    triggers = [_line(each, names) for each in timing.triggers] + ["a phase that is passed"] * timing.moving
    pulses = [
        f"{listing(gate.high)} from {_line(gate.start, names)} for {_line(gate.width, names)}"
        + f", else {listing(gate.low)}" * bool(gate.low)
        for gate in timing.gates
    ]
    noise = zip(design.augmented.sensors, working.noise, strict=True)
    return {
        "Closed": "; ".join(pulses),
        "Dead time": format_quantity(design.dead_time * design.augmented.period, "s") * bool(design.dead_time),
        "Triggers": "; ".join(triggers),
        "A sample is the mean over": format_quantity(working.board.sampling.average, "s") * bool(timing.window),
        "Noise": ", ".join(f"{name}={format_quantity(level, design.augmented.units[name])}" for name, level in noise),
    }


def _line(row: np.ndarray, names: Sequence[str]) -> str:
    terms = zip(np.round(row, 4).tolist(), ["", *names], strict=True)
    text = " ".join(f"{factor:+g} {name}".strip() for factor, name in terms if factor).replace("+1 ", "+")
    return text.replace(" +", " + ").replace(" -", " - ").removeprefix("+") or "0"


def account_of(choice: Choice, code: Code) -> dict[str, str]:
    """Give a few sentences under each of some titles."""
    design, cost = choice.design, cost_of(code)
    period, units = design.augmented.period, physics_of(design.augmented.system).units
    deviations = zip(design.augmented.system.states, np.sqrt(design.stated.variance), strict=True)
    excess = max(choice.rehearsal.excess, 1.0)
    account = {
        "Deviations": ", ".join(
            f"{name} {format_quantity(float(f'{size:.2g}'), units.get(name, ''))}" for name, size in deviations
        )
        + f", at the stated {'duty' if design.survey.timing.duties else 'operating point'}.",
        "Checked": _checked(choice),
        "Against the optimal filter": f"at most {excess:.2f} times its error, on a simulated board with noise and with "
        "each value a deviation off.",
        "Blind": _ranges(design, np.array([each.blind for each in design.tunings])),
        "Weak": _weak(design),
        "Cost": f"at most {cost.operations:,} multiply-adds a period, {cost.tables:,} bytes of tables, and about "
        f"{cost.stack:,} bytes of stack. On a Cortex-M4 that is roughly {cost.instructions:,} instructions, "
        f"and a period of {format_quantity(period, 's')} has {period * _CLOCK:,.0f} cycles at {_CLOCK / 1e6:g} MHz.",
    }
    if cost.instructions > period * _CLOCK:
        account["Cost"] += " It needs a faster core, or a model with fewer states, diodes or triggers."
    return {title: text for title, text in account.items() if text}


def _checked(choice: Choice) -> str:
    design = choice.design
    if not design.survey.timing.duties:
        return "in simulation it converges from a zero guess."
    count = len(design.tunings) - len(choice.failing)
    text = f"in simulation it converges from a zero guess at {count} duties from 0 to 1, and while the duty moves."
    if choice.failing:
        text += f" It does not at {_spans(design, choice.failing)}, where its deviations are widened to suit."
    return text


def _weak(design: Design) -> str:
    variances = np.array([each.variance for each in design.tunings])
    blind = np.array([each.blind for each in design.tunings])
    scales = np.array([each.reach / design.stated.reach for each in design.tunings]).max(1, keepdims=True)
    weak = (variances > (_WEAK * scales) ** 2 * np.minimum(design.stated.variance, np.median(variances, 0))) & ~blind
    if text := _ranges(design, weak):
        return f"{text} The deviation there is more than {_WEAK:g} times the usual one."
    return ""


def _ranges(design: Design, marked: np.ndarray) -> str:
    """Tell the duties at which each state is marked."""
    states: dict[str, list[str]] = {}
    for name, cells in zip(design.augmented.system.states, marked.T, strict=True):
        if cells.any():
            states.setdefault(_spans(design, np.flatnonzero(cells).tolist()), []).append(name)
    return "; ".join(f"{listing(names)} at {spans}" for spans, names in states.items()) + "." * bool(states)


def _spans(design: Design, cells: Iterable[int]) -> str:
    runs = [[cell for _, cell in run] for _, run in groupby(enumerate(cells), lambda pair: pair[1] - pair[0])]
    spans = [f"{design.tunings[run[0]].cell.low:.2f} to {design.tunings[run[-1]].cell.high:.2f}" for run in runs]
    return f"a {'mean ' * (design.survey.timing.duties > 1)}duty of {' or '.join(spans)}"
