"""The arithmetic on four or eight numbers at once that kernels are written in.

The matrices here are small and their sizes are known only at run time, where a compiler's own vectoriser loses more on
set-up than it gains. So rows are padded to a multiple of four, and the lanes are spelled out. `vector_lanes` maps them
to the processor's vectors. If that does not work with the installed Numba, the slower `plain_lanes` takes its place.
"""

import math
import operator
from types import ModuleType

import numpy as np

from swdae._arrays import Array
from swdae.flow.compiling.compiled import kernel
from swdae.flow.layout import LANES as LANES


def padded(size: int) -> int:
    """Round up to whole lanes."""
    return max(LANES, -(-size // LANES) * LANES)


def aligned(*shape: int) -> Array:
    """Give zeros that start on a cache line, so that no group of four straddles two."""
    spare = np.zeros(math.prod(shape) + 7)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + len(spare) - 7].reshape(shape)


def grown(array: np.ndarray, shape: tuple[int, ...], fill: int = 0) -> np.ndarray:
    """Give an array whose leading axes are at least `shape`, keeping the entries. The first axis grows by doubling."""
    if all(map(operator.le, shape, array.shape)):
        return array
    sizes = [*map(max, shape, array.shape), *array.shape[len(shape) :]]
    if shape[0] > len(array):
        sizes[0] = max(shape[0], 2 * len(array))
    if array.dtype == float:
        larger = aligned(*sizes)
    else:
        larger = np.full(sizes, fill, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


def _implementation() -> ModuleType:
    try:
        from swdae.flow.arithmetic import vector_lanes

        kernel(vector_lanes.try_vectors)(np.ones((1, 2 * LANES)))
    except Exception:  # a change inside Numba can show as an error of any kind
        from swdae.flow.arithmetic import plain_lanes

        return plain_lanes
    return vector_lanes


_chosen = _implementation()
entry, load, load8, splat, splat8 = _chosen.entry, _chosen.load, _chosen.load8, _chosen.splat, _chosen.splat8
store, store_some, choose, pick = _chosen.store, _chosen.store_some, _chosen.choose, _chosen.pick
add, times, fma, root = _chosen.add, _chosen.times, _chosen.fma, _chosen.root
total, totals, bits = _chosen.total, _chosen.totals, _chosen.bits
step_factor, step_factor8 = _chosen.step_factor, _chosen.step_factor8
