"""The smoother's backward pass.

It carries the mean μ and a factor B of the covariance that the filter's ξ has given all the data. Undoing the filter's
changes to ξ takes no inverse, so singular jumps and stiff decay do no harm.
"""

import math

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import add_scaled, apply, copy, dot, multiply, project, triangularise
from swdae.flow.compiling.compiled import kernel, spliced
from swdae.flow.exponentials import MOST_WORK
from swdae.observers.kalman.factor_kernel import write_lengths
from swdae.observers.kalman.layout import DIFFUSED, MEASURED, Results, Tape


@kernel
def rewind(tape: Tape, mean: Array, factor: Array, work: Array, out: Results) -> None:
    """Take steps off the tape and undo them, which smooths the filtered rows. Call again until the tape is empty.

    `work` has 2 narrow + 1 rows.
    """
    n, narrow = out.states.shape[1], len(factor)
    spare = work[2 * narrow]
    length = tape.head.length
    left = max(0, length - 1 - MOST_WORK // (4 * narrow**3))
    tape.head.length = left
    for place in range(length - 1, left - 1, -1):
        step, data = tape.steps[place], tape.data[place]
        if step.kind == MEASURED:
            _undo_correction(mean, factor, spare, data[0], step.gain, step.shrink, n)
        elif step.kind == DIFFUSED:
            _undo_diffusion(mean, factor, work, spare, data, n)
        else:
            _smooth_row(mean, factor, work, spare, data, out, step.row)


@spliced
def _undo_correction(
    mean: Array, factor: Array, spare: Array, slope: Array, gain: float, shrink: float, n: int
) -> None:
    narrow = len(factor)
    add_scaled(mean, gain - shrink * dot(mean, slope, narrow), slope, narrow)
    project(spare, factor, slope, n)
    for i in range(n):
        add_scaled(factor[i], -shrink * spare[i], slope, narrow)


@spliced
def _undo_diffusion(mean: Array, factor: Array, work: Array, spare: Array, data: Array, n: int) -> None:
    """The first n rows of `data` map the new ξ to the old. The next n are the part of the old that it leaves open."""
    narrow = len(factor)
    apply(spare, mean, data, n, narrow)
    copy(mean, spare, narrow)
    multiply(work, factor, data, narrow, n, narrow)
    for i in range(n):
        copy(work[n + i], data[n + i], narrow)
    triangularise(work, 2 * n, n, narrow, 2 * n)
    for i in range(n):
        copy(factor[i], work[i], narrow)


@spliced
def _smooth_row(mean: Array, factor: Array, work: Array, spare: Array, data: Array, out: Results, row: int) -> None:
    """`data` holds the map from ξ to the states, then each output's slope."""
    n, narrow = out.states.shape[1], len(factor)
    apply(spare, mean, data, n, narrow)
    for k in range(n):
        out.states[row, k] += spare[k]
    multiply(work, factor, data, narrow, n, narrow)
    write_lengths(out.std, row, work[:narrow])
    for c in range(out.outputs.shape[1]):
        out.outputs[row, c] += dot(mean, data[narrow + c], narrow)
        project(spare, factor, data[narrow + c], n)
        out.output_std[row, c] = math.sqrt(dot(spare, spare, narrow))
        if math.isnan(out.outputs[row, c]):
            out.output_std[row, c] = math.nan
