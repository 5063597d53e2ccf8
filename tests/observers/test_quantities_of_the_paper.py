import warnings

import numpy as np
import pytest
import scipy

import swdae
from swdae.examples import paper

TIME = np.linspace(0, 12, 1201)


def test_the_projectors_and_observability_matrices_of_the_second_example():
    dump = paper.example_2()[0].modes["dump"]
    assert dump.Pi_diff @ dump.E == pytest.approx(dump.projector)
    assert dump.Pi_diff @ dump.A == pytest.approx(dump.A_diff)
    assert dump.Pi_imp @ dump.E == pytest.approx(dump.E_imp)
    assert dump.O_diff == pytest.approx(np.zeros((4, 4)))
    assert dump.O_imp == pytest.approx(np.array([[1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]))
    assert swdae.Mode(A=[[0, 1], [-2, -3]], C=[[1, 1]]).O_diff == pytest.approx(np.array([[1, 1], [-2, -2]]))


def test_the_corrections_are_the_combined_local_estimates():
    system, switching = paper.example_1()
    run = swdae.simulate(system, switching, TIME, initial_state=[1, 0.5, -1])
    found = swdae.estimate(
        system, switching, TIME, run.outputs, observer=swdae.IntervalObserver(3, swdae.Luenberger(gain=1.0))
    )
    report = swdae.analyze_interval(system, switching)
    # The error in x1 is −1, and a gain of 1 finds 1 − 1/e of it in a second.
    assert report.segments[0].observable @ found.local_estimates[0][0] == pytest.approx([np.exp(-1) - 1, 0, 0])
    for xi, local in zip(found.xi, found.local_estimates, strict=True):
        assert xi == pytest.approx(report.transition @ report.combination @ np.concatenate(local), abs=1e-9)


def test_the_estimates_impulses_converge_to_the_true_ones():
    system, switching = paper.example_2()
    time = np.linspace(0, 40, 401)
    run = swdae.simulate(system, switching, time, initial_state=[1, 1, 2, -1])
    found = swdae.estimate(
        system, switching, time, run.outputs, impulses=run.impulses, observer=swdae.IntervalObserver(2)
    )
    assert found.impulses.weights[1, 0, 0] == 0
    assert found.impulses.weights[39, 0, 0] == pytest.approx(-2, abs=1e-4)
    assert found.events.impulses[39, 0] == pytest.approx([0, -2, 0, 0], abs=1e-4)


def test_windows_of_uneven_length_take_turns():
    system, switching = paper.example_1()
    run = swdae.simulate(system, switching, TIME, initial_state=[1, 0.5, -1])
    observer = swdae.IntervalObserver(window=[3, 4], local=swdae.LeastSquares())
    assert swdae.estimate(system, switching, TIME, run.outputs, observer=observer).corrections == pytest.approx(
        [3, 7, 10]
    )
    assert swdae.accuracy_budget(system, switching, window=[3, 6]).windows == ((0, 3), (3, 9))


def test_a_local_estimator_of_ones_own():
    def half(time, mismatch, spaces):
        rows = np.vstack([spaces.R @ scipy.linalg.expm(spaces.S * each) for each in time])
        return np.linalg.lstsq(rows, mismatch.ravel())[0] / 2

    system = swdae.Mode(A=[[0, 30], [-0.03, 0]], C=[[2, 0]])
    switching, observer = (
        swdae.Switching([0], [1], periodic=True),
        swdae.IntervalObserver(1, swdae.OwnEstimator(half, 0.5)),
    )
    run = swdae.simulate(system, switching, TIME, initial_state=[1, 0.1])
    found = swdae.estimate(system, switching, TIME, run.outputs, observer=observer)
    assert found.states[350] == pytest.approx(run.states[350] * 7 / 8)
    assert observer.certify(system, switching).accuracy == 0.5


def test_missing_impulses_are_asked_for():
    system, switching = paper.example_2()
    with pytest.warns(swdae.SwdaeWarning) as issued:
        swdae.estimate(system, switching, TIME, np.zeros(len(TIME)), observer=swdae.IntervalObserver(2))
    assert "Pass them as impulses=" in str(issued[0].message)


@pytest.mark.parametrize("kind", [swdae.KalmanFilter, swdae.KalmanSmoother])
def test_full_covariances_match_the_joint_normal_law(kind):
    P, Q, R = np.array([[4, 1.5], [1.5, 1]]), np.array([[0.3, -0.2], [-0.2, 0.2]]), np.array([[0.5, 0.3], [0.3, 0.4]])
    C, time, y = np.array([[1, 2], [0, 1]]), np.arange(4.0), np.random.default_rng(0).normal(size=(4, 2))
    observer = kind(initial_covariance=P, process_covariance=Q, measurement_covariance=R, covariances=True)
    with warnings.catch_warnings(action="ignore"):
        found = swdae.estimate(swdae.Mode(A=np.zeros((2, 2)), C=C), None, time, y, observer=observer)
    prior, sensing = np.kron(np.ones((4, 4)), P) + np.kron(np.minimum.outer(time, time), Q), np.kron(np.eye(4), C)
    of_outputs = sensing @ prior @ sensing.T + np.kron(np.eye(4), R)
    gain = prior @ sensing.T @ np.linalg.inv(of_outputs)
    for row in range(4) if kind is swdae.KalmanSmoother else [3]:
        own = slice(2 * row, 2 * row + 2)
        assert found.states[row] == pytest.approx(gain[own] @ y.ravel())
        assert found.outputs[row] == pytest.approx(C @ gain[own] @ y.ravel())
        assert found.covariances[row] == pytest.approx((prior - gain @ sensing @ prior)[own, own])
    assert found.log_likelihood == pytest.approx(scipy.stats.multivariate_normal(cov=of_outputs).logpdf(y.ravel()))
