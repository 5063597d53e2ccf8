"""The smoother's backward pass.

It carries the mean μ and a factor B of the covariance that the filter's ξ has given all the data. Undoing the filter's
changes to ξ takes no inverse, so singular jumps and stiff decay do no harm.
"""

import math

from swdae._arrays import Array
from swdae.flow.compiled import kernel
from swdae.flow.dense import add_scaled, apply, copy, dot, multiply, project, triangularise
from swdae.flow.exponentials import MOST_WORK
from swdae.observers.kalman.filter_kernel import DIFFUSED, LENGTH, MEASURED, Tape, write_lengths


@kernel
def rewind(
    tape: Tape, mean: Array, factor: Array, work: Array, states: Array, outputs: Array, std: Array, output_std: Array
) -> None:
    """Take steps off the tape and undo them, which smooths the filtered rows. Call again until the tape is empty.

    `work` has 2 narrow + 1 rows.
    """
    n, p, narrow = states.shape[1], outputs.shape[1], len(factor)
    spare = work[2 * narrow]
    length = tape.marks[LENGTH]
    left = max(0, length - 1 - MOST_WORK // (4 * narrow**3))
    tape.marks[LENGTH] = left
    for place in range(length - 1, left - 1, -1):
        kind, row, data = tape.steps[place, 0], tape.steps[place, 1], tape.data[place]
        if kind == MEASURED:
            gain, shrink = data[1, 0], data[1, 1]
            add_scaled(mean, gain - shrink * dot(mean, data[0], narrow), data[0], narrow)
            project(spare, factor, data[0], n)
            for i in range(n):
                add_scaled(factor[i], -shrink * spare[i], data[0], narrow)
        elif kind == DIFFUSED:
            apply(spare, mean, data, n, narrow)
            copy(mean, spare, narrow)
            multiply(work, factor, data, narrow, n, narrow)
            for i in range(n):
                copy(work[n + i], data[n + i], narrow)
            triangularise(work, 2 * n, n, narrow, 2 * n)
            for i in range(n):
                copy(factor[i], work[i], narrow)
        else:
            apply(spare, mean, data, n, narrow)
            for k in range(n):
                states[row, k] += spare[k]
            multiply(work, factor, data, narrow, n, narrow)
            write_lengths(std, row, work[:narrow])
            for c in range(p):
                outputs[row, c] += dot(mean, data[narrow + c], narrow)
                project(spare, factor, data[narrow + c], n)
                output_std[row, c] = math.nan if math.isnan(outputs[row, c]) else math.sqrt(dot(spare, spare, narrow))
