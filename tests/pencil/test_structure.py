import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from scipy.stats import ortho_group
from support import error, exact_cases, random_mode, seeds

import swdae


@pytest.mark.parametrize("case", exact_cases("pencils") + exact_cases("hard-pencils"))
def test_reference_pencils(case):
    mode = swdae.Mode(E=case["E"], A=case["A"])
    units = np.divide.outer(case["units"], case["units"])
    assert (mode.index, mode.order) == (case["index"], case["order"])
    assert error(mode.projector * units, case["projector"] * units) < 1e-8


@pytest.mark.parametrize(
    "case", [c for c in exact_cases("pencils") + exact_cases("hard-pencils") if c["family"] == "circuit"]
)
def test_circuits_in_odd_units_are_right_or_flagged(case):
    rows = 10 ** np.random.default_rng(0).uniform(-3, 3, (len(case["E"]), 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mode = swdae.Mode(E=rows * case["E"] * np.pi, A=rows * case["A"])
        assert (mode.index, mode.order) == (case["index"], case["order"]) or caught


@given(seeds)
def test_rotated_and_rescaled_pencils(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 8))
    built = random_mode(random, n, order=int(random.integers(0, n + 1)))
    Q, Z = ortho_group.rvs(n, size=2, random_state=random)
    rows, columns = 10 ** random.uniform(-9, 9, (2, n))
    rate = 10 ** random.uniform(-9, 9)
    mode = swdae.Mode(
        E=rows[:, None] * (Q @ built.E @ Z) * columns / rate, A=rows[:, None] * (Q @ built.A @ Z) * columns
    )
    assert (mode.index, mode.order) == (built.index, built.order)
    for found, expected in (
        (mode.projector, built.projector),
        (mode.A_diff / rate, built.A_diff),
        (mode.E_imp * rate, built.E_imp),
    ):
        assert error(Z @ (columns[:, None] * found / columns) @ Z.T, expected) < 1e-8


@given(seeds)
def test_quasi_weierstrass_form(seed):
    built = random_mode(np.random.default_rng(seed), 5)
    for mode in (built.mode, swdae.Mode(E=built.E, A=built.A, tolerance=1e-10)):
        S, T, J, N = mode.quasi_weierstrass
        assert error(S @ built.E @ T, scipy.linalg.block_diag(np.eye(len(J)), N)) < 1e-9
        assert error(S @ built.A @ T, scipy.linalg.block_diag(J, np.eye(len(N)))) < 1e-9
        assert error(mode.E_imp, built.E_imp) < 1e-9


@pytest.mark.parametrize("rounding", [lambda M: np.vectorize(lambda v: float(f"{v:.8e}"))(M), np.float32])
def test_data_rounded_to_few_digits_is_flagged_and_the_tolerance_settles_it(rounding):
    Q, Z = ortho_group.rvs(4, size=2, random_state=1)
    E, A = rounding(Q @ np.diag([1.0, 1, 0, 0]) @ Z), rounding(Q @ np.diag([-1.0, -2, 1, 1]) @ Z)
    with pytest.warns(swdae.SwdaeWarning, match=r"Mode 'on'.*rank gap.*tolerance="):
        swdae.simulate(swdae.SwitchedSystem({"on": swdae.Mode(E=E, A=A)}), None, [0, 1])
    settled = swdae.Mode(E=E, A=A, tolerance=1e-5)
    assert (settled.index, settled.order) == (1, 2)


def test_rounding_residue_is_no_state():
    c, s = np.cos(0.3), np.sin(0.3)
    mode = swdae.Mode(E=[[c, 3.1234567890123e-17], [0, 2.7755575615628914e-17]], A=[[-c, s], [s, c]])
    with pytest.warns(swdae.SwdaeWarning, match="rounding residue"):
        assert (mode.index, mode.order) == (1, 1)
    assert swdae.Mode(E=[[c, 3.1234567890123e-17], [0, 0]], A=mode.A).order == 1


def test_a_tiny_exact_entry_is_a_state():
    assert swdae.Mode(E=[[1, 0], [0, 1e-18]], A=[[-1, 1], [1, -2]]).order == 2


def test_fractions_are_kept_exactly():
    nearly = Fraction(1, 3) + Fraction(1, 10**30)
    assert swdae.Mode(E=[[Fraction(1, 3), nearly], [1, 1]], A=np.eye(2)).order == 2
    assert swdae.Mode(E=[[Fraction(1, 3), Fraction(1, 3)], [1, 1]], A=np.eye(2)).order == 1


def test_no_dynamics_and_sparse_input():
    mode = swdae.Mode(E=scipy.sparse.csr_array((3, 3)), A=scipy.sparse.eye_array(3))
    assert (mode.index, mode.order, mode.projector.any()) == (1, 0, False)


def test_large_dense_pencil():
    random, n = np.random.default_rng(0), 150
    N = np.kron(np.eye(20), np.eye(3, k=1))
    Q, Z = ortho_group.rvs(n, size=2, random_state=random)
    E, A = scipy.linalg.block_diag(np.eye(90), N), scipy.linalg.block_diag(random.normal(size=(90, 90)) / 9, np.eye(60))
    mode = swdae.Mode(E=Q @ E @ Z, A=Q @ A @ Z)
    assert (mode.index, mode.order) == (3, 90)
    assert error(mode.projector, Z[:90].T @ Z[:90]) < 1e-9


@pytest.mark.parametrize("turn", [np.eye(3), ortho_group.rvs(3, random_state=0)])
def test_irregular_pencil_names_the_mode(turn):
    mode = swdae.Mode(
        E=turn @ [[1, 0, 0], [0, 0, 1], [0, 0, 0]] @ turn, A=turn @ [[0, 1, 0], [0, 0, 0], [0, 0, 1]] @ turn
    )
    assert not mode.regular
    with pytest.raises(swdae.SwdaeError, match="Mode 'bad' is not regular"):
        swdae.simulate(swdae.SwitchedSystem({"bad": mode}), None, [0, 1])


def test_a_large_float_is_not_exact_just_because_it_is_whole():
    assert swdae.Mode(E=[[4.0, 7e15], [4e-3, 7000000000000.001]], A=np.eye(2)).order == 1
    assert swdae.Mode(E=[[4.0, 7000000000000001.0], [4e-3, 7e12]], A=np.eye(2)).order == 1
