import numpy as np
import pytest

import swdae

HOLD = swdae.Mode(A=[[0]], C=[[0]])


def test_a_state_that_the_lead_in_erases_is_detectable():
    system = swdae.SwitchedSystem({"zero": swdae.Mode(E=[[0]], A=[[1]], C=[[0]]), "hold": HOLD})
    verdict = swdae.detectability(system, swdae.Switching(["hold"], [1], periodic=True, lead_in=(["zero"], [1])))
    assert (bool(verdict), verdict.determinable, verdict.observable, verdict.practical) == (True, True, False, False)
    assert not swdae.detectability(HOLD)


@pytest.mark.parametrize(("rate", "detectable"), [(-1, True), (0, False)])
def test_what_the_lead_in_leaves_must_decay(rate, detectable):
    erase = swdae.Mode(E=np.diag([0, 1]), A=np.diag([1, 0]), C=[[0, 0]])
    system = swdae.SwitchedSystem([erase, swdae.Mode(A=np.diag([0, rate]), C=[[0, 0]])])
    verdict = swdae.detectability(system, swdae.Switching([1], [1], periodic=True, lead_in=([0], [1])))
    assert (verdict.detectable, verdict.determinable, verdict.decay_rate) == (detectable, False, pytest.approx(-rate))


def test_a_window_lasts_as_many_periods_as_it_takes_to_contract():
    A = [[-0.1, 10, 0], [0, -0.1, 1], [0, 0, 0]]
    system = swdae.SwitchedSystem([swdae.Mode(A=A, C=[[0, 0, 1]]), swdae.Mode(A=A)])
    switching = swdae.Switching([0, 1], [0.5, 0.5], periodic=True)
    verdict = swdae.detectability(system, switching)
    ((start, end),) = verdict.windows
    length = end - start
    assert verdict.contraction == pytest.approx(np.exp(-0.1 * length) * np.linalg.norm([[1, 10 * length], [0, 1]], 2))
    assert swdae.accuracy_budget(system, switching).contraction == verdict.contraction < 1
    assert swdae.IntervalObserver().certify(system, switching)


def test_every_detectable_periodic_system_gets_a_window_that_contracts():
    rng, count = np.random.default_rng(0), 0
    for _ in range(40):
        modes = []
        for _ in range(2):
            A = np.triu(rng.integers(-9, 10, (3, 3)), 1) + np.diag([*rng.choice([-0.5, -0.1, -0.03, 0.05], 2), 0])
            modes.append(swdae.Mode(A=A, C=[[0, 0, rng.integers(2)]]))
        verdict = swdae.detectability(swdae.SwitchedSystem(modes), swdae.Switching([0, 1], [1, 0.5], periodic=True))
        count += verdict.detectable
        assert (verdict.contraction < 1) == verdict.detectable
    assert count > 10


def test_an_exact_local_estimator_is_certified_though_a_state_shows_faintly():
    first = [[0, 1, 0, -1, 0], [-1, -1, 2, 0, 0], [0, 0, 0, 1, -2], [-1, -2, 0, 0, 0], [0, 2, 0, 0, -1]]
    second = [[-1, -1, 2, -2, 0], [0, -2, 0, 0, 2], [0, 0, -2, 0, -1], [0, 0, 0, 0, -1], [0, 0, -2, -1, -1]]
    third = swdae.Mode(
        E=np.fliplr(np.eye(5))[[0, 1, 4, 2, 3]] * [[1], [1], [0], [1], [1]],
        A=[[-2, 0, -1, -2, 0], [0, 1, 0, -2, 0], [-2, 0, -1, -1, 0], [1, -1, 0, -1, 0], [0, 0, 0, 0, 2]],
        C=[[0, 0, -1, 0, 0]],
    )
    system = swdae.SwitchedSystem([swdae.Mode(A=first), swdae.Mode(A=second), third])
    switching = swdae.Switching([0, 1, 2], [1, 1, 0.25], periodic=True)
    certificate = swdae.IntervalObserver(local=swdae.LeastSquares()).certify(system, switching)
    assert (certificate.certified, certificate.accuracy) == (True, 0)
    verdict = swdae.detectability(system, switching)
    assert verdict.determinable
    assert verdict.summary.startswith("Detectable")


def skewed(seed, first_pole, sees, condition):
    rng = np.random.default_rng(seed)

    def change():
        left, right = (np.linalg.qr(rng.normal(size=(3, 3)))[0] for _ in range(2))
        return left @ np.diag([1, condition**0.5, condition]) @ right

    T, modes = change(), []
    for poles, C in (([first_pole, -1, -2], [[sees, 1, 1]]), ([first_pole, -3, 1], [[0, 0, 1]])):
        S = change()
        modes.append(swdae.Mode(E=S @ T, A=S @ np.diag(poles) @ T, C=np.array(C) @ T))
    return swdae.detectability(swdae.SwitchedSystem(modes), swdae.Switching([0, 1], [1, 1], periodic=True))


@pytest.mark.parametrize("condition", [1e3, 1e4, 1e5])
def test_rounding_never_makes_a_hidden_integrator_detectable(condition):
    assert not any(skewed(seed, 0, 0, condition) for seed in range(40))


@pytest.mark.parametrize(("first_pole", "sees"), [(-0.01, 0), (0, 0.01)])
def test_a_slow_or_faint_state_stays_detectable_in_skewed_coordinates(first_pole, sees):
    assert sum(bool(skewed(seed, first_pole, sees, 1e3)) for seed in range(20)) == 20
