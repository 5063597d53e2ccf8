import copy
import gc
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from support import example_1, example_2, seeds

import swdae
from swdae import IntervalObserver, KalmanFilter, LiveEstimator, Luenberger, Mode, SwitchedSystem, Switching

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

OBSERVERS = [
    KalmanFilter(0.1, 10.0, 0.2, impulse_std=0.1),
    IntervalObserver(),
    IntervalObserver(4, Luenberger(gain=3.0), delay=0.3),
]


def driven():
    modes = example_2()[0].modes
    B = {"a": [[1, 0], [0, 1], [0, 0], [1, 0]], "b": [[0, 0], [0, 0], [0, 1], [1, 0]]}
    return SwitchedSystem({k: Mode(E=m.E, A=m.A, B=B[k], C=[*m.C, [0, 0, 0, 1]]) for k, m in modes.items()})


@pytest.mark.parametrize("observer", OBSERVERS)
@given(seeds)
def test_live_equals_batch_however_the_data_is_cut(observer, seed):
    random, system = np.random.default_rng(seed), driven()
    switching = Switching(["a", "b"] * 7, random.integers(2, 6, 14) / 4)
    time = np.unique(np.append(random.uniform(0, switching.end, 100), np.arange(0, switching.end, 0.75)))
    samples, hold = random.normal(size=len(time)), bool(random.integers(2))
    source = [swdae.Sine(1, 0.3), swdae.PiecewiseLinear([0, 0.7, 1.3], [0, 1, 0], period=1.3), 2.0][seed % 3]
    inputs = {"u1": samples, "u2": source}
    run = swdae.simulate(system, switching, time, inputs=inputs, initial_state=[1, 2, 3, 4], hold=hold)
    outputs = np.where(random.random(run.outputs.shape) < 0.1, np.nan, random.normal(run.outputs, 0.1))
    batch = swdae.estimate(
        system, switching, time, outputs, inputs=inputs, impulses=run.impulses, observer=observer, hold=hold
    )
    switches = list(zip(run.events.time, run.events.modes, run.impulses.weights, strict=True))
    live = LiveEstimator(
        system, observer, "a", inputs={"u2": source}, sampled=["u1"], hold=hold, impulses=1, impulse=switches.pop(0)[2]
    )
    found, row = [], 0
    while row < len(time):
        stop = min(len(time), row + int(random.choice([1, 1, 1, 4, 30])))
        while switches and switches[0][0] <= time[stop - 1]:
            live.switch(*switches.pop(0))
        if stop == row + 1:
            found.append(live.step(time[row], outputs[row], samples[row]).state)
        else:
            found.append(live.update(time[row:stop], outputs[row:stop], samples[row:stop]).states)
        row = stop
    assert_allclose(np.vstack(found), batch.states, atol=1e-9)


@pytest.mark.parametrize("observer", OBSERVERS)
def test_a_rejected_call_changes_nothing(observer):
    system = SwitchedSystem(
        {**example_1()[0].modes, "bad": Mode(E=np.zeros((3, 3)), A=np.zeros((3, 3))), "up": Mode(A=np.eye(3))}
    )
    results = []
    for disturb in (False, True):
        live = LiveEstimator(system, observer, "a", initial_state=[1, 1, 1])
        for k in range(12):
            live.update(k + np.arange(10) / 10, np.sin(k + np.arange(10)))
            live.switch(k + 1, ["b", "up", "a"][k % 3])
            calls = [
                lambda k=k, live=live: live.update([k + 1, k], [0, 0]),
                lambda k=k, live=live: live.update([k - 1], [0]),
                lambda k=k, live=live: live.update([k + 1, k + 2], [0, np.inf]),
                lambda k=k, live=live: live.step(k + 0.95, np.inf),
                lambda k=k, live=live: live.step(np.nan, 0.0),
                lambda k=k, live=live: live.switch(k + 2, "bad"),
                lambda k=k, live=live: live.switch(k + 2, "none"),
                lambda k=k, live=live: live.switch(k, "a"),
            ] + [lambda k=k, live=live: live.update([k + 1.5, 5000], [0, 0])] * (k % 3 == 1)
            for call in calls * disturb:
                with pytest.raises(swdae.SwdaeError):
                    call()
        results.append(live.step(12.5, 1.0).state)
    assert np.array_equal(*results)


@pytest.mark.parametrize("observer", OBSERVERS[:2])
def test_memory_stays_constant(observer):
    live, random = LiveEstimator(example_1()[0], observer, "a"), np.random.default_rng(0)

    def feed(first, stop):
        for k in range(first, stop):
            live.switch(k + random.uniform(0.49, 0.51), "ab"[k % 2])
            live.update(k + np.arange(20) / 20, np.ones(20))
        gc.collect()
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        return tracemalloc.get_traced_memory()[0]

    feed(0, 100)
    tracemalloc.start()
    try:
        assert -feed(100, 300) + feed(300, 900) < 30_000
    finally:
        tracemalloc.stop()


def test_what_cannot_run_live_is_refused():
    with pytest.raises(swdae.SwdaeError, match="give initial_std"):
        LiveEstimator(Mode(A=[[0]], C=[[1]]), KalmanFilter(0.1))
    with pytest.raises(swdae.SwdaeError, match="not KalmanSmoother"):
        LiveEstimator(Mode(A=[[0]], C=[[1]]), swdae.KalmanSmoother(0.1, 1))
    with pytest.raises(swdae.SwdaeError, match="slope of u1"):
        LiveEstimator(Mode(E=np.eye(2, k=1), A=np.eye(2), B=[0, 1], C=[1, 0]), KalmanFilter(0.1, 1), sampled=["u1"])


def test_a_copy_goes_on_by_itself():
    """A constant with a unit prior at zero and unit noise has the mean Σy / (count + 1)."""
    live = swdae.LiveEstimator(swdae.Mode(A=[[0]], C=[[1]]), swdae.KalmanFilter(1.0, 1.0))
    for time in (0.0, 1.0):
        live.step(time, 6.0)
    twin = copy.deepcopy(live)
    assert twin.step(2.0, 0.0).state[0] == pytest.approx(3.0)
    assert live.step(2.0, 8.0).state[0] == pytest.approx(5.0)
