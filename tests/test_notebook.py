import pickle
from fractions import Fraction

import numpy as np
import pytest

import swdae
from swdae.examples import paper

LAG = swdae.Mode(A=[[-1]], B=[[1]], C=[[1]])


def results():
    system, switching = paper.example_2()
    time = np.linspace(0, 8, 81)
    run = swdae.simulate(system, switching, time, initial_state=[1, 1, 2, -1])
    found = swdae.estimate(
        system, switching, time, run.outputs, impulses=run.impulses, observer=swdae.IntervalObserver(2)
    )
    analyses = swdae.detectability, swdae.analyze_interval, swdae.accuracy_budget, swdae.IntervalObserver().certify
    return [run, run.events, found, found.local_estimates, *(each(system, switching) for each in analyses)]


def test_results_are_brief_and_survive_pickling():
    for result in results():
        assert len(repr(result)) < 200
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_result_is_true_if_it_says_yes():
    blind = swdae.Mode(A=[[0]], C=[[0]])
    for ask in (swdae.detectability, swdae.analyze_interval, swdae.IntervalObserver().certify, swdae.check):
        assert (bool(ask(LAG)), bool(ask(blind))) == (True, False)


def test_fractions_stay_exact():
    q = Fraction(123456789012, 987654321097)
    mode = swdae.Mode(E=[[1, q], [q, q * q]], A=[[1, 0], [0, q]])
    assert mode.fractions("projector").tolist() == [[1 / (1 + q), q / (1 + q)], [1 / (1 + q), q / (1 + q)]]


def test_an_input_may_be_a_function_of_time():
    time = np.array([1.0, 2 * np.pi, 9.0])
    run = swdae.simulate(LAG, swdae.Switching([0], [10]), time, inputs=np.sin)
    assert run["y1"] == pytest.approx((np.sin(time) - np.cos(time) + np.exp(-time)) / 2, abs=1e-6)
    run = swdae.simulate(LAG, swdae.Switching([0], [10]), time, inputs={"u1": lambda t: float(t > np.e)})
    assert run["y1"] == pytest.approx(np.maximum(1 - np.exp(np.e - time), 0), abs=1e-6)
