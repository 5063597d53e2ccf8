"""The filter with process noise against the textbook recursion in 80 digits, at every size that has its own code."""

from decimal import Context, Decimal, localcontext
from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import swdae

STEP, SAMPLES = 1 / 16, 60
DIGITS = Context(prec=80)


def chain_filter(sensor, values, prior, process):
    """Filter a chain of integrators, whose flow and noise are polynomials in the step. The sensor's noise is one."""
    n, step = len(sensor), Decimal(STEP)
    flow, added = np.full((2, n, n), Decimal(0))
    for i in range(n):
        for j in range(i, n):
            flow[i, j] = step ** (j - i) / factorial(j - i)
    for i, j, source in np.ndindex(n, n, n):
        if source >= max(i, j):
            added[i, j] += Decimal(process) ** 2 * flow[i, source] * flow[j, source] * step / (2 * source - i - j + 1)
    sensor = np.array([Decimal(weight) for weight in sensor])
    mean, covariance, rows = np.full(n, Decimal(0)), np.diag([Decimal(prior) ** 2] * n), []
    for value in values:
        spread = covariance @ sensor
        gain = spread / (sensor @ spread + 1)
        mean = mean + gain * (Decimal(value) - sensor @ mean)
        covariance = covariance - np.outer(gain, spread)
        rows.append([mean, np.sqrt(np.diag(covariance))])
        mean, covariance = flow @ mean, flow @ covariance @ flow.T + added
    return np.array(rows, dtype=float).transpose(1, 0, 2)


@pytest.mark.filterwarnings("ignore:The measurements say little")
@pytest.mark.parametrize("n", range(1, 10))
@pytest.mark.parametrize(("prior", "process"), [(1.0, 1.0), (30.0, 1e-4), (1e5, 1.0), (1e5, 1e-4)])
def test_a_chain_of_integrators(n, prior, process):
    random = np.random.default_rng(n)
    sensor, values = random.uniform(0.5, 1.5, n), random.normal(size=SAMPLES)
    with localcontext(DIGITS):
        mean, std = chain_filter(sensor, values, prior, process)
    mode, observer = swdae.Mode(A=np.eye(n, k=1), C=sensor), swdae.KalmanFilter(1.0, prior, process)
    found = swdae.estimate(mode, None, np.arange(SAMPLES) * STEP, values, observer=observer)
    assert_allclose(found.std, std, rtol=1e-9)
    assert_allclose((found.states - mean) / std, 0, atol=1e-9)


@pytest.mark.parametrize("n", [2, 4, 7])
def test_states_that_a_constraint_makes_equal(n):
    """All follow the first, so the covariance has rank one, and the scalar filter gives every column."""
    constraints = np.eye(n)
    constraints[:, 0] -= 1
    tied = swdae.Mode(E=np.diag(np.eye(n)[0]), A=constraints, C=np.eye(n)[-1])
    values = np.random.default_rng(n).normal(size=SAMPLES)
    with localcontext(DIGITS):
        mean, std = chain_filter([1.0], values, 10.0, 1.0)
    found = swdae.estimate(tied, None, np.arange(SAMPLES) * STEP, values, observer=swdae.KalmanFilter(1.0, 10.0, 1.0))
    assert_allclose(found.std, np.tile(std, n), rtol=1e-12)
    assert_allclose(found.states, np.tile(mean, n), atol=1e-12)


@pytest.mark.parametrize("n", [2, 6])
def test_undriven_states_that_decay_through_underflow(n):
    """They are not measured and come first, so their vanishing columns are taken before the one that matters."""
    last = np.eye(n)[-1]
    mode = swdae.Mode(A=np.diag(150 * (last - 1)), C=last)
    values = np.random.default_rng(n).normal(size=SAMPLES)
    with localcontext(DIGITS):
        mean, std = chain_filter([1.0], values, 10.0, 1.0)
    times = np.arange(SAMPLES) * STEP
    found = swdae.estimate(mode, None, times, values, observer=swdae.KalmanFilter(1.0, 10.0, last))
    assert_allclose(found.std[:, -1:], std, rtol=1e-12)
    assert_allclose(found.states[:, -1:], mean, atol=1e-12)
    assert_allclose(found.std[:, 0], 10 * np.exp(-150 * times), rtol=1e-9, atol=1e-140)
