import dataclasses

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother as Reference
from support import FLYING, assemble, example_1, example_2, flying_capacitor, random_system, rms, seeds, table

import swdae
from swdae import KalmanFilter, KalmanSmoother, Mode, SwitchedSystem, Switching

vague = pytest.mark.filterwarnings("ignore:The measurements say little")
misfit = pytest.mark.filterwarnings("ignore:The model does not fit")


def van_loan(A, intensity, step):
    n = len(A)
    block = scipy.linalg.expm(np.block([[-A, intensity], [np.zeros((n, n)), A.T]]) * step)
    return block[n:, n:].T, block[n:, n:].T @ block[:n, n:]


def test_reference_filter():
    system, switching, capture, _ = flying_capacitor()
    found = swdae.estimate(system, switching, *capture.T, observer=KalmanFilter(0.05, 1000.0))
    reference = table(FLYING / "reference-filter.csv")
    assert np.abs((found.states[59::60] - reference[:, 1:4]) / reference[:, 4:]).max() < 0.01
    assert_allclose(found.std[59::60], reference[:, 4:], rtol=1e-5)
    assert_allclose(found["std(iload)"], found["std(i(L1))"], rtol=1e-9)
    assert found.consistency.consistent


@misfit
def test_filter_and_smoother_match_statsmodels_on_a_switched_ode():
    random = np.random.default_rng(0)
    As, Cs = random.normal(size=(2, 5, 5)) - np.eye(5), random.normal(size=(2, 2, 5))
    process, sensors = random.uniform(0, 1, (2, 5)), np.array([[0.1, 0.5], [0.3, 0.2]])
    time, modes = np.append(0, np.cumsum(random.uniform(0.01, 0.6, 79))), np.arange(80) // 7 % 2
    outputs = np.where(random.random((80, 2)) < 0.2, np.nan, random.normal(size=(80, 2)))
    steps = [
        van_loan(As[k], np.diag(process[k] ** 2), h) for k, h in zip(modes, np.diff(time, append=time[-1]), strict=True)
    ]
    reference = Reference(2, 5, 5, nobs=80)
    reference.bind(outputs)
    reference["transition"], reference["state_cov"] = (np.dstack(each) for each in zip(*steps, strict=True))
    reference["design"], reference["selection"] = np.dstack(Cs[modes]), np.eye(5)
    reference["obs_cov"] = np.dstack([np.diag(sensors[k] ** 2) for k in modes])
    reference.initialize_known(np.zeros(5), 9 * np.eye(5))
    expected = reference.smooth()
    system = SwitchedSystem([Mode(A=A, C=C) for A, C in zip(As, Cs, strict=True)])
    switching = Switching.from_times(time, modes, time[-1] + 1)
    settings = dict(enumerate(sensors)), 3.0, dict(enumerate(process))
    for kind, mean, covariance in (
        (KalmanFilter, expected.filtered_state, expected.filtered_state_cov),
        (KalmanSmoother, expected.smoothed_state, expected.smoothed_state_cov),
    ):
        found = swdae.estimate(system, switching, time, outputs, observer=kind(*settings))
        assert_allclose(found.states, mean.T, atol=1e-9)
        assert_allclose(found.std, np.sqrt(np.diagonal(covariance)), rtol=1e-8)
        assert found.log_likelihood == pytest.approx(expected.llf)


@vague
@misfit
@given(seeds)
def test_smoother_matches_dense_least_squares(seed):
    """The unknowns are the initial state and the process noise of every step, all standard normal."""
    built, durations, random = random_system(seed, outputs=2)
    n, intensity = len(built[0].A), float(random.choice([0, 0.5]))
    starts = np.append(0, np.cumsum(durations))[:-1]
    time = np.ravel(
        [start + duration * np.array([0.25, 0.5, 0.875]) for start, duration in zip(starts, durations, strict=True)]
    )
    outputs, weights = random.normal(size=(len(time), 2)), random.normal(size=(len(built), 2, 2))
    state, rows, values, states = 3 * np.eye(n, n * (1 + 4 * len(built))), [], [], []
    column = n
    for k, (mode, duration) in enumerate(zip(built, durations, strict=True)):
        rows += [-mode.C @ np.linalg.matrix_power(mode.E_imp, j + 1) @ state / 0.3 for j in range(2)]
        values += list(weights[k] / 0.3)
        state = mode.projector @ state
        for part in (0.25, 0.25, 0.375, 0.125):
            flow, covariance = van_loan(mode.A_diff, intensity**2 * mode.projector @ mode.projector.T, part * duration)
            spectrum, vectors = np.linalg.eigh(covariance)
            state = flow @ state
            state[:, column : column + n], column = mode.projector @ vectors * np.sqrt(spectrum.clip(0)), column + n
            if part != 0.125:
                rows.append(mode.C @ state / 0.2)
                values.append(outputs[len(states)] / 0.2)
                states.append(state.copy())
    rows, states = np.vstack(rows), np.array(states)
    covariance = np.linalg.inv(np.eye(rows.shape[1]) + rows.T @ rows)
    mean = covariance @ rows.T @ np.concatenate(values)
    observer = KalmanSmoother(0.2, 3.0, intensity, impulse_std=0.3)
    found = swdae.estimate(
        *assemble(built, durations, False), time, outputs, impulses=swdae.Impulses(starts, weights), observer=observer
    )
    assert_allclose(found.states, states @ mean, atol=1e-6)
    assert_allclose(found.std, np.linalg.norm(states @ np.linalg.cholesky(covariance), axis=2), atol=1e-6)
    assert_allclose(found.initial_state, 3 * mean[:n], atol=1e-6)
    assert_allclose(found.initial_std, 3 * np.sqrt(np.diag(covariance)[:n]), atol=1e-6)


@vague
@pytest.mark.parametrize("kind", [KalmanFilter, KalmanSmoother])
@pytest.mark.parametrize(("example", "noisy"), [(example_1, [0, 1, 2]), (example_2, [0, 2, 3])])
def test_errors_are_chi_squared(kind, example, noisy):
    (system, switching), random, time = example(), np.random.default_rng(5), np.linspace(0, 6.5, 27)
    normalised = []
    for _ in range(300):
        run = swdae.simulate(system, switching, time, initial_state=random.normal(0, 2, len(system.states)))
        impulses = swdae.Impulses(run.impulses.time, random.normal(run.impulses.weights, 0.1), std=0.1)
        found = swdae.estimate(
            system, switching, time, random.normal(run.outputs, 0.3), impulses=impulses, observer=kind(0.3, 2.0)
        )
        normalised.append((found.states - run.states)[[10, -1]][:, noisy] / found.std[[10, -1]][:, noisy])
    low, high = scipy.stats.chi2.interval(0.9995, 300)
    squares = np.square(normalised).sum(0)
    assert low < squares.min() <= squares.max() < high


@vague
@pytest.mark.parametrize("pole", [1.0, 1e6, 1e15])
@pytest.mark.parametrize("samples", [2, 501])
def test_process_noise_does_not_depend_on_sampling_or_stiffness(pole, samples):
    time, observer = np.linspace(0, 3, samples), KalmanFilter(1.0, 0.0, 2.0)
    found = swdae.estimate(Mode(A=[[-pole, 0], [0, 0]], C=[1, 0]), None, time, time * np.nan, observer=observer)
    assert_allclose(found.std[-1], [np.sqrt(-2 * np.expm1(-6 * pole) / pole), 2 * np.sqrt(3)], rtol=1e-10)


def test_a_huge_prior_and_a_long_run_lose_nothing():
    time = np.linspace(0, 1, 600_000)
    outputs = 5 + 2 * time + np.random.default_rng(0).normal(0, 1e-3, len(time))
    (slope, start), covariance = np.polyfit(time, outputs, 1, cov="unscaled")
    found = swdae.estimate(Mode(A=[[0, 1], [0, 0]], C=[1, 0]), None, time, outputs, observer=KalmanSmoother(1e-3, 1e4))
    assert_allclose(found.states[[0, -1]], [[start, slope], [start + slope, slope]], atol=1e-8)
    assert_allclose(found.std[0], 1e-3 * np.sqrt(np.diag(covariance))[::-1], rtol=1e-5)


@pytest.mark.parametrize("given_noise", [0.05, None])
def test_fitted_noise_on_the_flying_capacitor(given_noise):
    system, switching, capture, truth = flying_capacitor()
    found = swdae.estimate(system, switching, *capture.T, observer=KalmanFilter(given_noise, process_std=None))
    assert rms((found.states - truth)[3000:, :2]).max() < 0.3
    assert found.observer.measurement_std["iload"] == pytest.approx(0.05, rel=0.03)
    smoothed = swdae.estimate(
        system, switching, *capture.T, observer=KalmanSmoother(**dataclasses.asdict(found.observer))
    )
    assert np.abs(smoothed.states - truth)[:, :2].max() < 0.3


@pytest.mark.parametrize("capacitance", [0.9, 1.1])
def test_wrong_capacitances_give_honest_error_bars(capacitance):
    system, switching, capture, truth = flying_capacitor(capacitance)
    found = swdae.estimate(system, switching, *capture.T)
    assert rms((found.states - truth)[3000:, :2]).max() < 1.5
    assert (np.abs(found.states - truth) < 3 * found.std)[3000:].mean(0).min() > 0.95
    with pytest.warns(swdae.SwdaeWarning, match=r"does not fit iload in mode 's\d+'"):
        assert not swdae.estimate(
            system, switching, *capture.T, observer=KalmanFilter(0.05, 1e3)
        ).consistency.consistent


def test_the_test_names_the_channel_and_mode_and_noise_may_differ_by_mode():
    system = SwitchedSystem({k: Mode(A=[[0]], C=[[1], [1]]) for k in ("quiet", "loud")}, outputs=["good", "bad"])
    switching, time = Switching(["quiet", "loud"], [1, 1], True), np.arange(2000) / 100
    outputs = np.random.default_rng(0).normal(size=(2000, 2))
    outputs[time % 2 >= 1, 1] *= 3
    with pytest.warns(swdae.SwdaeWarning, match="does not fit bad in mode 'loud': the prediction errors are [23]"):
        swdae.estimate(system, switching, time, outputs, observer=KalmanFilter(1.0, 10.0))
    by_mode = KalmanFilter({"quiet": 1.0, "loud": {"good": 1.0, "bad": 3.0}}, 10.0)
    assert swdae.estimate(system, switching, time, outputs, observer=by_mode).consistency.consistent


def test_gating_drops_spikes():
    system, switching, capture, truth = flying_capacitor()
    spiked = capture[:, 1] + 20 * (np.arange(6000) % 60 == 59)
    found = swdae.estimate(system, switching, capture[:, 0], spiked, observer=KalmanFilter(process_std=None, gate=5))
    assert rms((found.states - truth)[3000:, :2]).max() < 0.3
    assert found.consistency.channels[0].dropped == 100


def test_unknown_input_and_offset_are_estimated():
    lag = SwitchedSystem({k: Mode(E=[[1, 0], [0, 0]], A=[[-k, 0], [1, -1]], B=[1, 0], C=[0, 1]) for k in (1, 4)})
    switching, time = Switching([1, 4], [1, 1], True), np.linspace(0, 30, 3000)
    outputs = swdae.simulate(lag, switching, time, inputs=3.0).outputs + np.random.default_rng(0).normal(
        0.7, 0.05, (3000, 1)
    )
    found = swdae.estimate(swdae.with_unknowns(lag, inputs=["u1"], offsets=["y1"]), switching, time, outputs)
    for name, value in (("u1", 3.0), ("offset(y1)", 0.7)):
        assert abs(found[name][-1] - value) < 3 * found[f"std({name})"][-1] < 0.1


def test_an_unseen_state_is_named():
    with pytest.warns(swdae.SwdaeWarning, match="say little about x2"):
        swdae.estimate(
            Mode(A=np.zeros((2, 2)), C=[1, 0]), None, np.arange(99.0), np.random.default_rng(0).normal(size=99)
        )


@pytest.mark.parametrize("span", [40, 1000])
def test_the_default_prior_suits_an_unstable_plant_under_feedback(span):
    time = np.arange(0, span, 0.05)
    outputs, inputs = np.random.default_rng(0).normal(np.sin(time), 0.01), swdae.Sine(-2, 1 / (2 * np.pi))
    found = swdae.estimate(
        Mode(A=[[0, 1], [1, 0]], B=[0, 1], C=[1, 0]), None, time, outputs, inputs=inputs, observer=KalmanSmoother(0.01)
    )
    assert np.abs(found["x1"] - np.sin(time)).max() < 0.02
    assert found.std[[0, -1]].min() > 1e-3


def test_noise_is_fitted_for_late_channels_and_for_each_mode():
    time, random = np.arange(200_000) / 100, np.random.default_rng(0)
    outputs = random.normal(size=(len(time), 2)) * [1, 1e-4]
    outputs[time % 2 >= 1, 0] *= 10
    outputs[:150_000, 1] = np.nan
    system = SwitchedSystem({k: Mode(A=[[-1]], C=[[1], [1]]) for k in "ab"})
    found = swdae.estimate(
        system, Switching(["a", "b"], [1, 1], True), time, outputs, observer=KalmanFilter({"a": None, "b": None})
    )
    for mode, level in (("a", 1), ("b", 10)):
        assert found.observer.measurement_std[mode] == pytest.approx({"y1": level, "y2": 1e-4}, rel=0.1)
