"""Scopes and logs differ in their data alone, and values that move together are fitted together. All is simulated."""

from pathlib import Path

import numpy as np
import pytest
from boards import WINDING, winding

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
CASES = Path(__file__).parents[1] / "cases"
PERIOD = 50e-6
DUTIES = np.round(0.55 + 0.3 * np.sign(np.sin(np.arange(200) / 12)), 2)


def scope(duties=DUTIES[:60], rows=25, **plant):
    phases = (np.arange(rows) + 0.37) / rows
    time = (np.arange(len(duties))[:, None] + phases).ravel() * PERIOD
    current, means = winding(duties, phases, **plant)
    return time, current, means


def noisy(values, noise=2e-3):
    return np.random.default_rng(0).normal(values, noise)


def test_a_window_of_no_length_changes_nothing(write):
    time, current, _ = scope(np.full(40, 0.6), resistance=2.06)
    capture, netlist = swdae.Capture(time, {"i(L1)": noisy(current)}), write("winding.cir", WINDING)
    plain, averaged = (swdae.estimate_capture(netlist, capture, shift=0, average=each) for each in (None, 1e-9))
    assert np.abs(plain["i(L1)"] - current).max() < 0.1
    np.testing.assert_allclose(averaged["i(L1)"], plain["i(L1)"], atol=3e-3)


def test_a_probe_does_not_change_a_study(write):
    options = {
        "measure": ["i(L1)"],
        "noise": 0.01,
        "tolerance": 0.05,
        "runs": 2,
        "stop": 1e-3,
        "step": 2e-6,
        "executor": 1,
    }
    plain, probed = (
        swdae.study(write("winding.cir", WINDING), probe=each, **options) for each in ([], ["mean(i(L1))"])
    )
    np.testing.assert_allclose(probed.errors[:, probed.signals.index("i(L1)")], plain.errors[:, 0], rtol=1e-3)


def test_a_scope_fits_dead_time_and_gives_means(write):
    time, current, means = scope(np.full(40, 0.8), dead_time=1.2e-6)
    found = swdae.estimate_capture(
        write("winding.cir", WINDING.replace("duty=0.6", "duty=0.8")),
        swdae.Capture(time, {"i(L1)": noisy(current)}),
        shift=0,
        dead_time=1e-6,
        probe=["mean(i(L1))"],
        tolerance={"*": 0, "dead-time": 0.3, "clock": 0},
        values={"S1.body.Ron": 1e-6, "S2.body.Ron": 1e-6},
    )
    assert found.parts["dead-time"].value == pytest.approx(1.2e-6, rel=0.02)
    np.testing.assert_allclose(found["mean(i(L1))"][250::25], means[9:-1], atol=2e-3)


def test_a_mean_is_measured(write):
    _, means = winding(DUTIES, [0.5], resistance=2.08)
    log = swdae.Capture((np.arange(200) + 0.5) * PERIOD, {"d": DUTIES, "i": noisy(np.append(0, means[:-1]))})
    options = {"duty": {"duty": "d"}, "shift": 0, "start": "rest", "tolerance": {"*": 0, "Rm": 0.1}}
    found = swdae.estimate_capture(write("winding.cir", WINDING), log, measure={"mean(i(L1))": "i"}, **options)
    assert found.parts["Rm"].value == pytest.approx(2.08, rel=1e-3)


def test_a_logs_phase_is_found_and_the_model_alone_is_scored(write):
    current = winding(DUTIES, [0.3, 0.8], resistance=2.08)[0]
    log = swdae.Capture(np.arange(400) * PERIOD / 2, {"d": np.repeat(DUTIES, 2), "i": noisy(current), "true": current})
    options = {"duty": {"duty": "d"}, "measure": {"i(L1)": "i"}, "compare": {"i(Rm)": "true"}}
    found = swdae.estimate_capture(write("winding.cir", WINDING), log, **options)
    assert found.parts["clock(shift)"].value == pytest.approx(0.3 * PERIOD, rel=0.02)
    score = found.comparison["i(Rm)"]
    assert score.rms < 0.03 < score.rms_alone < 0.3


def test_a_sensors_lag_is_found(write):
    """The sensor is a low-pass of 4 µs."""
    time, current, _ = scope(np.full(30, 0.6), rows=500)
    decay, late = np.exp(-0.1 / 4), np.zeros(len(time))
    for k in range(1, len(time)):
        late[k] = decay * late[k - 1] + (1 - decay) * (current[k] + current[k - 1]) / 2
    capture = swdae.Capture(time[::10], {"i(L1)": noisy(late[::10])})
    tolerance = {"*": 0, "lag(i(L1))": 5e-6, "clock": 0}
    found = swdae.estimate_capture(write("winding.cir", WINDING), capture, shift=0, tolerance=tolerance)
    assert found.parts["lag(i(L1))"].value == pytest.approx(4e-6, rel=0.03)


def test_a_param_moves_all_that_depends_on_it(write):
    netlist = WINDING.replace("Rm a b 2", ".param half=1\nRm a m {half}\nRn m b {half}")
    time, current, _ = scope(np.full(40, 0.6), resistance=2.4)
    capture = swdae.Capture(time, {"i(L1)": noisy(current)})
    parts = swdae.estimate_capture(
        write("winding.cir", netlist), capture, shift=0, tolerance={"*": 0, "half": 0.3}
    ).parts
    assert [parts[name].value for name in ("half", "Rm", "Rn")] == pytest.approx([1.2] * 3, rel=2e-3)


def test_a_transformer_keeps_its_turns_ratio_and_a_source_has_its_gain_fitted(write):
    """The secondary is all but open, so the primary is a coil of 1.1 mH, driven by 1.05 times the sine."""
    netlist = "t\nV1 s 0 SIN(0 1 1k)\nE1 p 0 s 0 1\nR1 p a 5\nL1 a 0 1m\nL2 b 0 4m\nK1 L1 L2 0.9\nR2 b 0 1Meg\n"
    time, speed = np.arange(600) * 1e-5, 2e3 * np.pi
    current = np.imag(1.05 * np.exp(1j * speed * time) / (5 + 1j * speed * 1.1e-3))
    capture = swdae.Capture(time, {"i(R1)": noisy(current, 1e-4)})
    tolerance = {"*": 0, "L": 0.2, "E1": 0.1, "clock": 0}
    parts = swdae.estimate_capture(write("t.cir", netlist), capture, shift=0, tolerance=tolerance).parts
    assert [parts[name].value for name in ("L1", "L2", "E1")] == pytest.approx([1.1e-3, 4.4e-3, 1.05], rel=3e-3)


def test_the_search_follows_a_curved_valley():
    folder, loose = (
        CASES / "fitting" / "curved-valley",
        {"R": 0.5, "VF": 0.5, "L": 0.3, "C": 0.3, "Rload": 0.2, "Vin": 0.1},
    )
    found = swdae.estimate_capture(
        folder / "circuit.cir",
        folder / "capture.csv",
        measure={"i(L1)": "il", "v(out)": "vo"},
        start="free",
        tolerance=loose | dict.fromkeys(("gain", "offset", "delay", "S2.Ron"), 0),
    )
    for name, truth in (("VF", 1), ("RL", 0.314), ("S1.Ron", 0.221)):
        assert abs(found.parts[name].value - truth) < 3 * found.parts[name].std < 0.1 * truth


def test_a_capacitor_that_an_unknown_load_hides_stays_as_stated():
    folder = CASES / "firmware" / "boost"
    part = swdae.estimate_capture(folder / "converter.cir", folder / "log.csv", config=folder / "board.toml").parts[
        "C1"
    ]
    assert abs(part.value - 43.7e-6) < part.std and not part.determined
