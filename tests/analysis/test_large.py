"""Verdicts on hundreds of states. The right answers follow from the physics of ladders and chains."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.stats import ortho_group

import swdae
from swdae import Mode, SwitchedSystem, Switching

CASES = Path(__file__).parents[1] / "cases" / "matrices"


def ladder(sections, seed, loss=1.0):
    """Series R and L and a shunt C in each section, with the node between R and L kept. The far end is measured."""
    random = np.random.default_rng(seed)
    n = 3 * sections
    E, A = np.zeros((2, n, n))
    for node in range(0, n, 3):
        current, inner = node + 1, node + 2
        E[node, node], E[current, current] = 10 ** random.uniform(-13, -11), 10 ** random.uniform(-10, -8)
        A[inner, current], A[current, inner] = 1, -1
        if node:
            A[node - 3, current], A[current, node - 3] = -1, 1
        ends = np.ix_([node, inner], [node, inner])
        A[ends] -= np.array([[1, -1], [-1, 1]]) / (loss * 10 ** random.uniform(-1, 1))
    return {"E": E, "A": A, "C": np.eye(n)[[-3]]}


def chain(masses, springs, damping=0.0):
    """Masses in kg between springs in N/m, of which the first and last go to walls. States: positions, speeds."""
    count = len(masses)
    stretch = np.eye(count + 1, count) - np.eye(count + 1, count, k=-1)
    stiffness = stretch.T @ (np.asarray(springs)[:, None] * stretch)
    A = np.block([[np.zeros((count, count)), np.eye(count)], [-stiffness, -damping * stiffness]])
    return np.diag(np.append(np.ones(count), masses)), A


@pytest.mark.parametrize(("name", "order"), [("thirty-poles", 30), ("ladder-62", 40), ("ladder-212", 28)])
def test_stored_cases(name, order):
    system = swdae.read_model(CASES / f"{name}.mat").system
    verdict = swdae.detectability(system)
    assert next(iter(system.modes.values())).order == order
    assert (verdict.detectable, verdict.determinable, verdict.in_doubt) == (True, True, False)
    assert verdict.observable == (name == "thirty-poles")


def test_the_poles_of_a_long_ladder_survive_rounding():
    (mode,) = swdae.read_model(CASES / "ladder-212.mat").system.modes.values()
    assert np.linalg.eigvals(mode.quasi_weierstrass.J).real.max() < 0
    E, A = (np.vectorize(lambda entry: Fraction(str(entry)))(matrix) for matrix in (mode.E, mode.A))
    assert np.linalg.eigvals(Mode(E=E, A=A).quasi_weierstrass.J).real.max() < 0


@pytest.mark.parametrize(("sections", "seed"), [(9, 0), (12, 1), (20, 2), (33, 3), (100, 5)])
def test_a_lossy_ladder_is_detectable_with_or_without_its_sensor(sections, seed):
    matrices = ladder(sections, seed)
    for mode in (Mode(**matrices), Mode(E=matrices["E"], A=matrices["A"])):
        verdict = swdae.detectability(mode)
        assert (mode.index, mode.order) == (1, 2 * sections)
        assert (verdict.detectable, verdict.in_doubt) == (True, False)
    slowest = max(pole.real for pole in scipy.linalg.eigvals(matrices["A"], matrices["E"] * 1e10) if abs(pole) < 1e6)
    assert verdict.decay_rate == pytest.approx(-1e10 * slowest, rel=1e-5)


def test_a_long_ladder_is_detectable_in_any_units():
    matrices = ladder(100, 3, loss=1e-3)
    rows, columns = 10 ** np.random.default_rng(3).uniform(-6, 6, (2, 300))
    E, A = (rows[:, None] * matrices[name] * columns for name in "EA")
    verdict = swdae.detectability(Mode(E=E, A=A, C=matrices["C"] * columns))
    assert (verdict.detectable, verdict.in_doubt) == (True, False)


@pytest.mark.parametrize("sections", [10, 34])
def test_a_switched_lossy_ladder_is_detectable(sections):
    system = SwitchedSystem([Mode(**ladder(sections, 0, loss)) for loss in (1.0, 7.0)])
    verdict = swdae.detectability(system, Switching([0, 1], [1e-9, 2e-9], periodic=True))
    assert (verdict.detectable, verdict.in_doubt) == (True, False)


@pytest.mark.parametrize(("count", "seed"), [(15, 0), (50, 1), (150, 2)])
def test_a_damped_chain_with_a_constraint_has_index_three(count, seed):
    random = np.random.default_rng(seed)
    E, A = chain(random.uniform(50, 500, count), random.uniform(1e5, 1e6, count + 1), damping=1e-3)
    E, A = np.pad(E, (0, 1)), np.pad(A, (0, 1))
    A[-1, [0, count - 1]] = A[[count, 2 * count - 1], -1] = 1, -1
    mode = Mode(E=E, A=A, C=np.eye(len(A))[1])
    verdict = swdae.detectability(mode)
    assert (mode.index, mode.order) == (3, 2 * count - 2)
    assert (verdict.detectable, verdict.in_doubt) == (True, False)


@pytest.mark.parametrize("count", [15, 51])
def test_the_middle_of_an_undamped_chain_misses_the_antisymmetric_motions(count):
    E, A = chain(np.full(count, 250.0), np.full(count + 1, 4e5))
    middle, end = (swdae.detectability(Mode(E=E, A=A, C=np.eye(2 * count)[k])) for k in (count // 2, 0))
    assert (middle.detectable, middle.in_doubt, len(middle.undetectable)) == (False, False, count - 1)
    assert f"x1 - x{count}" in middle.undetectable
    assert (end.observable, end.in_doubt) == (True, False)


def test_a_motion_far_from_the_sensor_is_proved_seen():
    """The end of an undamped chain shows every motion, but among uneven masses some stay far from it."""
    random = np.random.default_rng(0)
    exact, rounded = (
        swdae.detectability(Mode(E=E, A=A, C=np.eye(120)[0]))
        for E, A in (
            chain(masses, np.full(61, 1e4)) for masses in (random.integers(1, 99, 60), random.uniform(1, 99, 60))
        )
    )
    for verdict in (exact, rounded):
        assert (verdict.observable, verdict.practical, verdict.in_doubt) == (True, False, False)


def test_the_drift_of_a_free_chain_is_hidden_from_a_strain_gauge():
    random = np.random.default_rng(0)
    E, A = chain(random.uniform(1, 9, 40), [0, *random.uniform(1e3, 1e4, 39), 0], damping=1e-2)
    verdict = swdae.detectability(Mode(E=E, A=A, C=np.eye(80)[0] - np.eye(80)[1]))
    assert (verdict.detectable, len(verdict.undetectable)) == (False, 2)
    assert verdict.summary.startswith("In doubt")
    assert "in doubt" in verdict.notes[-1]
    assert json.loads(json.dumps(verdict.to_dict()))["in_doubt"]


@pytest.mark.parametrize("n", [30, 100, 300])
@pytest.mark.parametrize("pole", [0.125, 0.0, -0.125])
def test_a_hidden_pole_is_found_in_any_coordinates(n, pole):
    random, Q = np.random.default_rng(n), ortho_group.rvs(n, random_state=n)
    A, C = random.normal(size=(n, n)) / np.sqrt(n) - 1.5 * np.eye(n), random.normal(size=n)
    A[:, -1], C[-1] = pole * np.eye(n)[-1], 0
    verdict = swdae.detectability(Mode(A=Q @ A @ Q.T, C=C @ Q.T))
    assert (verdict.detectable, verdict.in_doubt, len(verdict.hidden)) == (pole < 0, False, 1)
    assert verdict.decay_rate == pytest.approx(-pole)


def test_repeated_and_defective_poles():
    assert len(swdae.detectability(Mode(A=np.zeros((40, 40)), C=np.ones(40))).undetectable) == 39
    integrators = np.eye(40, k=1)
    assert swdae.detectability(Mode(A=integrators, C=np.eye(40)[0])).observable
    assert swdae.detectability(Mode(A=integrators, C=np.eye(40)[2])).undetectable == ("x1", "x2")
    assert swdae.detectability(Mode(E=np.zeros((40, 40)), A=np.eye(40))).determinable


def test_a_loss_below_the_rounding_of_the_poles_still_counts():
    A = np.kron(np.diag(np.arange(1, 16) * np.pi), [[0, 1], [-1, 0]]) - 1e-15 * np.eye(30)
    verdict = swdae.detectability(Mode(A=A))
    assert (verdict.detectable, verdict.practical, verdict.in_doubt) == (True, False, False)


def test_only_exact_arithmetic_calls_a_large_pencil_irregular():
    matrices = ladder(70, 0)
    matrices["A"][2] = 2 * matrices["A"][5]
    with pytest.raises(swdae.SwdaeError, match="is not regular"):
        swdae.detectability(Mode(**matrices))
    Q, Z = ortho_group.rvs(40, size=2, random_state=0)
    deficient = np.diag(np.arange(40.0))
    with pytest.raises(swdae.SwdaeError, match="regularity is in doubt"):
        swdae.detectability(Mode(E=Q @ np.sign(deficient) @ Z, A=Q @ deficient @ Z))


def test_a_switched_verdict_is_confirmed_or_in_doubt():
    system = SwitchedSystem([Mode(A=[[-1, 1], [0, 0]], C=[-1, 1]), Mode(A=[[1, -1], [0, 0]])])
    mild = swdae.detectability(system, Switching([0, 1], [1, 1], True))
    assert (mild.detectable, mild.in_doubt) == (False, False)
    count = 20
    modes = [chain(np.random.default_rng(0).uniform(1, 9, count), np.full(count + 1, k)) for k in (1.0, 2.0)]
    blind = SwitchedSystem([Mode(E=E, A=A) for E, A in modes])
    assert swdae.detectability(blind, Switching([0, 1], [1, 1], True)).summary.startswith("Not detectable")


def test_a_huge_matrix_is_refused_before_it_is_made_dense():
    with pytest.raises(swdae.SwdaeError, match=r"A has shape \(1000000, 1000000\).*at most 2000 states"):
        Mode(A=scipy.sparse.identity(10**6))


def test_a_schedule_with_too_many_large_modes_is_refused():
    system = SwitchedSystem([Mode(A=-np.eye(1000))] * 31)
    with pytest.raises(swdae.SwdaeError, match=r"31 different modes of 1000 variables.*at most 30"):
        swdae.detectability(system, Switching(range(31), np.ones(31), periodic=True))


def test_progress_names_the_steps():
    steps = []
    swdae.detectability(Mode(**ladder(10, 0)), progress=lambda step, _: steps.append(step))
    assert steps[:2] == ["Reducing the equations", "Finding the poles"]
