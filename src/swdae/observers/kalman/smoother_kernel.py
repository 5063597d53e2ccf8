"""The smoother's backward pass.

It carries the mean μ and a factor B of the covariance that the filter's ξ has given all the data. Undoing the filter's
changes to ξ takes no inverse, so singular jumps and stiff decay do no harm.
"""

import math

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import add_scaled, apply, clear, copy, dot, multiply, project, triangularise
from swdae.flow.compiling.compiled import kernel, routine, spliced
from swdae.flow.exponentials import MOST_WORK
from swdae.observers.kalman.factor_kernel import write_covariance, write_lengths
from swdae.observers.kalman.layout import DIFFUSED, MEASURED, FilterResults, Sensitivities, Tape


@kernel
def rewind(
    tape: Tape, mean: Array, factor: Array, work: Array, out: FilterResults, lanes: Array, carried: Sensitivities | None
) -> None:
    """Take steps off the tape and undo them, which smooths the filtered rows. Call again until the tape is empty.

    `work` has 2 narrow + 1 rows. ``lanes[0]`` holds the sensitivities of the mean, and ``lanes[1]`` is scratch.
    """
    n, narrow = out.states.shape[1], len(factor)
    spare = work[2 * narrow]
    length = tape.head.length
    left = max(0, length - 1 - MOST_WORK // (4 * narrow**3))
    tape.head.length = left
    for place in range(length - 1, left - 1, -1):
        step, data = tape.steps[place], tape.data[place]
        if carried is not None and lanes.shape[2]:
            _undo_sensitivities(lanes[0], lanes[1], tape, place, carried.taped[place], carried.signals)
        if step.kind == MEASURED:
            _undo_correction(mean, factor, spare, data[0], step.gain, step.shrink, n)
        elif step.kind == DIFFUSED:
            _undo_diffusion(mean, factor, work, spare, data, n)
        else:
            _smooth_row(mean, factor, work, spare, data, out, step.row)


@routine
def _undo_sensitivities(mean: Array, spare: Array, tape: Tape, place: int, gain: Array, signals: Array) -> None:
    """Do to the mean's sensitivities what the step does to the mean, which it is linear in."""
    step, data, (n, width) = tape.steps[place], tape.data[place], mean.shape
    if step.kind == MEASURED:
        copy(spare[0], gain, width)
        for i in range(n):
            add_scaled(spare[0], -step.shrink * data[0, i], mean[i], width)
        for i in range(n):
            add_scaled(mean[i], data[0, i], spare[0], width)
    elif step.kind == DIFFUSED:
        for k in range(n):
            copy(spare[k], mean[k], width)
            clear(mean[k], width)
        for k in range(n):
            for i in range(n):
                add_scaled(mean[k], data[i, k], spare[i], width)
    else:
        out, narrow = signals[step.row % len(signals)], data.shape[1]
        for k in range(len(out)):
            for i in range(n):
                add_scaled(out[k], data[i, k] if k < n else data[narrow + k - n, i], mean[i], width)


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
def _smooth_row(
    mean: Array, factor: Array, work: Array, spare: Array, data: Array, out: FilterResults, row: int
) -> None:
    """`data` holds the map from ξ to the states, then each output's slope."""
    n, narrow = out.states.shape[1], len(factor)
    apply(spare, mean, data, n, narrow)
    for k in range(n):
        out.states[row, k] += spare[k]
    multiply(work, factor, data, narrow, n, narrow)
    write_lengths(out.std, row, work[:narrow])
    if len(out.covariances):
        write_covariance(out.covariances[row], work[:narrow])
    for c in range(out.outputs.shape[1]):
        out.outputs[row, c] += dot(mean, data[narrow + c], narrow)
        project(spare, factor, data[narrow + c], n)
        out.output_std[row, c] = math.sqrt(dot(spare, spare, narrow))
        if math.isnan(out.outputs[row, c]):
            out.output_std[row, c] = math.nan
