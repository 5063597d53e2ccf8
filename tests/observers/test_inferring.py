import numpy as np
import pytest

import swdae
from swdae.examples import paper
from swdae.files.schedules import mode_column

TURNING = swdae.SwitchedSystem(
    {
        "up": swdae.Mode(A=[[-0.2, 1], [-1, -0.2]], B=[[2], [0]], C=[[1, 0]]),
        "down": swdae.Mode(A=[[-0.5, 0.3], [-0.3, -0.5]], B=[[-2], [1]], C=[[1, 0]]),
    },
    input_values={"u1": 1},
)


def record(system, modes, noise, seed=0, step=0.05, shortest=0.4, **given):
    rng = np.random.default_rng(seed)
    switching = swdae.Switching(modes, rng.uniform(shortest, 2, len(modes)))
    time = np.arange(0, switching.end, step)
    run = swdae.simulate(system, switching, time, **given)
    return run, rng.normal(run.outputs, noise)


def edges(switching):
    return switching.start + np.cumsum(switching.durations)[:-1]


def test_edges_are_found_between_the_samples():
    run, measured = record(TURNING, ["up", "down"] * 15, 1e-3)
    found = swdae.infer_switching(TURNING, run.time, measured)
    assert found.switching.modes == run.switching.modes
    assert edges(found.switching) == pytest.approx(edges(run.switching), abs=0.05 / 20)


@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_the_error_bars_cover_the_truth(noise):
    run, measured = record(TURNING, ["up", "down"] * 30, noise, seed=1)
    found = swdae.infer_switching(TURNING, run.time, measured, observer=swdae.KalmanFilter(noise))
    known = swdae.estimate(TURNING, run.switching, run.time, measured, observer=swdae.KalmanFilter(noise))
    errors = np.abs(found.states - run.states)
    assert np.mean(errors < 3 * found.std) > 0.93
    assert np.mean(errors < 3 * known.std) < 0.7
    wrong = mode_column(found.switching, run.time) != mode_column(run.switching, run.time)
    assert wrong.mean() < 0.03


def test_the_papers_second_example_is_followed_from_its_impulses():
    system = paper.example_2()[0]
    run, _ = record(system, ["build", "dump"] * 6, 0, initial_state=[1, 1, 2, -1])
    spikes = run.impulses.weights.any((1, 2))
    impulses = swdae.Impulses(run.impulses.time[spikes], run.impulses.weights[spikes], 0.01)
    # An impulse is x3 times the time since the last edge, so x3 must be known to tell that time.
    observer = swdae.KalmanFilter(0.01, initial_std=[10, 10, 1e-3, 10])
    with pytest.warns(swdae.SwdaeWarning, match="say little about x3"):
        found = swdae.infer_switching(
            system, run.time, run.outputs, impulses=impulses, observer=observer, initial_state={"x3": 2}
        )
    assert np.isin(impulses.time.round(9), edges(found.switching).round(9)).all()
    assert edges(found.switching)[-10:] == pytest.approx(edges(run.switching)[-10:], abs=0.02)
    assert found.states[-1] == pytest.approx(run.states[-1], abs=0.02)


def test_modes_that_look_alike_are_named_with_the_sensor_that_would_tell():
    modes = {name: swdae.Mode(A=-np.eye(2), B=[[1], [level]], C=[[1, 0]]) for name, level in (("a", 1), ("b", -1))}
    system = swdae.SwitchedSystem(modes, input_values={"u1": 1})
    run, measured = record(system, ["a", "b"] * 8, 0.01)
    with pytest.warns(swdae.SwdaeWarning, match="mode 'a' and mode 'b' look alike.*sensor on x2"):
        found = swdae.infer_switching(system, run.time, measured, observer=swdae.KalmanFilter(0.01))
    assert found.doubt.mean() > 0.25
    assert np.mean(np.abs(found["x2"] - run["x2"]) < 3 * found["std(x2)"]) > 0.9


def test_a_clock_sharpens_the_edges():
    ticks = np.random.default_rng(2).integers(1, 4, 80)
    switching, time = (
        swdae.Switching(["up", "down"] * 40, 0.53 * ticks, start=0),
        np.arange(0, 0.53 * ticks.sum(), 0.05),
    )
    run = swdae.simulate(TURNING, switching, time)
    measured, wrong = np.random.default_rng(3).normal(run.outputs, 0.3), []
    for clock in (None, 0.53):
        found = swdae.infer_switching(TURNING, time, measured, observer=swdae.KalmanFilter(0.3), clock=clock)
        wrong.append(np.mean(mode_column(found.switching, time) != mode_column(switching, time)))
    assert wrong[1] < 0.7 * wrong[0]


def test_no_mode_is_shorter_than_the_dwell_time():
    run, measured = record(TURNING, ["up", "down"] * 10, 0.01, shortest=0.1, seed=4)
    assert min(run.switching.durations[1:-1]) < 0.4
    with pytest.warns(swdae.SwdaeWarning):
        found = swdae.infer_switching(TURNING, run.time, measured, observer=swdae.KalmanFilter(0.01), dwell=0.6)
    assert min(found.switching.durations[1:-1]) > 0.6 - 1e-9


def test_too_many_modes_are_refused():
    system = swdae.SwitchedSystem([swdae.Mode(A=[[-k]], C=[[1]]) for k in range(17)])
    with pytest.raises(swdae.SwdaeError, match="2 to 16 modes, not 17"):
        swdae.infer_switching(system, np.arange(9.0), np.zeros(9))


@pytest.mark.filterwarnings("ignore:The model does not fit")
def test_a_state_that_can_stand_in_for_the_edges_is_left_in_doubt():
    system = paper.example_2()[0]
    run, _ = record(system, ["build", "dump"] * 6, 0, initial_state=[1, 1, 2, -1])
    spikes = run.impulses.weights.any((1, 2))
    impulses = swdae.Impulses(run.impulses.time[spikes], run.impulses.weights[spikes], 0.01)
    with pytest.warns(swdae.SwdaeWarning, match="A sensor on x[134] would tell"):
        found = swdae.infer_switching(
            system, run.time, run.outputs, impulses=impulses, observer=swdae.KalmanFilter(0.01)
        )
    assert abs(found["x3"][-1] - 2) < 2 * found["std(x3)"][-1]
