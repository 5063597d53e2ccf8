import dataclasses
import pickle
from fractions import Fraction

import control
import numpy as np
import pandas
import pytest
from support import example_1, example_2

import swdae
from swdae import Mode, SwitchedSystem, Switching

ONE = Mode(A=[[-1]], B=[[1]], C=[[1]])
TWO = SwitchedSystem({"a": ONE, "b": ONE})
AB = Switching(["a", "b"], [1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Mode(A=[[1, 2]]), "A must be square"),
        (lambda: Mode(A=[[1, 2], [3]]), "A must hold real numbers"),
        (lambda: Mode(A=[[1j]]), "A must hold real numbers"),
        (lambda: Mode(A=np.eye(2), E=np.eye(3)), r"E has shape \(3, 3\)"),
        (lambda: Mode(A=np.eye(2), B=[[1], [2], [3]]), r"B has shape \(3, 1\)"),
        (lambda: Mode(A=np.eye(2), B=[1, 2], C=[1, 0], D=[[1, 2]]), r"D has shape \(1, 2\)"),
        (lambda: Mode(A=[[0, np.nan], [0, 0]]), r"A\[0, 1\] is NaN"),
        (lambda: SwitchedSystem({}), "at least one mode"),
        (lambda: SwitchedSystem({"a": ONE, "b": Mode(A=np.eye(2))}), "Mode 'b' has 2 states"),
        (lambda: SwitchedSystem({"a": np.eye(2)}), "Mode 'a' must be a swdae.Mode"),
        (lambda: SwitchedSystem(ONE, states=["p", "q"]), "2 names for the states"),
        (lambda: SwitchedSystem(Mode(A=np.eye(2)), states=["p", "p"]), "'p' in states is taken"),
        (lambda: SwitchedSystem(ONE, input_values={"v": 1}), "unknown input 'v'"),
        (lambda: Switching(["a"], [1, 2]), "one duration for each mode"),
        (lambda: Switching(["a", "b"], [1, 0]), r"durations\[1\], of mode 'b'"),
        (lambda: Switching(["a"], [1], lead_in=(["b"], [1])), "periodic"),
        (lambda: Switching.from_times([0, 2, 1], ["a", "b", "a"], 3), "backwards at row 2"),
        (lambda: swdae.simulate(TWO, Switching(["a", "c"], [1, 1]), [0]), "unknown mode 'c'"),
        (lambda: swdae.simulate(TWO, None, [0]), "needs a Switching"),
        (lambda: swdae.simulate(TWO, AB, [0, 1, 0.5]), "backwards at row 2"),
        (lambda: swdae.simulate(TWO, AB, [0, 1, 2.5]), "row 2.*after the schedule's end"),
        (lambda: swdae.simulate(TWO, AB, [-1, 1]), "before the schedule's start"),
        (lambda: swdae.simulate(TWO, AB, []), "at least one entry"),
        (lambda: swdae.simulate(TWO, AB, [0, 1], inputs=np.ones((3, 1))), r"inputs has shape \(3, 1\)"),
        (lambda: swdae.simulate(TWO, AB, [0, 1], inputs=[[1], [np.nan]]), r"inputs\[1, 0\] is NaN"),
        (lambda: swdae.simulate(TWO, AB, [0, 1], initial_state=[1, 2]), "initial_state has shape"),
        (lambda: swdae.simulate(Mode(A=[[1e3]]), None, [0, 1], initial_state=[1]), "overflows at t = 1"),
        (lambda: swdae.simulate(TWO, Switching(["a"], [1e-9], True), [0, 1e3]), "units of time"),
        (lambda: swdae.estimate(TWO, AB, [0, 1], outputs=[1, 2, 3]), "outputs has shape"),
        (lambda: swdae.estimate(TWO, AB, [0, 1], outputs=[1, np.inf]), r"outputs\[1\] is inf"),
        (lambda: swdae.estimate(TWO, AB, [0, 1], outputs=[1, 2], observer="kalman"), "observer must be"),
        (lambda: swdae.estimate(TWO, AB, [0, 2], [1, 2], impulses=swdae.Impulses([0.5], [1])), "not at a switch"),
        (lambda: swdae.IntervalObserver(window=0), "window must be"),
        (lambda: swdae.KalmanFilter(measurement_std=0), "measurement_std must be positive"),
        (lambda: swdae.KalmanFilter(process_std={"x1": -1}), "process_std of x1"),
        (lambda: swdae.analyze_interval(TWO, AB, last=3), "only 2 segments"),
        (lambda: swdae.with_unknowns(TWO, offsets=["z"]), "unknown output 'z'"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(swdae.SwdaeError, match=message):
        call()


def test_models_and_results_are_frozen_and_own_their_arrays():
    A, time = np.array([[-1.0]]), np.array([0.0, 1.0])
    mode = Mode(A=A)
    run = swdae.simulate(mode, None, time)
    A[0, 0] = time[1] = 5
    assert (mode.A[0, 0], run.time[1]) == (-1, 1)
    for array in (mode.A, mode.projector, run.states, run.time, run.events.after, run.impulses.weights, AB.durations):
        assert not array.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        mode.A = A


def test_an_unused_irregular_mode_does_no_harm():
    system = SwitchedSystem({"good": Mode(A=[[-1]]), "bad": Mode(E=[[0]], A=[[0]])})
    run = swdae.simulate(system, Switching(["good"], [1]), [1], initial_state=[1])
    assert run["x1"] == pytest.approx([np.exp(-1)])


def test_models_can_be_sent_to_other_processes():
    system, switching = pickle.loads(pickle.dumps(example_2()))
    assert swdae.detectability(system, switching).detectable
    thirds = Mode(E=[[Fraction(1, 3), Fraction(1, 3) + Fraction(1, 10**30)], [1, 1]], A=np.eye(2))
    assert pickle.loads(pickle.dumps(thirds)).order == 2


def test_a_table_merges_repeats_and_drops_slivers():
    switching = Switching.from_times([1, 2, 3, 3, 4, 9], list("aabcac"), end=5)
    assert (switching.modes, switching.durations.tolist(), switching.start) == (("a", "c", "a"), [2, 1, 1], 1)


def test_results_give_signals_by_name():
    run = swdae.simulate(*example_1(), [0, 0.5], initial_state={"x1": 2})
    assert run.to_pandas().loc[0.5].to_dict() == {"x1": 2, "x2": 0, "x3": 0, "y1": 2}
    with pytest.raises(swdae.SwdaeError, match="Known: x1, x2, x3, y1"):
        run["v"]


def test_python_control_both_ways():
    plant = control.ss([[0, 1], [-2, -3]], [[0], [1]], [[1, 0]], [[0.5]])
    assert np.array_equal(swdae.to_statespace(swdae.from_statespace(plant)).A, plant.A)
    E, A, B, C = np.diag([2.0, 0]), np.array([[-1.0, 1], [1, -3]]), np.array([[1.0], [2]]), np.array([[1.0, 1]])
    reduced = swdae.to_statespace(Mode(E=E, A=A, B=B, C=C))
    assert reduced(2j) == pytest.approx((C @ np.linalg.solve(2j * E - A, B)).item())
    with pytest.raises(swdae.SwdaeError, match="derivatives"):
        swdae.to_statespace(Mode(E=[[0, 1], [0, 0]], A=np.eye(2), B=[0, 1], C=[1, 0]))
    with pytest.raises(swdae.SwdaeError, match="discrete"):
        swdae.from_statespace(control.ss(0.5, 1, 1, 0, dt=0.1))


def test_labelled_data_is_read_by_name():
    system = SwitchedSystem(Mode(A=np.zeros((2, 2)), B=np.eye(2)), inputs=["a", "b"])
    start, inputs = pandas.Series({"x2": 2, "x1": 1}), pandas.DataFrame({"b": [20, 20], "time": [0, 1], "a": [10, 10]})
    assert swdae.simulate(system, None, [0, 1], inputs=inputs, initial_state=start).states[-1] == pytest.approx(
        [11, 22]
    )
    with pytest.raises(swdae.SwdaeError, match="no entry for the input 'a'"):
        swdae.simulate(system, None, [0, 1], inputs=inputs[["time", "b"]])
