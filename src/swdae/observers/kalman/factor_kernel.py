"""What the filter does to the factor U of its covariance UᵀU."""

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import copy, triangularise
from swdae.flow.arithmetic.lanes import (
    add,
    choose,
    entry,
    fma,
    load,
    root,
    splat,
    step_factor,
    step_factor8,
    store,
    store_some,
    times,
)
from swdae.flow.compiling.compiled import inlined, routine, spliced
from swdae.flow.layout import LANES

_NEARLY_SUBNORMAL = 1e-130
"""The square of a smaller entry is near the subnormal floats, where arithmetic is slow."""


@spliced
def diffuse_quickly(out: Array, factor: Array, flow: Array, noise: Array) -> bool:
    """Find U after a flow and its noise, if the states are few enough to stay in registers. Say whether it did."""
    n, narrow = noise.shape
    if narrow == LANES:
        return step_factor(out, factor, flow, noise, n)
    return narrow == 2 * LANES and step_factor8(out, factor, flow, noise, n)


@routine
def diffuse(factor: Array, moved: Array, noise: Array, stack: Array, record: Array) -> None:
    """Find U with UᵀU = movedᵀ moved + noiseᵀ noise. A `record` with rows gets the map from the new ξ to the old."""
    n, narrow = noise.shape
    width = narrow
    for i in range(n):
        copy(stack[i], moved[i], narrow)
        copy(stack[n + i], noise[i], narrow)
    if len(record):  # an identity beside `moved` undergoes the same reflections
        width = 2 * narrow
    for i in range(len(record)):
        for j in range(0, narrow, LANES):
            unit = choose(i - j, splat(0.0), choose(i - j + 1, splat(1.0 * (i < n)), splat(0.0)))
            store(stack, (i, narrow + j), unit)
    triangularise(stack, 2 * n, n, width, n)
    for i in range(n):
        copy(factor[i], stack[i], narrow)
    for i in range(len(record)):
        copy(record[i], stack[i, narrow:], narrow)


@inlined
def potter_update(mean: Array, factor: Array, slope: Array, gain: float, shrink: float) -> None:
    """With spread = slope @ factor: mean += gain × spread, and factor −= shrink × slopeᵀ spread."""
    narrow = len(factor)
    for j in range(0, narrow, LANES):
        a = b = splat(0.0)
        for i in range(0, narrow, 2):
            a = fma(splat(entry(slope, i)), load(factor, (i, j)), a)
            b = fma(splat(entry(slope, i + 1)), load(factor, (i + 1, j)), b)
        spread = add(a, b)
        store(mean, j, fma(splat(gain), spread, load(mean, j)))
        spread = times(splat(-shrink), spread)
        for i in range(0, narrow, 2):
            store(factor, (i, j), fma(splat(entry(slope, i)), spread, load(factor, (i, j))))
            store(factor, (i + 1, j), fma(splat(entry(slope, i + 1)), spread, load(factor, (i + 1, j))))


@inlined
def write_lengths(out: Array, row: int, factor: Array) -> None:
    """Store the deviation of each column of ξ @ factor."""
    for j in range(0, out.shape[1], LANES):
        a = b = splat(0.0)
        for i in range(0, len(factor), 2):
            a = fma(load(factor, (i, j)), load(factor, (i, j)), a)
            b = fma(load(factor, (i + 1, j)), load(factor, (i + 1, j)), b)
        store_some(out, (row, j), root(add(a, b)), out.shape[1] - j)


@routine
def write_covariance(out: Array, factor: Array) -> None:
    """Store the covariance of ξ @ factor."""
    for j in range(len(out)):
        for k in range(len(out)):
            out[j, k] = 0.0
            for i in range(len(factor)):
                out[j, k] += factor[i, j] * factor[i, k]


@inlined
def flush(factor: Array) -> None:
    """Zero what has decayed far enough to turn subnormal soon, where arithmetic is slow."""
    for i in range(len(factor)):
        for j in range(len(factor)):
            if abs(factor[i, j]) < _NEARLY_SUBNORMAL:
                factor[i, j] = 0.0
