"""Count what the worst period of an update takes, from its lines of C."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from swdae.export.precision import precision_named
from swdae.export.update.coding.code import Code
from swdae.export.update.coding.covariance_code import CovarianceCode
from swdae.export.update.coding.spelling import Speller
from swdae.export.update.designing.design import UpdateDesign, masks_along
from swdae.export.update.designing.timing import CommandInterval
from swdae.jobs.ranges.operating_range import CLOCK

_PER_OPERATION, _PER_CALL, _PER_SAMPLE, _PER_LOOPED_EVENT, _PER_COVARIANCE = 1.35, 110, 12, 62, 9
"""Instructions with GCC's -O2, fitted to the counts of the benchmark. They load factors, test and branch."""
_PER_CELL = 30
"""Operations that find the share of a segment for which a gate is on."""
_SAVED = 104
"""Bytes of the registers that a call saves on a Cortex-M4."""
_REGISTERS = 24
"""So many of the vector's members can stay in registers beside the rates."""


class Cost(NamedTuple):
    """`tables` and `stack` are in bytes, and the `load` is the share of a period's cycles."""

    operations: int
    instructions: int
    tables: int
    stack: int
    load: float


def cost_of(design: UpdateDesign, precision: str = "single") -> Cost:
    """Take each segment to pass through as many of the dearest modes as it may."""
    code, steps, timing = Code(design, Speller(precision_named(precision))), design.steps, design.timing
    states, cells, sensors = len(design.augmented.system.states), len(design.tunings), len(design.augmented.sensors)
    members, width = len(code.fields) + 1, np.dtype(code.spell.precision.real).itemsize
    flows = [_operations(code.flow(k)) * step.parts for k, step in enumerate(steps.steps)]
    kick = max((_operations(code.kick(k)) // 2 for k in range(len(steps.kicks))), default=0)
    readings = sum(
        4
        + max(
            _operations(lines)
            for _, lines in code.readings((step.sensors[k] for step in steps.steps), not design.by_table)
        )
        for k in range(sensors)
    )
    overhead = _PER_CALL + _PER_SAMPLE * timing.trigger_count * (sensors + len(design.augmented.measured_inputs))
    if design.is_laid_out:
        stepping = max(_stepping(code, stretch, flows) for stretch in timing.stretches)
    else:
        segments = timing.loads * (timing.count + 1)
        stepping = segments * (max(flows) * min(steps.passes, 2) + _PER_CELL * design.coordinates.gates)
        overhead += _PER_LOOPED_EVENT * segments
    if design.by_table:
        per_trigger = readings + sensors * design.coordinates.order
        numbers = cells * (4 * states + 2 + 2 * timing.trigger_count * sensors * (1 + design.coordinates.order))
        stack = 0
    else:
        covariance = CovarianceCode(code)
        weighing = sum(_operations([*covariance.weigh(k), *covariance.correct]) for k in range(sensors))
        per_trigger = readings + _operations(covariance.spread) + weighing
        numbers = 3 * cells * states
        members += len(covariance.upper) + len(covariance.sums)
        overhead += _PER_COVARIANCE * len(covariance.upper)
        stack = 4 * (timing.count + 1 + len(timing.gates)) + width * covariance.size**2
    operations = stepping + 2 * len(timing.gates) * kick + timing.trigger_count * per_trigger
    instructions = int(round(_PER_OPERATION * operations + overhead, -1))
    stack += _SAVED + width * max(2 * members - _REGISTERS, 0)
    return Cost(
        operations,
        instructions,
        width * (numbers + 2 * states),
        stack,
        instructions / (design.augmented.period * CLOCK),
    )


def _stepping(code: Code, stretch: CommandInterval, flows: list[int]) -> int:
    steps, total = code.design.steps, 0
    for mask in np.array(masks_along(code.design.timing, stretch.first_gates, stretch.events))[stretch.is_stepped]:
        own = steps.entries[0, mask]
        following = [flows[max(each.crossed, each.entered)] for each in steps.steps[own].exits]
        total += 1 + flows[own] + max(following, default=0) * min(steps.passes - 1, 1)
    return total


def _operations(lines: Iterable[str]) -> int:
    """A product and a sum make one multiply-add."""
    return sum(max(len(re.findall(r" [*/]=? ", line)), len(re.findall(r" [+-]=? ", line))) for line in lines)
