import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from numpy.testing import assert_allclose
from support import assemble, example_1, example_2, flying_capacitor, random_system, rms, seeds

import swdae
from swdae import BackAndForth, IntervalObserver, LeastSquares, Luenberger, Mode, SwitchedSystem, Switching

e = np.exp(-1)


def errors(system, switching, time, observer, state, **options):
    run = swdae.simulate(system, switching, time, initial_state=state, **options)
    found = swdae.estimate(system, switching, time, run.outputs, impulses=run.impulses, observer=observer, **options)
    return run.states - found.states, found


def error_map(system, switching, observer, samples=61):
    """Run one window, and add a segment that holds the state, so that the last sample is the corrected e(t_q⁻)."""
    n, size = len(system.states), len(switching.modes)
    held = SwitchedSystem({**system.modes, "hold": Mode(A=np.zeros((n, n)))})
    schedule = Switching([*switching.modes, "hold"], [*switching.durations, 1])
    time = np.linspace(0, switching.durations.sum(), samples)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", swdae.SwdaeWarning)
        runs = [errors(held, schedule, time, IntervalObserver(size, **observer), state) for state in np.eye(n)]
    return np.transpose([run[0][-1] for run in runs]), runs[0][1].pooled[0]


@pytest.mark.parametrize("samples", [7, 3001])
def test_error_map_of_example_1(samples):
    expected = [[e, e, 0], [0, e, 0], [0, e * (1 - e), e]]
    assert_allclose(error_map(*example_1(), {"local": Luenberger(gain=1.0)}, samples)[0], expected, atol=1e-12)
    certificate = IntervalObserver(3, Luenberger(gain=1.0)).certify(*example_1())
    assert_allclose(certificate.error_map, expected, atol=1e-12)
    assert (certificate.accuracy, certificate.spectral_radius) == pytest.approx((e, e))
    assert str(certificate).startswith("Not certified")


def test_error_map_of_example_2():
    h = (1 - e**2) / 2
    expected = [[0, 0, 0, 0], [0, 0, 0, 0], [-0.5, 0, 0.5, 0], [-h, 0, h, e**2]]
    assert_allclose(error_map(*example_2(), {})[0], expected, atol=1e-12)
    assert IntervalObserver(2).certify(*example_2(), impulse_error=0.06).certified
    assert not IntervalObserver(2).certify(*example_2(), impulse_error=0.1).certified


@given(seeds)
def test_ideal_correction_leaves_the_unobservable_part(seed):
    """`thm:xi_correction`, with local and with pooled estimates."""
    built, durations, _ = random_system(seed)
    system, switching = assemble(built, durations)
    report = swdae.analyze_interval(system, switching)
    for observer in ({"local": LeastSquares()}, {"pool": True}):
        found = error_map(system, switching, observer, 101)[0]
        assert_allclose(found, report.transition @ report.unobservable @ report.unobservable.T, atol=1e-6)
        assert np.linalg.norm(found, 2) <= report.contraction + 1e-6


@given(seeds)
def test_accurate_local_estimates_give_the_promised_rate(seed):
    """`thm:convergence`."""
    built, durations, _ = random_system(seed, outputs=2)
    system, switching = assemble(built, durations)
    report = swdae.analyze_interval(system, switching)
    assume(report.contraction < 0.9 and report.error_gain > 0)
    rate = (1 + report.contraction) / 2
    accuracy = min(0.9, (rate - report.contraction) / report.error_gain)
    for local in (Luenberger(accuracy=accuracy), BackAndForth(accuracy=accuracy)):
        found, pooled = error_map(system, switching, {"local": local}, 101)
        certificate = IntervalObserver(len(built), local).certify(system, switching)
        assert np.linalg.norm(found, 2) <= rate
        assert certificate.certified
        if not pooled:
            assert_allclose(found, certificate.error_map, atol=1e-6)


def test_back_and_forth_squares_the_error_each_round():
    found = error_map(
        SwitchedSystem(Mode(A=[[0]], C=[[1]])), Switching([0], [1]), {"local": BackAndForth(0.5, rounds=2)}
    )
    assert found[0].item() == pytest.approx(np.exp(-2))


def test_delay_ignores_late_samples_and_corrects_on_time():
    system, switching = example_1()
    time = np.linspace(0, 3, 31)
    run = swdae.simulate(system, switching, time, initial_state=[1, 2, 0])
    outputs = np.where(time[:, None] >= 2.5, 99.0, run.outputs)
    found = swdae.estimate(system, switching, time, outputs, observer=IntervalObserver(3, Luenberger(2.0), delay=0.5))
    first, last = np.exp(-2), np.exp(-1)  # the local errors, after 1 and 0.5 units of time
    assert_allclose((run.states - found.states)[-1, :2], [3 * last, 3 * last - first], atol=1e-12)
    assert not found.states[:-1].any()


@pytest.mark.parametrize(
    "local", [None, Luenberger(gain=8.0), Luenberger(accuracy=0.01), BackAndForth(), LeastSquares()]
)
def test_stiff_modes_do_not_overflow(local):
    system = SwitchedSystem([Mode(A=[[-1e5, 0], [0, rate]], B=[1, 1], C=[1, 1]) for rate in (0.2, -0.1)])
    time = np.unique(np.add.outer(np.arange(8), np.append(np.linspace(0, 1, 80), [1e-6, 1e-5])))
    left, _ = errors(system, Switching([0, 1], [1, 1], True), time, IntervalObserver(1, local), [3, 2], inputs=[1])
    assert np.abs(left[-1]).max() < 1e-6


def test_sparse_samples_are_pooled():
    system = SwitchedSystem([Mode(A=[[0, w], [-w, 0]], C=[1, 0]) for w in (1, 2)])
    left, found = errors(system, Switching([0, 1], [0.3, 0.4], True), np.arange(40) * 0.45, IntervalObserver(), [1, 2])
    assert found.pooled.all()
    assert np.abs(left[10:]).max() < 1e-10


def test_windows_for_a_schedule_that_never_repeats():
    random = np.random.default_rng(1)
    switching = Switching(random.choice(["a", "b"], 120), random.uniform(0.2, 1, 120))
    time = np.linspace(0, switching.end, 20_000)
    left, found = errors(example_1()[0], switching, time, IntervalObserver(), [1, 2, 3])
    assert np.abs(left[-1]).max() < 1e-6
    assert not found.pooled.all()
    assert_allclose(found.corrections[:10], np.array(swdae.detectability(example_1()[0], switching).windows)[:10, 1])


def test_a_single_descriptor_system():
    mode = Mode(E=np.diag([1, 1, 0]), A=[[0, 1, 0], [-1, 0, 0], [1, 1, -1]], B=[0, 1, 0], C=[0, 0, 1])
    left, _ = errors(mode, None, np.linspace(0, 10, 200), IntervalObserver(), [1, 2, 9], inputs=swdae.Sine(1, 0.3))
    assert np.abs(left[50:]).max() < 1e-9


def test_a_window_of_many_samples_is_folded_without_loss():
    system = SwitchedSystem(Mode(A=[[0, 1], [0, 0]], C=[1, 0]))
    time = np.linspace(0, 1, 100_001)
    outputs = 1 + 2 * time + np.random.default_rng(0).normal(size=len(time))
    found = swdae.estimate(
        system, Switching([0], [1]), time, outputs, observer=IntervalObserver(1, LeastSquares(), 0.100005)
    )
    slope, start = np.polyfit(time[:90_000], outputs[:90_000], 1)
    assert_allclose(found.states[-1], [start + slope, slope], rtol=1e-9)


def test_units_do_not_matter():
    system, switching = example_1()
    units = np.diag([1e9, 1e-9, 1e3])
    other = SwitchedSystem({k: Mode(E=units, A=m.A @ units, C=m.C @ units) for k, m in system.modes.items()})
    left, _ = errors(other, switching, np.linspace(0, 90, 9001), IntervalObserver(), np.linalg.solve(units, [1, 2, 3]))
    assert np.abs(units @ left[-1]).max() < 1e-9


def test_warning_names_the_states_that_are_not_corrected():
    system, switching = example_2()
    time = np.linspace(0, 20, 201)
    with pytest.warns(swdae.SwdaeWarning, match="do not trust x3, x4"):
        found = swdae.estimate(system, switching, time, np.zeros(201), observer=IntervalObserver(window=2))
    assert "x3" in found.warnings[0]
    with pytest.warns(swdae.SwdaeWarning, match="No window ended"):
        swdae.estimate(system, switching, time, np.zeros(201), observer=IntervalObserver(window=50))


def test_flying_capacitor_from_the_load_current():
    system, switching, capture, truth = flying_capacitor()
    for observer, limit in ((IntervalObserver(), 1.5), (IntervalObserver(window=6), 0.87)):
        found = swdae.estimate(system, switching, *capture.T, observer=observer)
        assert rms((found.states - truth)[3000:, :2]).max() < limit


def test_a_dead_sensor_and_magnified_noise_are_warned_of():
    turning, time = Mode(A=[[0, 1], [-1, 0]], C=[1, 0]), np.linspace(0, 2, 99)
    with pytest.warns(swdae.SwdaeWarning, match="do not trust x1, x2"):
        swdae.estimate(turning, Switching([0], [1], True), time, np.nan * time, observer=IntervalObserver(1))
    chain, time = Mode(A=np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6), C=np.eye(6)[0]), np.linspace(0, 10, 5001)
    outputs = np.random.default_rng(0).normal(swdae.simulate(chain, None, time, initial_state=np.ones(6)).outputs, 1e-3)
    with pytest.warns(swdae.SwdaeWarning, match="corrections do not die down"):
        swdae.estimate(chain, Switching([0], [1], True), time, outputs, observer=IntervalObserver(1, LeastSquares()))


def test_a_left_limit_belongs_to_the_segment_before():
    observer, switching = IntervalObserver(1, Luenberger(gain=1.0)), Switching([0], [1], True)
    found = swdae.estimate(Mode(A=[[-1]], C=[1]), switching, [1, 1], [2, np.nan], observer=observer)
    assert (found.pooled.tolist(), found["x1"][-1]) == ([False], pytest.approx(2 * (1 - e)))
