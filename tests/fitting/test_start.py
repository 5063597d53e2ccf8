"""How a simulated capture began. The limits are those that test_faults.py derives from the tolerances."""

import numpy as np
import pytest
import scope
from scope import BUILT, PERIOD, Probe, assert_close_and_covered, assert_parts_covered

import swdae
from swdae.fitting.model.patterns import recorded_pattern

VOLTS, AMPS = 0.24, 0.12
CURRENT, VOLTAGE = Probe(0.01, screen=4), Probe(0.05, screen=25)
NO_OPTIONS = {"gates": {"Vg": "PWM"}}
GATED = NO_OPTIONS | {"tolerance": scope.KNOWN_LOSSES}


@pytest.fixture
def buck(tmp_path):
    return scope.write_netlist(tmp_path / "buck.cir")


def test_steady_in_discontinuous_conduction(buck, tmp_path):
    time, built = scope.times(4, 0.6), BUILT | {"Rload": 103.0}
    true = scope.truth(tmp_path, time, **built)
    assert np.mean(np.abs(true["i(L1)"]) < 1e-4) > 0.2
    capture = swdae.Capture(time, {"CH1": CURRENT(true["i(L1)"]), "PWM": scope.gate(time)})
    options = {"measure": {"i(L1)": "CH1"}, "probe": ["v(out)"], "values": {"Rload": 100}}
    found = scope.estimate(buck, capture, **options, **GATED)
    assert (found.start, found.warnings) == ("steady", ())
    assert_close_and_covered(found, true, "v(out)", 0.02 * 20)
    assert_parts_covered(found, built)


def test_a_converter_that_still_drifts_is_not_steady(buck, tmp_path):
    time = scope.times(8, 40.3)
    true = scope.truth(tmp_path, time, start=None, **BUILT)
    capture = swdae.Capture(time, {"CH1": CURRENT(true["i(L1)"]), "PWM": scope.gate(time)})
    options = {"measure": {"i(L1)": "CH1"}, "probe": ["v(out)"], "method": "smoother"}
    found = scope.estimate(buck, capture, **options, **GATED)
    assert found.start == "free"
    assert "still drifting" in " ".join(found.notes)
    assert_close_and_covered(found, true, "v(out)", VOLTS)


def test_a_steady_start_that_is_wrongly_asked_for_keeps_honest_bars(buck, tmp_path):
    time = scope.times(8, 40.3)
    true = scope.truth(tmp_path, time, start=None)
    capture = swdae.Capture(time, {"CH1": CURRENT(true["i(L1)"]), "PWM": scope.gate(time)})
    options = {"measure": {"i(L1)": "CH1"}, "probe": ["v(out)"], "tolerance": scope.ONLY_INDUCTANCE}
    found = scope.estimate(buck, capture, start="steady", **options, **NO_OPTIONS)
    assert found.warnings or found.consistency.needs_process_noise
    assert_close_and_covered(found, true, "v(out)", VOLTS)


@pytest.mark.parametrize(("start", "gated"), [("auto", True), ("auto", False), ("rest", False)])
def test_rest_before_the_first_pulse(buck, tmp_path, start, gated):
    time, trigger = scope.times(24, -6), 1.3 * PERIOD
    running = scope.truth(tmp_path, time[time > 0], start=None, **BUILT)
    true = {name: np.append(np.zeros(np.sum(time < 0)), values) for name, values in running.items()}
    channels = {"CH1": VOLTAGE.but(offset=0.3)(true["v(out)"]), "PWM": scope.gate(time) * (time > 0)}
    options = GATED if gated else {"tolerance": scope.KNOWN_LOSSES}
    found = scope.estimate(
        buck, swdae.Capture(time - trigger, channels), measure={"v(out)": "CH1"}, start=start, **options
    )
    assert (found.start, found.warnings) == ("rest", ())
    assert_parts_covered(found, BUILT | {"offset(v(out))": 0.3})
    assert found.parts["offset(v(out))"].std < 0.02  # 600 samples at rest, with steps of 0.1 V
    if not gated:
        assert_parts_covered(found, {"clock(shift)": trigger})
    # The inrush is C dv/dt, and v(out) gives only the product LC, so it is known as well as those two are.
    assert_close_and_covered(found, true, "i(L1)", 0.2 * scope.rms(true["i(L1)"]), time > 0)
    assert np.abs(found["i(L1)"][time < -PERIOD]).max() < 1e-3


@pytest.mark.parametrize("start", ["auto", "free"])
@pytest.mark.parametrize("method", ["kalman", "smoother"])
def test_diodes_do_not_lock_when_the_switch_is_open_at_first(buck, tmp_path, start, method):
    time = scope.times(5, 0.55)
    true = scope.truth(tmp_path, time)
    capture = swdae.Capture(time, {"CH1": Probe(0.01)(true["v(out)"]), "PWM": scope.gate(time)})
    found = scope.estimate(buck, capture, measure={"v(out)": "CH1"}, start=start, method=method, **NO_OPTIONS)
    assert found.notes[0].startswith("Parts: exact")
    errors = np.abs(found["i(L1)"] - true["i(L1)"])
    assert np.mean(errors <= 3 * found["std(i(L1))"] + 1e-6) >= 0.95
    # One sample of the drop across the capacitor's 0.1 Ω gives the current to 0.1 A, and a period has a hundred.
    assert scope.rms(errors[100:]) < 0.02


def test_steady_needs_a_whole_period(buck, tmp_path):
    time = scope.times(0.8, 0.1)
    capture = swdae.Capture(time, {"CH1": CURRENT(scope.truth(tmp_path, time)["i(L1)"]), "PWM": scope.gate(time)})
    with pytest.raises(swdae.SwdaeError, match="whole period"):
        scope.estimate(buck, capture, measure={"i(L1)": "CH1"}, start="steady", **GATED)


DISCHARGE = """* A charged capacitor is switched onto a coil
C1 c 0 1m IC=100
Vg g 0 PWL(0 0 2m 0 2.001m 1)
S1 c top g 0 switch
L1 top 0 100u Rser=0.99
Rp top 0 10k
.model switch SW(VT=0.5 RON=0.01 ROFF=10Meg)
.tran 5u 8m UIC
"""


def test_a_charge_stated_by_ic_outlasts_the_rest_before_a_pulse(tmp_path):
    (tmp_path / "discharge.cir").write_text(DISCHARGE)
    time = np.arange(1600) * 5e-6
    slow, fast = sorted(np.roots([100e-6, 1.0, 1 / 1e-3]), reverse=True)
    since = np.maximum(time - 2.0005e-3, 0)
    current = 100 / 100e-6 * (np.exp(slow * since) - np.exp(fast * since)) / (slow - fast)
    voltage = 100 * (slow * np.exp(fast * since) - fast * np.exp(slow * since)) / (slow - fast)
    capture = swdae.Capture(time, {"CH1": Probe(0.5, screen=200)(current)})
    found = scope.estimate(tmp_path / "discharge.cir", capture, measure={"i(L1)": "CH1"})
    assert found.start == "rest"
    assert_close_and_covered(found, {"v(C1)": voltage}, "v(C1)", 3.0)


def test_a_current_that_no_channel_shows_stays_where_the_circuit_could_have_it(tmp_path):
    netlist = "* The source hides L2\nV1 a 0 0\nL1 a 0 1m Rser=10\nL2 a 0 10m Rser=1m\n.tran 1u 1m\n"
    (tmp_path / "coils.cir").write_text(netlist)
    time, rate = np.arange(1000) * 2e-6, 2 * np.pi * 2e3
    phasor = 10 * np.exp(1j * rate * time)
    channels = {
        "CH1": Probe(0.005, screen=2)((phasor / (10 + 1e-3j * rate)).real),
        "CH2": Probe(0.02, screen=25)(phasor.real),
    }
    options = {"measure": {"i(L1)": "CH1"}, "inputs": {"V1": "CH2"}}
    found = scope.estimate(tmp_path / "coils.cir", swdae.Capture(time, channels), **options)
    assert_close_and_covered(found, {"i(L2)": (phasor / (10e-3j * rate)).real}, "i(L2)", 0.1)
    assert found["std(i(L2))"].max() < 0.6  # the peak of the larger current


def test_irregular_switching_does_not_repeat_however_long_the_pattern():
    edges = np.cumsum(np.random.default_rng(0).uniform(0.6, 1.4, 600))
    assert recorded_pattern(swdae.Switching.from_times(edges[:-1], np.arange(599) % 2, edges[-1])) is None


def test_irregular_switching_starts_near_the_level_that_it_holds(buck):
    """From rest the current would rush to ten times its level, and a start as wide as that shows in the early rows."""
    time = scope.times(60)
    edges = PERIOD * np.cumsum(np.random.default_rng(0).uniform(0.45, 0.55, 1000))
    edges -= edges[800]
    switching = swdae.Switching.from_times(edges[:-1], ["S1", "none"] * 499 + ["S1"], edges[-1])
    true = swdae.simulate(scope.read(buck).system(["v(out)"]), switching, time)
    capture = swdae.Capture(time, {"CH1": VOLTAGE(true["v(out)"])})
    found = scope.estimate(
        buck, capture, measure={"v(out)": "CH1"}, switching=switching, tolerance=scope.ONLY_INDUCTANCE
    )
    assert found.start == "free"
    assert_close_and_covered(found, true, "i(L1)", AMPS)
    assert found["std(i(L1))"].max() < true["i(L1)"].max()
