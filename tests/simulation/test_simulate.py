import mpmath
import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from numpy.testing import assert_allclose
from support import assemble, error, exact_cases, random_system, seeds, system_of

import swdae
from swdae import Mode, PiecewiseLinear, Sine, SwitchedSystem, Switching

# x3 = u, x2 = u', x1 = u''
DIFFERENTIATOR = Mode(E=np.eye(3, k=1), A=np.eye(3), B=[0, 0, -1], C=[1, 0, 0])
LEVELS = SwitchedSystem({k: Mode(E=[[0]], A=[[-1]], B=[[k]]) for k in (1, 2)}, input_values={"u1": 1})


@pytest.mark.parametrize("case", exact_cases("trajectories"))
def test_reference_trajectories(case):
    switching = Switching(case["sequence"], case["durations"])
    time = np.linspace(0, switching.end, 7)
    inputs = case["input_at_zero"] + np.outer(time, case["input_slope"])
    run = swdae.simulate(system_of(case), switching, time, inputs=inputs, initial_state=case["initial_state"])
    ends = np.vstack([run.events.before[1:], run.states[-1]])
    for segment, after, end, impulses in zip(
        case["segments"], run.events.after, ends, run.events.impulses, strict=True
    ):
        found, expected = np.zeros((2, 8, len(after)))
        found[: len(impulses)] = impulses
        expected[: len(segment["impulses"])] = np.reshape(segment["impulses"], (-1, len(after)))
        assert max(error(after, segment["after"]), error(end, segment["end"]), error(found, expected)) < 1e-8


@given(seeds)
def test_jumps_and_impulses_follow_the_papers_formulas(seed):
    built, durations, random = random_system(seed)
    state = random.normal(size=len(built[0].A))
    run = swdae.simulate(*assemble(built, durations, False), [durations.sum()], initial_state=state)
    for k, (mode, duration) in enumerate(zip(built, durations, strict=True)):
        assert error(run.events.after[k], mode.projector @ state) < 1e-10
        for j, weight in enumerate(run.events.impulses[k]):
            expected = -np.linalg.matrix_power(mode.E_imp, j + 1) @ state
            assert max(error(weight, expected), error(run.impulses.weights[k, j], mode.C @ expected)) < 1e-10
        state = mode.flow(duration) @ state
    assert error(run.states[0], state) < 1e-10


@pytest.mark.parametrize("hold", [False, True])
def test_sampled_inputs_match_lsim(hold):
    random = np.random.default_rng(0)
    A, B, C, D = random.normal(size=(3, 3)) - 2 * np.eye(3), random.normal(size=(3, 2)), np.ones((1, 3)), [[1, -1]]
    time, inputs = np.linspace(0, 3, 61), random.normal(size=(61, 2))
    run = swdae.simulate(Mode(A=A, B=B, C=C, D=D), None, time, inputs=inputs, hold=hold)
    assert_allclose(run["y1"], scipy.signal.lsim((A, B, C, D), inputs, time, interp=not hold)[1], atol=1e-12)


def test_a_sinusoid_and_its_derivatives_are_exact():
    time = np.sort(np.random.default_rng(0).uniform(0, 50, 40))
    run = swdae.simulate(DIFFERENTIATOR, Switching([0], [50]), time, inputs=Sine(2, 1.5, phase=0.3, offset=1))
    omega = 3 * np.pi
    angle = omega * time + 0.3
    expected = [-2 * omega**2 * np.sin(angle), 2 * omega * np.cos(angle), 1 + 2 * np.sin(angle)]
    assert_allclose(run.states, np.transpose(expected), atol=1e-9)


def test_a_delayed_damped_sinusoid():
    run = swdae.simulate(LEVELS, Switching([1], [3]), [0.5, 2.2], inputs=Sine(2, 1, np.pi / 2, 1, delay=1, damping=0.5))
    assert_allclose(run["x1"], [3, 1 + 2 * np.exp(-0.6) * np.cos(2.4 * np.pi)])


def test_steps_and_kinks_of_the_input_cause_impulses():
    ramp_then_step = PiecewiseLinear([1, 2, 2], [0, 3, 8])
    run = swdae.simulate(DIFFERENTIATOR, None, [0, 1.5, 3], inputs=ramp_then_step)
    assert run.events.time.tolist() == [0, 1, 2]
    assert_allclose(run.events.impulses[1], [[3, 0, 0], [0, 0, 0]])
    assert_allclose(run.events.impulses[2], [[-3, 5, 0], [5, 0, 0]])
    assert_allclose(run.states, [[0, 0, 0], [0, 3, 1.5], [0, 0, 8]])


def test_a_periodic_source_does_not_drift():
    sawtooth = PiecewiseLinear([0.1, 0.4], [0, 3], period=0.3)
    time = 0.1 + 0.3 * np.array([-0.2, 0.5, 1, 1000, 1000.25, 99_999])
    run = swdae.simulate(LEVELS, Switching([1], [1e5]), time, inputs=sawtooth)
    assert_allclose(run["x1"], [0, 1.5, 0, 0, 0.75, 0], atol=1e-9)


@pytest.mark.parametrize("unit", [1e-12, 1e-9, 0.1, 1e6])
def test_samples_at_switches_are_right_limits_at_any_time_scale(unit):
    time = np.arange(300_000) * unit
    run = swdae.simulate(LEVELS, Switching([1, 2], [unit, 2 * unit], periodic=True), time)
    assert np.array_equal(run["x1"], np.tile([1, 2, 2], 100_000))
    table = swdae.simulate(LEVELS, Switching([1, 2] * 100_000, [unit, 2 * unit] * 100_000), time)
    assert np.array_equal(table["x1"], run["x1"])


def test_a_repeated_time_gives_both_limits_and_the_end_gives_the_left():
    run = swdae.simulate(LEVELS, Switching([1, 2], [1, 1]), [0, 0, 1, 1, 2], initial_state=[7])
    assert run["x1"].tolist() == [7, 1, 1, 2, 2]


def test_lead_in_runs_once():
    switching = Switching([1, 2], [1, 1], periodic=True, lead_in=([2], [0.5]), start=-1)
    run = swdae.simulate(LEVELS, switching, np.arange(-1, 3, 0.5))
    assert run["x1"].tolist() == [2, 1, 1, 2, 2, 1, 1, 2]
    assert run.events.modes == (2, 1, 2, 1, 2)


@pytest.mark.parametrize("stiffness", [10**6, 10**12, 10**17])
def test_a_slow_pole_survives_beside_a_mixed_in_fast_one(stiffness):
    A = [[-stiffness - 1, stiffness], [stiffness, -stiffness - 3]]
    with mpmath.workdps(60):
        expected = np.array((mpmath.expm(mpmath.matrix(A) * 0.75) * mpmath.matrix([1, 5])).tolist(), dtype=float)
    run = swdae.simulate(Mode(A=A), None, [0, 0.1, 0.75], initial_state=[1, 5])
    assert_allclose(run.states[-1], expected.ravel(), rtol=1e-11)


def test_a_chain_in_tiny_units_keeps_its_last_link():
    run = swdae.simulate(Mode(A=1e-9 * np.eye(5, k=1)), None, [0, 1], initial_state=[0, 0, 0, 0, 1])
    assert run.states[-1, 0] == pytest.approx(1e-36 / 24, rel=1e-12, abs=0)
