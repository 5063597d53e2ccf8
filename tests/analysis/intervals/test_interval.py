import warnings

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from support import assemble, error, exact_cases, example_1, example_2, random_system, seeds, system_of

import swdae


def projection(columns):
    return columns @ np.linalg.pinv(columns)


def test_example_1():
    report = swdae.analyze_interval(*example_1())
    assert error(projection(report.unobservable), np.diag([0, 0, 1])) < 1e-12
    assert (report.contraction, report.overshoot, report.error_gain) == pytest.approx((0.367879, 1, 2.977264), abs=1e-6)
    assert swdae.accuracy_budget(*example_1()).accuracy == pytest.approx(0.212316, abs=1e-6)


def test_example_2():
    report = swdae.analyze_interval(*example_2())
    assert error(projection(report.unobservable), projection(scipy.linalg.null_space([[1, 0, 1, 0]]))) < 1e-12
    assert (report.contraction, report.error_gain) == pytest.approx((0.939017, 0.934785), abs=1e-6)
    assert swdae.accuracy_budget(*example_2()).accuracy == pytest.approx(0.065238, abs=1e-6)
    assert error(np.abs(report.segments[1].impulsive.T), [[1, 0, 0, 0]]) < 1e-12


@pytest.mark.parametrize(("first", "last", "alpha"), [(1, 3, 1.659112), (1, 4, 0.049787), (0, 4, 0.018316)])
def test_example_2_depends_on_the_window(first, last, alpha):
    assert swdae.analyze_interval(*example_2(), first=first, last=last).contraction == pytest.approx(alpha, abs=1e-6)


@pytest.mark.parametrize("case", exact_cases("intervals"))
@pytest.mark.parametrize("factor", [1, np.pi])
def test_reference_intervals(case, factor):
    """Multiplying the equations by π changes nothing, but takes the floating-point route."""
    modes = {name: {k: np.multiply(M, factor) for k, M in mode.items()} for name, mode in case["modes"].items()}
    system = system_of({"modes": modes})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        report = swdae.analyze_interval(system, swdae.Switching(case["sequence"], case["durations"]))
    if caught:  # Rounding moves the infinite eigenvalues of a high index as far in as the stiff pole.
        assert (factor, case["family"], caught[0].category) == (np.pi, "stiff", swdae.SwdaeWarning)
        return
    expected = np.reshape(case["unobservable"], (len(system.states), -1))
    assert error(report.unobservable @ report.unobservable.T, expected @ expected.T) < 1e-5
    assert error(report.transition, case["transition"]) < 1e-5
    assert error(report.contraction, case["contraction"]) < 1e-5


@given(seeds)
def test_unobservable_subspace_is_the_kernel_of_the_papers_matrices(seed):
    built, durations, _ = random_system(seed)
    n = len(built[0].A)
    rows, carried = [], np.eye(n)
    for mode, duration in zip(built, durations, strict=True):
        for k in range(n):
            rows.append(mode.C @ mode.projector @ np.linalg.matrix_power(mode.A_diff, k) @ carried)
            rows.append(mode.C @ np.linalg.matrix_power(mode.E_imp, k + 1) @ carried)
        carried = mode.flow(duration) @ carried
    _, values, right = np.linalg.svd(np.vstack(rows))
    hidden = right[values < 1e-9].T
    report = swdae.analyze_interval(*assemble(built, durations))
    assert error(projection(report.unobservable), hidden @ hidden.T) < 1e-7
    assert report.contraction == pytest.approx(np.linalg.norm(carried @ hidden @ hidden.T, 2), abs=1e-7)


def test_overshoot_between_switches():
    """A hidden ellipse with axes 1 and 5 is largest a quarter turn in, and the weight makes it a circle."""
    mode, turn = swdae.Mode(A=[[0, 5], [-0.2, 0]]), swdae.Switching([0], [np.pi])
    assert swdae.analyze_interval(mode, turn).overshoot == pytest.approx(5)
    assert swdae.analyze_interval(mode, turn, weight=[1, 5]).overshoot == pytest.approx(1)


def test_budget_gains_meet_the_budget():
    system, switching = example_1()
    budget = swdae.accuracy_budget(system, switching, rate=0.5)
    assert budget.accuracy == pytest.approx((0.5 - 0.367879) / 2.977264, abs=1e-6)
    assert np.exp(-budget.gains["a"][0, 0]) < budget.accuracy
    certificate = swdae.IntervalObserver(local=swdae.Luenberger(budget.gains)).certify(system, switching)
    assert certificate.certified
    assert np.linalg.norm(certificate.error_map, 2) <= 0.5
    with pytest.raises(swdae.SwdaeError, match="α = 0.367879"):
        swdae.accuracy_budget(system, switching, rate=0.3)
