"""What real probes do to a capture, in simulated data."""

import warnings

import numpy as np
import pytest
import scipy.signal
import scope
from scope import Probe

import swdae
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.timeline import Drivers
from swdae.fitting.timing.edge_delays import edge_delays
from swdae.jobs.estimating.matching.input_noise import input_noise

CELL = "cell\nCq q 0 7500 IC=16\nR0 q t {R0}\nIl t 0 15\n.tran 0.1 200 UIC\n"
CELL_OPTIONS = {"measure": {"v(t)": "V"}, "inputs": {"Il": "I"}, "hold": True}


def cell_log(noise):
    """A cell of 30 mΩ under a load that swings by 3 A."""
    random, time = np.random.default_rng(1), 0.1 * np.arange(2000)
    current = 15 + 3 * np.sin(time)
    voltage = 16 - (np.cumsum(current) - current) * 0.1 / 7500 - 0.03 * current
    channels = {"V": voltage + random.normal(0, 0.002, 2000), "I": current + random.normal(0, noise, 2000)}
    return swdae.Capture(time, channels)


@pytest.fixture
def cell(tmp_path):
    (tmp_path / "cell.cir").write_text(CELL.format(R0="20m"))
    return tmp_path / "cell.cir"


def test_noise_on_an_input_does_not_shrink_a_resistance(cell):
    with pytest.warns(swdae.SwdaeWarning) as caught:
        found = swdae.estimate_capture(
            cell, cell_log(2.0), tolerance={"R0": 1, "C": 0, "gain": 0, "offset": 0}, **CELL_OPTIONS
        )
    assert any("input column I has noise" in str(each.message) for each in caught)
    assert found.parts["R0"].value == pytest.approx(0.03, rel=0.1)  # the raw input gives 4.5 / (4.5 + 4) of it
    scope.assert_parts_covered(found, {"R0": 0.03})


@pytest.mark.parametrize("pole", [0.0, 0.95])
@pytest.mark.parametrize("swing", [0.0, 3.0])
def test_a_random_input_that_the_circuit_follows_is_no_noise(pole, swing):
    random = np.random.default_rng(2)
    drive = swing * np.sin(np.arange(2000) / 10) + random.normal(0, 1, 2000)
    response = scipy.signal.lfilter([1 - pole], [1, -pole], drive) + random.normal(0, 0.05, 2000)
    assert input_noise(drive, response[:, None]) == 0


def test_clean_steps_are_no_noise():
    assert input_noise(np.arange(2000) // 7 % 2 * 1.0, np.zeros((2000, 1))) == 0


def test_a_tolerance_may_exceed_the_value(tmp_path):
    (tmp_path / "cell.cir").write_text(CELL.format(R0="1m"))
    part = scope.estimate(tmp_path / "cell.cir", cell_log(0.0), tolerance={"R0": 50}, **CELL_OPTIONS).parts["R0"]
    assert part.value == pytest.approx(0.03, rel=0.01)
    assert not part.outside


def test_a_negative_tolerance_is_refused(cell):
    with pytest.raises(swdae.SwdaeError, match="tolerance of R0 must be zero or more"):
        swdae.estimate_capture(cell, cell_log(0.0), tolerance={"R0": -1}, **CELL_OPTIONS)


def test_like_branches_in_parallel_are_interchangeable(tmp_path):
    path = tmp_path / "coils.cir"
    path.write_text("coils\nV1 a 0 1\nVs a b 0\nR1 b c 2\nL1 c 0 1\nR2 b d 2.2\nL2 d 0 1.1\n.tran 0.01 8\n")
    time = 0.01 * np.arange(800)
    since = np.maximum(time - time[100], 0)
    current = (1 - np.exp(-since * 3 / 0.5)) / 3 + (1 - np.exp(-since * 1.5 / 2)) / 1.5
    noise = np.random.default_rng(3).normal(0, 1e-3, len(time))
    capture = swdae.Capture(time, {"I": current + noise, "V": 1.0 * (time >= time[100])})
    options = {"measure": {"i(Vs)": "I"}, "inputs": {"V1": "V"}, "hold": True}
    found = scope.estimate(path, capture, tolerance={"R": 1, "L": 1}, **options)
    (pairs,) = found.parts.interchangeable
    assert set(pairs) == {("L1", "L2"), ("R1", "R2")}
    assert not any(found.parts[name].determined for pair in pairs for name in pair)
    assert "Interchangeable" in str(found.parts)
    scope.assert_parts_covered(found, {"R1": 3, "L1": 0.5, "R2": 1.5, "L2": 2})
    scope.assert_parts_covered(found, {"R2": 3, "L2": 0.5, "R1": 1.5, "L1": 2})


def test_an_ac_coupled_channel_gives_its_ripple_and_not_its_level(tmp_path):
    time = scope.times(4, 0.3)
    true = scope.truth(tmp_path, time, L1=88e-6)
    shown = Probe(0.002, screen=0.5)(true["v(out)"] - true["v(out)"].mean())
    capture = swdae.Capture(time, {"CH1": shown, "PWM": scope.gate(time)})
    options = {"measure": {"v(out)": "CH1"}, "gates": {"Vg": "PWM"}, "probe": ["i(L1)"]}
    with pytest.warns(swdae.SwdaeWarning) as caught:
        found = swdae.estimate_capture(
            scope.write_netlist(tmp_path / "buck.cir"), capture, tolerance=scope.ONLY_INDUCTANCE, **options
        )
    assert any("CH1 looks AC-coupled" in str(each.message) for each in caught)
    scope.assert_close_and_covered(found, true, "i(L1)", 0.05)


def test_a_slow_driver_is_read_off_a_ringing_switch_node(tmp_path):
    time, delay = scope.times(4, 0.3), 1.5e-6
    built = scope.read(scope.write_netlist(tmp_path / "built.cir", delay=delay))
    node = built.simulate(time, ["v(sw)"], start="steady")["v(sw)"]
    shown = Probe(0.1, ringing=8.0, screen=64)(node, time - delay)
    capture = swdae.Capture(time, {"CH1": shown, "PWM": scope.gate(time)})
    options = {"measure": {"v(sw)": "CH1"}, "gates": {"Vg": "PWM"}, "tolerance": scope.ONLY_INDUCTANCE}
    found = scope.estimate(scope.write_netlist(tmp_path / "buck.cir"), capture, **options)
    for name in ("delay(on)", "delay(off)"):
        assert found.parts[name].value == pytest.approx(delay, abs=scope.STEP)


@pytest.mark.parametrize("duty", [0.3, 0.45, 0.5, 0.6, 0.75])
def test_a_triangle_shows_no_jump(duty):
    time = np.arange(4000) / 1000
    switching = swdae.Switching(["on", "off"] * 4, [duty, 1 - duty] * 4)
    drivers = Drivers(lambda mode: (mode == "on",))
    for lag in (0.0, 0.02, 0.05):
        triangle = np.interp((time - lag) % 1, [0, duty, 1], [0, 1, 0])
        assert edge_delays(switching, drivers, Samples(("i",), time, triangle[:, None], np.zeros(1))) is None


def test_an_offset_on_a_windings_voltage_is_no_ac_coupling(tmp_path):
    (tmp_path / "coil.cir").write_text("coil\nV1 a 0 1\nL1 a 0 1m Rser=1m\n.tran 10u 8m\n")
    time, speed = 1e-5 * np.arange(800), 2 * np.pi * 1000
    current = Probe(0.01)(10 / (speed * 1e-3) * np.sin(speed * time))
    capture = swdae.Capture(time, {"I": current, "V": 10 * np.cos(speed * time) + 0.1})
    options = {"measure": {"i(L1)": "I"}, "inputs": {"V1": "V"}, "tolerance": {"parasitic": 0}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = swdae.estimate_capture(tmp_path / "coil.cir", capture, **options)
    assert not any("AC-coupled" in str(each.message) for each in caught)
    assert found.parts["offset(V1)"].value == pytest.approx(0.1, rel=0.1)
