from pathlib import Path

import numpy as np
import polars as pl
import pytest
from boards import BATTERY, CASES, WINDING, winding

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
FITTING = Path(__file__).parents[2] / "cases" / "fitting"
PERIOD, COUNT = 50e-6, 400


def estimated(case, log="log.csv", **options):
    return swdae.estimate_capture(case.netlist, case.log(log), config=case.config, **options)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_five_logs_meet_their_limits(case):
    found = estimated(case)
    rms, covered = case.score(found.time, found)
    assert rms < case.limit and covered > 0.9
    assert not found.warnings
    is_untested = case.name in ("buck", "boost")
    assert any("No sensor is left" in reason for reason in found.reasons) == is_untested
    assert found.trust == "doubt" or (found.trust == "good" and not is_untested)


def test_a_row_for_each_twenty_periods_and_its_smoother():
    case = CASES["buck"]
    filtered, smoothed = (estimated(case, "slow-log.csv", method=method) for method in ("kalman", "smoother"))
    rms, covered = case.score(filtered.time, filtered, "slow-log.csv")
    assert rms < 0.8 and covered > 0.9
    assert case.score(smoothed.time, smoothed, "slow-log.csv")[0] < rms


@pytest.mark.parametrize("gain", [0.995, 1.005])
def test_error_bars_cover_a_divider_that_is_off_within_its_tolerance(gain):
    case = CASES["buck"]
    found = estimated(case, scale={"vout": gain})
    rms, covered = case.score(found.time, found)
    assert rms > 0.8 and covered > 0.95


@pytest.mark.parametrize("name", ["two-phase", "inverter"])
def test_a_blind_log_says_that_it_rests_on_the_model(name):
    case = CASES[name]
    found = estimated(case, "blind-log.csv")
    (warning,) = found.warnings
    assert "i(Rsh) shows nothing" in warning and "rests on the model alone" in warning
    assert all(state in warning for state in case.truth)
    assert case.score(found.time, found, "blind-log.csv")[1] > 0.9


def test_one_sample_in_each_period_needs_no_option():
    folder = FITTING / "once-a-period"
    found = swdae.estimate_capture(folder / "circuit.cir", folder / "log.csv", measure={"v(c)": "V"})
    assert np.abs(found["v(c)"][20:] - 0.6726).max() < 1e-3


def test_a_mean_of_twenty_periods_finds_the_resistance():
    folder = FITTING / "averaged"
    options = {"measure": {"i(L1)": "I"}, "tolerance": {"Rm": 0.3}, "values": {"Rm": 2.3}, "average": 1e-3}
    part = swdae.estimate_capture(folder / "circuit.cir", folder / "log.csv", **options).parts["Rm"]
    assert abs(part.value - 2) < 0.02 and part.determined


@pytest.fixture
def duties():
    random = np.random.default_rng(1)
    return np.round(0.5 + 0.3 * np.sign(np.sin(np.arange(COUNT) / 12)) + random.uniform(-0.05, 0.05, COUNT), 2)


@pytest.fixture
def from_log(write, tmp_path):
    def from_log(columns, **options):
        pl.DataFrame(columns).write_csv(tmp_path / "log.csv")
        options = {"measure": {"i(L1)": "i"}, "duty": {"duty": "d"}, "start": "rest"} | options
        return swdae.estimate_capture(write("winding.cir", WINDING), tmp_path / "log.csv", **options)

    return from_log


def noisy(values):
    return np.random.default_rng(0).normal(values, 2e-3)


def test_dead_time_follows_the_current_and_is_fitted(from_log):
    duties = np.repeat([0.85, 0.15] * 4, COUNT // 8)
    current, _ = winding(duties, [0.05, 0.5], dead_time=1.2e-6)
    time = (np.arange(COUNT)[:, None] + [0.05, 0.5]).ravel() * PERIOD
    found = from_log(
        {"time": time, "d": np.repeat(duties, 2), "i": noisy(current)},
        dead_time=1e-6,
        tolerance={"*": 0, "dead-time": 0.3, "Ron": 0},
        values={"S1.body.Ron": 1e-6, "S2.body.Ron": 1e-6},
    )
    part = found.parts["dead-time"]
    assert abs(part.value - 1.2e-6) < 3 * part.std < 6e-8


@pytest.mark.parametrize(
    ("heading", "factor", "options"),
    [("d", 1, {}), ("d [%]", 100, {}), ("d", 100, {"scale": {"d": 0.01}}), ("d", 850, {"scale": {"d": 1 / 850}})],
)
def test_a_log_with_no_times_in_fractions_percent_or_counts(from_log, duties, heading, factor, options):
    current, means = winding(duties, [0.1, 0.9])
    columns = {heading: np.repeat(duties, 2) * factor, "i": noisy(current)}
    found = from_log(columns, sample="0.1,0.9", probe=["mean(i(L1))"], tolerance=0, **options)
    np.testing.assert_allclose(found.time[:3], np.array([0.1, 0.9, 1.1]) * PERIOD)
    np.testing.assert_allclose(found["i(L1)"][20:], current[20:], atol=1e-4)
    np.testing.assert_allclose(found["mean(i(L1))"][20::2], means[9:-1], atol=1e-4)


def test_triggers_in_the_middles_move_with_the_duty(from_log, duties):
    current, _ = winding(duties, np.column_stack([duties / 2, (1 + duties) / 2]))
    found = from_log({"d": np.repeat(duties, 2), "i": noisy(current)}, sample="middles", tolerance=0)
    np.testing.assert_allclose(found["i(L1)"][20:], current[20:], atol=1e-4)


def test_a_duty_holds_through_periods_with_no_row_and_over_the_whole_range(from_log):
    held = np.resize([0.0, 0.3, 1.0, 0.7], COUNT // 5)
    current = winding(np.repeat(held, 5), [0.5])[0][::5]
    found = from_log({"d": held, "i": noisy(current)}, sample=0.5, every=5, tolerance=0)
    np.testing.assert_allclose(found["i(L1)"][5:], current[5:], atol=1e-4)


def test_a_lag_of_one_period_is_named_and_cured(from_log, duties):
    current, _ = winding(np.append(duties[0], duties[:-1]), [0.9])
    columns = {"d": duties, "i": noisy(current)}
    assert "--duty-lag 1" in from_log(columns, sample=0.9).warnings[0]
    cured = from_log(columns, sample=0.9, duty_lag=1)
    assert not cured.warnings
    np.testing.assert_allclose(cured["i(L1)"][20:], current[20:], atol=5e-3)


def test_a_duty_that_changes_between_the_rows_is_named(from_log):
    duties = 0.5 + 0.3 * np.sin(np.arange(COUNT) / 8)
    current = winding(duties, [0.9])[0]
    found = from_log({"d": duties[::4], "i": noisy(current[::4])}, sample=0.9, every=4, noise=2e-3, tolerance=0)
    assert "change between the rows" in found.warnings[0]


def test_a_wrong_sample_is_named_and_does_not_move_the_fit(from_log, duties):
    current = winding(duties, [0.9], resistance=2.1)[0]
    samples = noisy(current)
    samples[200] = 30.0
    found = from_log({"d": duties, "i": samples}, sample=0.9, noise=2e-3, tolerance={"*": 0, "Rm": 0.1})
    assert any("1 sample of i, as a lone glitch. The first is at t = 0.010045" in note for note in found.notes)
    assert not found.warnings and not found.consistency.needs_process_noise
    assert found.parts["Rm"].value == pytest.approx(2.1, abs=1e-3)
    np.testing.assert_allclose(found["i(L1)"], current, atol=2e-3)


def test_the_papers_observer_follows_a_log(from_log, duties):
    current = winding(duties, [0.9])[0]
    found = from_log({"d": duties, "i": current}, sample=0.9, method="interval", tolerance=0)
    np.testing.assert_allclose(found["i(L1)"][20:], current[20:], atol=1e-3)


def test_the_smoother_of_a_log_is_dense_least_squares(from_log, duties):
    """The first current and the supply enter linearly, and so does a disturbance that wanders from row to row."""
    count, noise, drift, prior, supply = 60, 0.05, 8.0, 2.0, 0.1 / np.sqrt(3)
    duties, decay = duties[:count], np.exp(-PERIOD / 100e-6)
    nominal = winding(duties, [0.9])[0]
    time = (np.arange(count) + 0.9) * PERIOD
    by_half_supply = -6 * -np.expm1(-time / 100e-6)
    samples = np.random.default_rng(2).normal(nominal + 0.01 * by_half_supply, noise)
    options = {"sample": 0.9, "noise": noise, "process_noise": drift, "method": "smoother"}
    found = from_log(
        {"d": duties, "i": samples},
        tolerance={"*": 0, "Vh": 0.1},
        start="free",
        initial=1,
        initial_std=prior,
        **options,
    )

    steps = np.tril(decay ** np.subtract.outer(np.arange(count), np.arange(count)))
    sizes = np.append(prior, np.full(count - 1, drift * np.sqrt(100e-6 / 2 * (1 - decay**2))))
    level = found.parts["Vh"].value / 12
    by_supply = level * (by_half_supply - by_half_supply[0] * steps[:, 0])
    expected = nominal + (1 - nominal[0]) * steps[:, 0] + (level - 1) / level * by_supply
    columns = np.column_stack([steps * sizes, supply * by_supply])
    covariance = np.linalg.inv(np.eye(count + 1) + columns.T @ columns / noise**2)
    prior_mean = np.append(np.zeros(count), -np.log(level) / supply)
    best = covariance @ (columns.T @ (samples - expected) / noise**2 + prior_mean)
    std = np.sqrt(np.einsum("ij,jk,ik->i", columns, covariance, columns))
    np.testing.assert_allclose(found["i(L1)"], expected + columns @ best, atol=0.1 * noise)
    np.testing.assert_allclose(found["std(i(L1))"], std, rtol=0.02)
    assert found.parts["Vh"].std == pytest.approx(12 * level * supply * np.sqrt(covariance[-1, -1]), rel=0.02)


def test_a_misfit_in_a_short_part_of_the_log_is_named(from_log):
    duties = np.full(4 * COUNT, 0.6)
    samples = noisy(winding(duties, [0.9])[0])
    samples[960:1000] += 0.02
    found = from_log({"d": duties, "i": samples}, sample=0.9, noise=2e-3, process_noise=0, tolerance=0)
    assert "for a while: from t = 0.048" in found.warnings[0] and found.trust == "doubt"


def test_a_sensor_that_sticks_is_named(from_log):
    duties = np.full(COUNT, 0.6)
    current = winding(duties, [0.9])[0]
    samples = np.where(np.arange(COUNT) < 256, noisy(current), round(current[-1], 3))
    found = from_log({"d": duties, "i": samples}, sample=0.9, noise=2e-3, tolerance=0)
    assert any("frozen" in note and "t = 0.0128" in note for note in found.notes)
    np.testing.assert_allclose(found["i(L1)"], current, atol=2e-3)


def test_a_batterys_charge_is_sought_from_its_initial_condition(write):
    seconds = np.arange(300.0)
    charge = 0.7 - 2 * seconds / 3600
    capture = swdae.Capture(seconds, {"v": noisy(3.2 + charge - 2 * 0.03)})
    found = swdae.estimate_capture(write("cell.cir", BATTERY), capture, measure={"v(p)": "v"}, sample=0, tolerance=0)
    np.testing.assert_allclose(found["v(Csoc)"][50:], charge[50:], atol=1e-3)


def test_a_trigger_on_an_edge_gets_a_notice(from_log, duties):
    found = from_log({"d": duties, "i": noisy(winding(duties, [0.0])[0])}, sample=0, tolerance=0)
    assert "on a switching edge" in found.warnings[0]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"d": 1.2}, {"sample": 0.5}, r"log\.csv: the duty column 'd' is 1\.2 in row 8 .* --scale d=1%"),
        ({"d": -0.1}, {"sample": 0.5}, "is -0.1 in row 8"),
        ({}, {}, "no column is named time.*--sample"),
        ({}, {"sample": "moving:1"}, "must give the time of each row"),
        ({}, {"sample": 0.5, "duty": {"dutty": "d"}}, "--duty: unknown .*Did you mean 'duty'"),
        ({}, {"sample": 0.5, "average": 2 * PERIOD}, "longer than the 50 µs between two samples"),
        ({}, {"sample": 0.5, "method": "interval", "average": PERIOD}, "leave out --average"),
    ],
)
def test_bad_logs_and_options_are_refused(from_log, duties, changes, options, message):
    columns = {"d": duties.copy(), "i": np.ones(COUNT)}
    for name, value in changes.items():
        columns[name][7] = value
    with pytest.raises(swdae.SwdaeError, match=message):
        from_log(columns, **options)


def test_the_command_takes_a_duty_in_a_gates_braces_and_writes_a_report(command, write, duties):
    current, _ = winding(duties, [0.9])
    pl.DataFrame({"counts": duties * 1000, "i": noisy(current), "true": current}).write_csv("log.csv")
    options = ["--gate", "Vg=PWM(50u {on})", "--duty", "on=counts", "--scale", "counts=1/1000", "--sample", "0.9"]
    options += ["--measure", "i(L1)=i", "--decimate", "4", "--parts", "parts.csv", "--report", "report.html"]
    status, _, err = command("estimate", write("winding.cir", WINDING), "log.csv", *options, "-o", "out.csv")
    assert status == 0 and "The gates follow the logged duty" in err
    means = current.reshape(-1, 4).mean(1)
    np.testing.assert_allclose(pl.read_csv("out.csv")["i(L1)"].to_numpy()[5:], means[5:], atol=5e-3)
    page = Path("report.html").read_text("utf-8")
    assert "Fitted values" in page and "Close-up" not in page


def test_a_dead_time_that_is_too_long_does_not_make_the_current_surer():
    case = CASES["buck"]
    found = swdae.estimate_capture(case.netlist, case.log(), config=case.config, dead_time=150e-9, compare=case.truth)
    assert found.comparison["i(L1)"].coverage > 0.85
    assert found.rests_on["i(L1)"][0] == "dead-time"
