"""The plain lanes, which stand in when the vector lanes do not compile, give the same numbers."""

import numba
import numpy as np
import pytest

from swdae.flow.arithmetic import plain_lanes, vector_lanes


def every_operation(lanes):
    @numba.njit
    def run(table, out):
        a, b = lanes.load(table, (0, 0)), lanes.load(table[1], 4)
        wide = lanes.load8(table, (0, 0))
        lanes.store(out, (0, 0), lanes.fma(wide, lanes.splat8(3.0), lanes.load8(table, (1, 0))))
        lanes.store(out, (1, 0), lanes.root(lanes.add(a, b)))
        lanes.store(out, (1, 4), lanes.choose(1, a, b))
        lanes.store(out, (2, 0), lanes.totals(a, b, lanes.times(a, b), lanes.splat(2.0)))
        lanes.store_some(out, (2, 4), a, 3)
        return lanes.total(b), lanes.pick(b, 2), lanes.entry(table[1], 1), lanes.bits(-2.0)

    return run


@pytest.mark.parametrize("lanes", [vector_lanes, plain_lanes], ids=["vector", "plain"])
def test_lanes_agree_with_numpy(lanes):
    table, out = np.arange(1.0, 17).reshape(2, 8), np.zeros((3, 8))
    a, b = table[0, :4], table[1, 4:]
    assert every_operation(lanes)(table, out) == (b.sum(), b[2], table[1, 1], 0xC000_0000_0000_0000)
    assert out[0].tolist() == (3 * table[0] + table[1]).tolist()
    assert out[1].tolist() == [*np.sqrt(a + b), a[0], *b[1:]]
    assert out[2].tolist() == [a.sum(), b.sum(), a @ b, 8, *a[:3], 0]
