"""The step of a covariance's factor, against exact arithmetic."""

from fractions import Fraction

import numba
import numpy as np
import pytest

from swdae.flow.arithmetic.vector_factor import step_factor, step_factor8


@numba.njit
def step(out, factor, flow, noise, count):
    if len(out) == 4:
        return step_factor(out, factor, flow, noise, count)
    return step_factor8(out, factor, flow, noise, count)


@pytest.mark.parametrize("count", [1, 3, 4, 6, 8])
@pytest.mark.parametrize("tightness", [1, 1e-2, 1e-5, 1e-9])
def test_a_well_known_difference_of_states_keeps_its_variance(count, tightness):
    random, width = np.random.default_rng(count), 4 if count <= 4 else 8
    out, factor, flow, noise = np.zeros((4, width, width))
    factor[:count, :count] = random.normal(size=(count, 1)) + tightness * random.normal(size=(count, count))
    flow[:count, :count] = np.eye(count)
    noise[:count, :count] = tightness * np.triu(random.normal(size=(count, count)))
    step(out, factor, flow, noise, count)
    exactly = np.vectorize(Fraction)
    for direction in (np.eye(width, dtype=int)[0], np.eye(width, dtype=int)[0] - np.eye(width, dtype=int)[count - 1]):
        found, expected = (
            float(np.sum((exactly(rows) @ direction) ** 2)) for rows in (out, np.vstack([factor, noise]))
        )
        assert found == pytest.approx(expected, rel=max(1e-11, 1e-14 / tightness), abs=0)
