"""What the update's templates are filled with."""

from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.export import spelling
from swdae.export.precision import Precision
from swdae.export.update.account import account_of, described
from swdae.export.update.choice import ValidatedDesign
from swdae.export.update.coding.code import Code
from swdae.export.update.coding.covariance_code import CovarianceCode
from swdae.export.update.coding.replay import replay_context
from swdae.export.update.coding.sorting import sorting_network
from swdae.export.update.coding.spelling import Speller, pruned
from swdae.export.update.designing.design import UpdateDesign
from swdae.export.update.designing.timing import CommandInterval
from swdae.export.update.designing.watching import FaultThresholds, fine_steps, state_limits
from swdae.export.update.validating.running import ON_AN_EDGE
from swdae.export.writing import Provenance, record_of, write_files

_UNKNOWN = 1e3
"""A deviation of so many times a state's size says all that a larger one would."""
_MOST_CORRECTIONS = 32
"""Each order of the events has its own code for so many samples in all. With more, the orders share what they can."""
_MOST_COPIED = 24
"""A copy of the vector can stay in registers. With more entries of the covariance, it is changed in place."""
_JUST_SHORT, _ROUNDED = 1e-2, 1e-5
"""Of a cell, and of a range. They are far above single precision's rounding, so that no end of a range falls
outside."""


def write_update(
    choice: ValidatedDesign, folder: Path, name: str, precision: Precision, provenance: Provenance
) -> tuple[tuple[Path, ...], dict[str, str]]:
    """Write the three files. Give their paths, and the account that the header also holds."""
    design = choice.design
    code = Code(design, Speller(precision))
    context = _interface(design, name.upper()) | _commands(code) | _stepping(code) | _error_bars(design)
    context |= replay_context(design) | _watching(design, precision)
    context |= _by_table(code) if design.by_table else _by_covariance(code, context)
    context |= _laid_out(code) if design.is_laid_out else _event_loop(code)
    _require_range(design, context, precision)
    account = account_of(choice, precision.name)
    facts = {"Model": provenance.model, **described(design), "Precision": precision.name, **account}
    context["record"] = record_of(facts, provenance.command)
    templates = ("update.h", "update.c", "update_replay.c")
    return write_files(templates, context, folder, name, precision, provenance.files), account


def _require_range(design: UpdateDesign, context: dict[str, Any], precision: Precision) -> None:
    sizes = np.concatenate([design.coordinates.sizes, design.survey.working.noise])
    if (
        max(sizes.max(), np.abs(context["steady_state"]).max()) > precision.largest
        or sizes.min() < 1 / precision.largest
    ):
        raise SwdaeError(
            f"The states' sizes, the first guess and the noise levels must lie between {1 / precision.largest:g} and "
            f"{precision.largest:g} in {precision.name} precision."
        )


def _interface(design: UpdateDesign, prefix: str) -> dict[str, Any]:
    augmented, timing = design.augmented, design.timing
    names = [each.name for each in timing.modulator.commands]
    arguments = [
        *names,
        *[f"{name} from the middle" for name in names] * (timing.loads - 1),
        *(f"phase {k + 1}" for k in range(timing.moving)),
    ]
    kinds = [
        ("STATE", "STATES", "The states.", augmented.system.states),
        ("PROBE", "PROBES", "The further signals.", design.probes),
        (
            "DUTY",
            "DUTIES",
            "The commands, each in its own unit, and then the phases of the triggers that move.",
            arguments,
        ),
        ("CHANNEL", "CHANNELS", "The channels of each trigger.", (*augmented.sensors, *augmented.measured_inputs)),
    ]
    enumerations = [
        (count, title, list(zip(spelling.constants(f"{prefix}_{kind}", names), names, strict=True)))
        for kind, count, title, names in kinds
    ]
    return {
        "period": augmented.period,
        "every": design.survey.span.board.sampling.every,
        "triggers": timing.trigger_count,
        "commands": timing.commands,
        "loads": timing.loads,
        "arguments": len(arguments),
        "enumerations": enumerations,
        "by_table": design.by_table,
        "is_laid_out": design.is_laid_out,
        "steady_state": design.first_guess,
    }


def _commands(code: Code) -> dict[str, Any]:
    """Each argument has its limits. The terms of a load's `commands` are `share_k`, `length` and `pace`."""
    design, timing, number = code.design, code.design.timing, code.spell.number
    terms, commands = timing.terms, timing.modulator.commands
    ends = [(*pair, each.is_duty) for pair, each in zip(design.survey.validated.T.tolist(), commands, strict=True)]
    ends = ends * timing.loads + [(0.0, 1.0, True)] * timing.moving
    shares = []
    for k, unit in enumerate(terms.units.tolist()):
        share = (
            f"{number(unit)} / commands[{k}]"
            if terms.inverse[k]
            else code.spell.sum(np.array([1 / unit]), [f"commands[{k}]"])
        )
        shares.append(f"const real share_{k} = {share};")
    first = design.coordinates.order + len(design.leads)
    levels = [(k, level) for k, each in enumerate(commands) for level in each.levels.values()]
    return {
        # A limit that was typed must itself be within the range, once both are rounded.
        "limits": [
            ((low + high) / 2, (high - low) / 2 * (1 + _ROUNDED * ((low, high) != (0, 1))), is_share)
            for low, high, is_share in ends
        ],
        "shares": shares,
        "levels": [
            f"{code.z[j]} = {code.line(np.array(level), [f'commands[{k}]'])};"
            for j, (k, level) in enumerate(levels, first)
        ],
        "period_moves": terms.period_moves,
    }


def _stepping(code: Code) -> dict[str, Any]:
    design, steps, own = code.design, code.design.steps, code.design.coordinates
    n, count, sensors = own.order, len(design.augmented.system.states), design.augmented.sensors
    is_slow, first = np.pad(steps.slow, (0, len(code.fields) - n)), design.started(design.first_guess)
    started = [f"{code.z[k]} = guess[{state}];" for k, state in enumerate(own.kept) if state < count]
    started += [f"{code.z[k]} = {code.spell.number(first[k])};" for k in range(n, n + len(own.inputs))]
    # An entry that no step moves is still as the last trigger left it.
    moves = [
        any(step.terms[0][k].any() or step.remainders[k] != 0.0 or step.jump is not None for step in steps.steps)
        for k in range(n)
    ]
    is_read = np.logical_or(own.expand[:count].any(0), bool(design.probes))
    shown = [k for k in range(len(code.fields)) if is_read[k] and (k >= n or moves[k] or design.probes)] or [0]
    at_the_trigger = [
        f"f->shown[{shown.index(k)}]" if k in shown else f"f->vector.{name}" for k, name in enumerate(code.fields)
    ]
    return {
        "members": list(zip(code.fields, code.labels, is_slow, strict=True)),
        "shown": [code.fields[k] for k in shown],
        "slow": [field for field, slow in zip(code.fields, is_slow, strict=True) if slow],
        "modes": [(code.modes[k], step.name, code.flow(k)) for k, step in enumerate(steps.steps)],
        "passes": steps.passes,
        "entries": steps.entries,
        "regions": np.array([step.region for step in steps.steps]),
        "kicks": [code.kick(k) for k in range(len(steps.kicks))],
        "dead_time": design.dead_time,
        "inputs": [(code.fields[n + k], len(sensors) + k, lead) for k, lead in enumerate(design.leads.tolist())],
        "floors": [(code.fields[k], floor) for k, floor in enumerate(design.floors.tolist()) if floor > -np.inf],
        "sensors": [
            {
                "label": name,
                "channel": k,
                "readings": code.readings((step.sensors[k] for step in steps.steps), not design.by_table),
            }
            for k, name in enumerate(sensors)
        ],
        "probes": [
            {"label": name, "size": size, "readings": code.readings(step.probes[k] for step in steps.steps)}
            for k, (name, size) in enumerate(zip(design.probes, design.probe_sizes, strict=True))
        ],
        "started": started,
        "state_sums": [code.spell.sum(row, [*at_the_trigger, ""]) for row in own.expand[:count]],
    }


def _error_bars(design: UpdateDesign) -> dict[str, Any]:
    cells = []
    for each in design.tunings:
        # A hidden motion's variance has no bound, and must still be a number.
        most = (_UNKNOWN * np.append(each.reach, np.maximum(design.probe_sizes, each.reach.min()))) ** 2
        own = [each.variance[design.signals], *([each.start, each.lapse] if design.by_table else [each.believed])]
        variance, *passing = (np.minimum(np.nan_to_num(row, nan=np.inf), most[: len(row)]) for row in own)
        cells.append([variance, 1 / each.reach, *passing])
    return {
        "cells": cells,
        "sizes": design.survey.sizes,
        "stated_cell": int(design.cells_at(design.survey.stated.commands)),
    }


def _watching(design: UpdateDesign, precision: Precision) -> dict[str, Any]:
    span, (low, high) = design.survey.span, state_limits(design)
    return {
        "watch": FaultThresholds.of(design),
        "fine_steps": {channel: min(step, precision.largest) for channel, step in fine_steps(design).items()},
        "state_limits": [
            (k, (low[k] + high[k]) / 2, (high[k] - low[k]) / 2) for k in np.flatnonzero(high < precision.largest)
        ],
        "has_range": bool(span.course or span.limits),
    }


def _by_table(code: Code) -> dict[str, Any]:
    design = code.design
    gains = design.gains
    corrected = np.flatnonzero(gains.any(axis=(0, 1, 2, 3))).tolist()

    def of_cell(stage: int, cell: int) -> tuple[float, list[list[tuple[float, Array]]]]:
        tuning = design.tunings[cell]
        by_trigger = zip(1 / tuning.expected[stage], gains[stage, cell][..., corrected], strict=True)
        return tuning.decay, [list(zip(weights, rows, strict=True)) for weights, rows in by_trigger]

    return {
        "gains": [[of_cell(stage, cell) for cell in range(len(design.tunings))] for stage in range(2)],
        "corrected": len(corrected),
        "gained": [
            [code.add(state, f"by->gain[{k}] * error") for k, state in enumerate(corrected) if own[state]]
            for own in np.abs(gains).max((0, 1, 2))
        ],
    }


def _laid_out(code: Code) -> dict[str, Any]:
    design, timing = code.design, code.design.timing
    laid_out = [code.laid_out(each) for each in timing.stretches]
    if len(laid_out) * timing.trigger_count * len(design.augmented.sensors) <= _MOST_CORRECTIONS:
        laid_out = [[list(chain.from_iterable(parts))] for parts in laid_out]
    parts = []
    for number, variants in enumerate(zip(*laid_out, strict=True)):
        runs = []
        for stretch, lines in zip(timing.stretches, variants, strict=True):
            cell = [
                f"cell = {_cell_in(code, stretch)};",
                *["gains = all_gains + (f->table + cell);"] * design.by_table,
            ] * (not number)
            runs.append((stretch, [*cell, *pruned([*code.dead_times(stretch), *lines])]))
        grouped = [(list(run), lines) for lines, run in groupby(runs, lambda each: each[1])]
        parts.append(
            [
                {"told": design.survey.told(run[0][0].low, run[-1][0].high), "high": run[-1][0].high, "lines": lines}
                for run, lines in grouped
            ]
        )
    return {"parts": parts, "axis": timing.axis}


def _cell_in(code: Code, stretch: CommandInterval) -> str:
    low, high = (stretch.low, stretch.high) if code.design.by_table else code.design.timing.span
    own = [k for k, each in enumerate(code.design.tunings) if low <= each.cell.middle <= high]
    if len(own) == 1:
        return f"{own[0]}u"
    return _cell(code, own[0], len(own), low, high, ["share"])


def _cell(code: Code, first: int, count: int, low: float, high: float, shares: list[str]) -> str:
    """Spell the number of the cell, among some that are equally wide. The ends fall just within the outer ones."""
    per_share = (count - _JUST_SHORT) / (high - low)
    row = np.array([first + _JUST_SHORT / 2 - per_share * low, *[per_share / len(shares)] * len(shares)])
    return f"(uint32_t)({code.line(row, shares)})"


def _by_covariance(code: Code, stepping: dict[str, Any]) -> dict[str, Any]:
    design, spreading, covariance = code.design, code.design.spreading, CovarianceCode(code)
    sensors = [
        each | {"weigh": covariance.weigh(k), "distrust": 1 / spreading.trust[k]}
        for k, each in enumerate(stepping["sensors"])
    ]
    first = [(f"s->p_{i}_{j}", spreading.first[i, j]) for i, j in covariance.upper]
    states = design.coordinates.expand[: len(design.augmented.system.states), spreading.tracked]
    return {
        "sensors": sensors,
        "tracked": covariance.size,
        "started": stepping["started"] + [f"{name} = {code.spell.number(value)};" for name, value in first if value],
        "in_place": len(first) > _MOST_COPIED,
        "covariance_members": ["elapsed", *(f"p_{i}_{j}" for i, j in covariance.upper), *covariance.sums],
        "spread": covariance.spread,
        "correct": covariance.correct,
        "variance_sums": [covariance.variance(row) for row in states],
    }


def _event_loop(code: Code) -> dict[str, Any]:
    design, steps, timing = code.design, code.design.steps, code.design.timing
    shares = [f"share_{k}" for k in range(timing.commands)]
    terms = shares + ["pace", *(f"pace * {name}" for name in shares)] * timing.terms.period_moves
    placing = [f"const real length = {code.line(timing.terms.stretch, shares)};", "const real pace = 1 / length;"]
    for k, gate in enumerate(timing.gates):
        start, remark = code.line(gate.start, terms), f"/* {spelling.comment(' '.join(gate.high))} */"
        placing.append(f"const real width_{k} = {code.line(gate.width, terms)};")
        placing.append(
            f"pulses[{k}] = pulse_of({start}, width_{k}); {remark}"
            if timing.blended
            else f"gates |= place_gate(events, {k}, {start}, width_{k}); {remark}"
        )
    moving = [f"phases[{k}]" for k in range(timing.moving)]
    placing += [
        f"events[{k}] = ticks({code.line(timing.lines[k], terms + moving)}) | {k}u;"
        for k in range(timing.first_trigger, timing.count)
    ]
    if steps.kicks:
        dead = (f"dead_time_of(width_{k} * length, length)" for k in range(len(timing.gates)))
        placing.append(f"const real dead[] = {{{', '.join(dead)}}};")
    cell = _cell(code, 0, len(design.tunings), *timing.span, [shares[k] for k in timing.axis]) if timing.axis else "0"
    return {
        "edges": timing.first_trigger,
        "cell_gates": code.fields[len(code.fields) - design.coordinates.gates :],
        "on_an_edge": ON_AN_EDGE,
        "events": timing.count,
        "placing": pruned([*_commands(code)["shares"], *placing, f"f->cell = {cell};", "(void)length;"]),
        "swaps": list(sorting_network(timing.count)),
        "kick_numbers": steps.kick_numbers,
        "ending": code.marked(design.marks[1]),
    }
