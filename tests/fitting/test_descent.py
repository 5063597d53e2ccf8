"""The search for the least sum of squares, on problems whose minimum is known."""

import numpy as np
import pytest

from swdae.fitting.solving.descent import Point, descend


def solved(residuals, jacobian, first):
    first = np.array(first, float)
    return descend(residuals, lambda point: jacobian(point.place), Point(first, residuals(first)), lambda _: 1e-12)[0]


def test_a_linear_problem_is_solved_however_far_off_its_minimum_lies():
    matrix, target = np.random.default_rng(0).normal(size=(20, 4)), 300 * np.random.default_rng(1).normal(size=20)
    best = solved(lambda x: matrix @ x - target, lambda _: matrix, np.zeros(4))
    assert best.place == pytest.approx(np.linalg.lstsq(matrix, target)[0])


@pytest.mark.parametrize("narrowness", [10, 1e4])
def test_a_curved_valley_is_followed_to_its_end(narrowness):
    """Rosenbrock's. A search that keeps straight needs hundreds of steps for the narrow one."""
    best = solved(
        lambda x: np.array([narrowness * (x[1] - x[0] ** 2), 1 - x[0]]),
        lambda x: np.array([[-2 * narrowness * x[0], narrowness], [-1, 0]]),
        [0, 0],
    )
    assert best.place == pytest.approx([1, 1])


def test_points_with_no_residuals_are_avoided():
    best = solved(lambda x: np.log(x / 0.2) if x[0] > 0 else np.array([np.inf]), lambda x: np.diag(1 / x), [1])
    assert best.place == pytest.approx([0.2])
