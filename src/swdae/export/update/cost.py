"""Count what the worst period of an update takes, from its lines of C."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from swdae.export.update.coding.code import Code
from swdae.export.update.coding.covariance_code import CovarianceCode
from swdae.export.update.designing.design import masks_along
from swdae.export.update.designing.timing import Stretch

_PER_OPERATION, _PER_CALL, _PER_SAMPLE, _PER_LOOPED_EVENT = 1.35, 100, 12, 62
"""Instructions with GCC's -O2, fitted to the counts of the benchmark. They load factors, test and branch."""
_PER_CELL = 30
"""Operations that find the share of a segment for which a gate is on."""
_SAVED = 104
"""Bytes of the registers that a call saves on a Cortex-M4."""
_REGISTERS = 24
"""So many of the vector's members can stay in registers beside the rates."""


class Cost(NamedTuple):
    """`tables` and `stack` are in bytes."""

    operations: int
    instructions: int
    tables: int
    stack: int


def cost_of(code: Code) -> Cost:
    """Take each segment to pass through as many of the dearest modes as it may."""
    design, steps, timing = code.design, code.design.steps, code.design.survey.timing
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
    if design.by_table:
        stepping = max(_stepping(code, stretch, flows) for stretch in timing.stretches)
        per_trigger = readings + sensors * design.coordinates.order
        numbers = cells * (4 * states + 2 + 2 * timing.trigger_count * sensors * (1 + design.coordinates.order))
        stack = 0
    else:
        covariance = CovarianceCode(code)
        stepping = (
            timing.loads
            * (timing.count + 1)
            * (max(flows) * min(steps.passes, 2) + _PER_CELL * design.coordinates.gates)
        )
        weighing = sum(_operations([*covariance.weigh(k), *covariance.correct]) for k in range(sensors))
        per_trigger = readings + _operations(covariance.spread) + weighing
        numbers = 3 * cells * states
        members += len(covariance.upper) + len(covariance.sums)
        overhead += _PER_LOOPED_EVENT * (timing.count + 1)
        stack = 4 * (timing.count + 1 + len(timing.gates)) + width * covariance.size**2
    operations = stepping + 2 * len(timing.gates) * kick + timing.trigger_count * per_trigger
    instructions = int(round(_PER_OPERATION * operations + overhead, -1))
    stack += _SAVED + width * max(2 * members - _REGISTERS, 0)
    return Cost(operations, instructions, width * (numbers + 2 * states), stack)


def _stepping(code: Code, stretch: Stretch, flows: list[int]) -> int:
    steps, total = code.design.steps, 0
    for mask in np.array(masks_along(code.design.timing, stretch.first_gates, stretch.events))[stretch.is_stepped]:
        own = steps.entries[0, mask]
        following = [flows[max(each.crossed, each.entered)] for each in steps.steps[own].exits]
        total += 1 + flows[own] + max(following, default=0) * (steps.passes - 1)
    return total


def _operations(lines: Iterable[str]) -> int:
    """A product and a sum make one multiply-add."""
    return sum(max(len(re.findall(r" [*/]=? ", line)), len(re.findall(r" [+-]=? ", line))) for line in lines)
