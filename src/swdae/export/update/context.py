"""What the update's templates are filled with."""

from pathlib import Path
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.export import spelling
from swdae.export.precision import Precision
from swdae.export.update.account import account_of, described
from swdae.export.update.choice import Choice
from swdae.export.update.coding.code import Code
from swdae.export.update.coding.covariance_code import CovarianceCode
from swdae.export.update.coding.replay import replay_context
from swdae.export.update.coding.sorting import sorting_network
from swdae.export.update.coding.spelling import Speller
from swdae.export.update.designing.design import Design
from swdae.export.update.designing.timing import Stretch
from swdae.export.writing import Provenance, record_of, write_files
from swdae.jobs.firmware.pwm import duty_names
from swdae.jobs.settings import by_name
from swdae.model.system import state_vector

_MEMORY, _LEAST_TURNS = 64, 8
"""The running misfit holds so many samples, and no fewer periods with samples."""
_WILD = 8.0
"""In deviations. One sample adds no more to the misfit than such a one, which alone takes it from 1 to 1.4."""
_DEAD_AFTER = 4
"""Periods without a sample. A converter that is busy with another channel may miss two or three."""
_UNKNOWN = 1e3
"""A deviation of so many times a state's size says all that a larger one would."""
_JUST_SHORT = 1e-3
"""Of a cell. It is far above single precision's rounding, so that neither end of the duties falls outside the cells."""


def write_update(
    choice: Choice, folder: Path, name: str, precision: Precision, provenance: Provenance
) -> tuple[tuple[Path, ...], dict[str, str]]:
    """Write the three files. Give their paths, and the account that the header also holds."""
    design = choice.design
    code = Code(design, Speller(precision))
    context = _interface(design, name.upper()) | _stepping(code) | _error_bars(design) | replay_context(design)
    if design.by_table:
        context |= _by_table(code)
    else:
        context |= _by_covariance(code, context) | _event_loop(code)
    _require_range(design, context, precision)
    account = account_of(choice, code)
    facts = {"Model": provenance.model, **described(design), "Precision": precision.name, **account}
    context["record"] = record_of(facts, provenance.command)
    templates = ("update.h", "update.c", "update_replay.c")
    return write_files(templates, context, folder, name, precision, provenance.files), account


def _require_range(design: Design, context: dict[str, Any], precision: Precision) -> None:
    sizes = np.concatenate([design.steps.sizes, design.survey.working.noise])
    if (
        max(sizes.max(), np.abs(context["steady_state"]).max()) > precision.largest
        or sizes.min() < 1 / precision.largest
    ):
        raise SwdaeError(
            f"The states' sizes, the first guess and the noise levels must lie between {1 / precision.largest:g} and "
            f"{precision.largest:g} in {precision.name} precision."
        )


def _interface(design: Design, prefix: str) -> dict[str, Any]:
    augmented, timing, board = design.augmented, design.survey.timing, design.survey.working.board
    arguments = [*duty_names(board), *(f"phase {k + 1}" for k in range(timing.moving))]
    kinds = [
        ("STATE", "STATES", "The states.", augmented.system.states),
        ("DUTY", "DUTIES", "The duties, and then the phases of the triggers that move.", arguments),
        ("CHANNEL", "CHANNELS", "The channels of each trigger.", (*augmented.sensors, *augmented.measured_inputs)),
    ]
    enumerations = [
        (count, title, list(zip(spelling.constants(f"{prefix}_{kind}", names), names, strict=True)))
        for kind, count, title, names in kinds
    ]
    per_turn = timing.trigger_count * len(augmented.sensors)
    memory = max(_MEMORY, _LEAST_TURNS * per_turn)
    guess = by_name(board.settings.initial, augmented.system.states, "--initial", "state")
    return {
        "period": augmented.period,
        "every": board.sampling.every,
        "triggers": timing.trigger_count,
        "duties": timing.duties,
        "arguments": len(arguments),
        "enumerations": enumerations,
        "by_table": design.by_table,
        "memory": memory,
        "fading": 1 - per_turn / memory,
        "wild": (board.settings.outliers or _WILD) ** 2,
        "dead_after": _DEAD_AFTER,
        "steady_state": state_vector(augmented.system, guess, "--initial", design.survey.working.point.state),
    }


def _stepping(code: Code) -> dict[str, Any]:
    design, steps, augmented = code.design, code.design.steps, code.design.augmented
    n, count = len(steps.kept), len(augmented.system.states)
    is_slow = np.pad(steps.slow, (0, len(code.fields) - n))
    started = [f"{code.z[k]} = guess[{own}];" for k, own in enumerate(steps.kept) if own < count]
    started += [f"{code.z[k]} = {code.spell.number(design.guess[k])};" for k in range(n, len(code.fields))]
    shown = [*(f"f->shown[{k}]" for k in range(len(code.fields))), ""]
    return {
        "members": list(zip(code.fields, code.labels, is_slow, strict=True)),
        "shown": code.fields,
        "slow": [field for field, slow in zip(code.fields, is_slow, strict=True) if slow],
        "modes": [(code.modes[k], step.name, code.flow(k)) for k, step in enumerate(steps.steps)],
        "passes": steps.passes,
        "kicks": [code.kick(k) for k in range(len(steps.kicks))],
        "dead_time": design.dead_time,
        "inputs": [(field, len(augmented.sensors) + k) for k, field in enumerate(code.fields[n:])],
        "sensors": [
            {"label": name, "channel": k, "readings": code.readings(k)} for k, name in enumerate(augmented.sensors)
        ],
        "started": started,
        "state_sums": [code.spell.sum(row, shown) for row in steps.expand[:count]],
    }


def _error_bars(design: Design) -> dict[str, Any]:
    cells = []
    for each in design.tunings:
        own = [each.start, each.lapse] if design.by_table else [each.believed]
        # A hidden motion's variance has no bound, and must still be a number.
        variance, *passing = np.minimum(np.nan_to_num([each.variance, *own], nan=np.inf), (_UNKNOWN * each.reach) ** 2)
        cells.append([variance, 1 / each.reach, *passing])
    return {"cells": cells, "sizes": design.survey.working.sizes, "stated_cell": design.cell_at(design.survey.stated)}


def _by_table(code: Code) -> dict[str, Any]:
    design, steps, timing = code.design, code.design.steps, code.design.survey.timing
    gains = np.array([each.gains[..., steps.kept] for each in design.tunings])
    corrected = np.flatnonzero(gains.any(axis=(0, 1, 2, 3))).tolist()

    def of_cell(stage: int, cell: int) -> tuple[float, list[list[tuple[float, Array]]]]:
        tuning = design.tunings[cell]
        by_trigger = zip(1 / tuning.expected[stage], gains[cell, stage][..., corrected], strict=True)
        return tuning.decay, [list(zip(weights, rows, strict=True)) for weights, rows in by_trigger]

    stretches = [
        {"low": each.low, "high": each.high, "cell": _cell_in(code, each), "lines": code.laid_out(each)}
        for each in timing.stretches
    ]
    return {
        "gains": [[of_cell(stage, cell) for cell in range(len(gains))] for stage in range(2)],
        "gained": [code.add(state, f"by->gain[{k}] * error") for k, state in enumerate(corrected)],
        "stretches": stretches,
    }


def _cell_in(code: Code, stretch: Stretch) -> str:
    """The cells of a stretch are equally wide. The factor falls just short, so that its end lies in the last."""
    own = [k for k, each in enumerate(code.design.tunings) if stretch.low <= each.cell.middle <= stretch.high]
    if len(own) == 1:
        return f"{own[0]}u"
    per_duty = (len(own) - _JUST_SHORT) / (stretch.high - stretch.low)
    return f"(uint32_t)({code.line(np.array([own[0] + _JUST_SHORT / 2 - per_duty * stretch.low, per_duty]), ['duty'])})"


def _by_covariance(code: Code, stepping: dict[str, Any]) -> dict[str, Any]:
    design, steps, spreading = code.design, code.design.steps, code.design.spreading
    covariance, sensors = CovarianceCode(code), [dict(each) for each in stepping["sensors"]]
    for k, sensor in enumerate(sensors):
        sensor["slopes"] = [step.sensors[k, spreading.tracked] for step in steps.steps]
        sensor |= {"weigh": covariance.weigh(k), "distrust": 1 / spreading.trust[k]}
    doubts = [f"s->p_{k}_{k} = {code.spell.number(size**2)};" for k, size in enumerate(steps.sizes[spreading.tracked])]
    states = steps.expand[: len(design.augmented.system.states), spreading.tracked]
    return {
        "sensors": sensors,
        "started": stepping["started"] + doubts,
        "covariance_members": [*(f"p_{i}_{j}" for i, j in covariance.upper), *covariance.sums],
        "spread": covariance.spread,
        "correct": covariance.correct,
        "variance_sums": [covariance.variance(row) for row in states],
    }


def _event_loop(code: Code) -> dict[str, Any]:
    design, steps, timing = code.design, code.design.steps, code.design.survey.timing
    names = [f"duties[{k}]" for k in range(timing.duties + timing.moving)]
    placing = []
    for k, gate in enumerate(timing.gates):
        placing.append(f"const real width_{k} = {code.line(gate.width, names[: timing.duties])};")
        start = code.line(gate.start, names[: timing.duties])
        placing.append(
            f"gates |= place_gate(events, {k}, {start}, width_{k}); /* {spelling.comment(' '.join(gate.high))} */"
        )
    for event in range(timing.first_trigger, timing.count):
        placing.append(f"events[{event}] = ticks({code.line(timing.lines[event], names)}) | {event}u;")
    if steps.kicks:
        placing.append(
            f"const real dead[] = {{{', '.join(f'dead_time_of(width_{k})' for k in range(len(timing.gates)))}}};"
        )
    cell = "0"
    if timing.duties:
        per_duty = (len(design.tunings) - _JUST_SHORT) / timing.duties
        cell = f"(uint32_t)({code.spell.sum(np.full(timing.duties, per_duty), names[: timing.duties])})"
    return {
        "gates": timing.gates,
        "events": timing.count,
        "placing": placing,
        "swaps": list(sorting_network(timing.count)),
        "entries": steps.entries,
        "regions": np.array([step.region for step in steps.steps]),
        "kick_numbers": steps.kick_numbers,
        "cell_of_duties": cell,
    }
