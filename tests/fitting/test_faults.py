"""Each fault of a bench, in a simulated capture of a converter whose parts are not their stated values.

From i(L1), the voltage is known as well as the supply is: 2 % of 12 V, or 0.24 V. From v(out), the mean current is
known as well as the load is, 5 % of 1.2 A, and its ripple of 0.5 A RMS as well as L is, 20 %: together 0.12 A.
"""

import numpy as np
import pytest
import scope
from scope import BUILT, PERIOD, Probe, assert_close_and_covered, assert_parts_covered

import swdae

VOLTS, AMPS = 0.24, 0.12
CURRENT = Probe(0.01)
POOR_CURRENT = Probe(0.02, gain=1.02, offset=0.03, memory=3, ringing=1.5, screen=8)
POOR_VOLTAGE = Probe(0.05, gain=0.985, offset=0.1, memory=3, ringing=4, screen=40)
TIME = scope.times(5, 0.3)
NO_OPTIONS = {"gates": {"Vg": "PWM"}}
GATED = NO_OPTIONS | {"tolerance": scope.KNOWN_LOSSES}


@pytest.fixture
def buck(tmp_path):
    return scope.write_netlist(tmp_path / "buck.cir")


def captured(time, channel):
    return swdae.Capture(time, {"CH1": channel, "PWM": scope.gate(time)})


@pytest.mark.parametrize(
    "probe",
    [
        CURRENT.but(gain=1.02, offset=-0.05),
        CURRENT.but(ringing=2),
        CURRENT.but(screen=20),
        CURRENT.but(noise=0.03, memory=6),
        POOR_CURRENT,
    ],
    ids=["gain and offset", "ringing", "steps", "band-limited", "all"],
)
def test_voltage_from_a_faulty_current_probe(buck, tmp_path, probe):
    true = scope.truth(tmp_path, TIME, **BUILT)
    found = scope.estimate(
        buck, captured(TIME, probe(true["i(L1)"], TIME)), measure={"i(L1)": "CH1"}, probe=["v(out)"], **GATED
    )
    assert (found.start, found.warnings) == ("steady", ())
    assert_close_and_covered(found, true, "v(out)", VOLTS)
    assert_close_and_covered(found, true, "i(L1)", AMPS)
    assert_parts_covered(found, BUILT | {"gain(i(L1))": probe.gain, "offset(i(L1))": probe.offset})
    assert found.parts["L1"].determined
    assert ("after an edge are left out" in " ".join(found.notes)) == bool(probe.ringing)
    if probe.memory:
        assert "not independent" in " ".join(found.notes)


def test_current_from_a_ripple_of_one_step(buck, tmp_path):
    true = scope.truth(tmp_path, TIME, **BUILT)
    capture = captured(TIME, POOR_VOLTAGE(true["v(out)"], TIME))
    found = scope.estimate(buck, capture, measure={"v(out)": "CH1"}, **NO_OPTIONS, tolerance={"Rload": 0.05})
    assert (found.start, found.warnings) == ("steady", ())
    assert_close_and_covered(found, true, "i(L1)", AMPS)
    assert_parts_covered(found, BUILT)
    load = found.parts["Rload"]
    assert not load.determined
    assert load.std == pytest.approx(0.5 / np.sqrt(3), rel=0.1)


def test_spikes_far_from_any_edge_do_not_bend_the_fit(buck, tmp_path):
    true = scope.truth(tmp_path, TIME, **BUILT)
    channel = CURRENT(true["i(L1)"])
    channel[[41, 187, 333, 402]] += 5
    found = scope.estimate(buck, captured(TIME, channel), measure={"i(L1)": "CH1"}, probe=["v(out)"], **GATED)
    assert_close_and_covered(found, true, "v(out)", VOLTS)
    assert_parts_covered(found, BUILT)
    assert np.abs(found["i(L1)"] - true["i(L1)"]).max() < AMPS


def test_turn_on_and_turn_off_delays(buck, tmp_path):
    on, off = 0.42e-6, 0.34e-6
    true = scope.truth(tmp_path, TIME, **BUILT, delay=on, width=PERIOD / 2 + off - on)
    capture = captured(TIME, CURRENT(true["i(L1)"]))
    found = scope.estimate(buck, capture, measure={"i(L1)": "CH1"}, probe=["v(out)"], gate_delay=0.3e-6, **GATED)
    assert_parts_covered(found, BUILT | {"delay(on)": on, "delay(off)": off})
    assert found.parts["delay(on)"].determined
    assert found.parts["delay(off)"].determined
    assert_close_and_covered(found, true, "v(out)", VOLTS)


def test_a_wrong_supply_is_found_given_its_tolerance(buck, tmp_path):
    built = BUILT | {"Vin": 30.0}
    true = scope.truth(tmp_path, TIME, **built)
    capture = captured(TIME, POOR_CURRENT(true["i(L1)"], TIME))
    found = scope.estimate(
        buck, capture, measure={"i(L1)": "CH1"}, probe=["v(out)"], tolerance={"Vin": 0.3}, **NO_OPTIONS
    )
    # The mean current gives the voltage as well as the load, the gain and the offset allow: 5, 2.5 and 8 % of 15 V.
    assert_close_and_covered(found, true, "v(out)", 1.5)
    assert_parts_covered(found, built)
    assert any({"Vin", "L1"} <= set(group) for group in found.parts.confounded)


def test_a_part_far_outside_its_tolerance_is_named(buck, tmp_path):
    true = scope.truth(tmp_path, TIME, L1=180e-6)
    capture = captured(TIME, CURRENT(true["i(L1)"]))
    found = scope.estimate(buck, capture, measure={"i(L1)": "CH1"}, tolerance=scope.ONLY_INDUCTANCE, **NO_OPTIONS)
    assert [name for name, part in found.parts.items() if part.outside] == ["L1"]
    assert "Far outside its tolerance: L1" in " ".join(found.warnings)


@pytest.mark.parametrize(("shift", "fast"), [(0.37, 0.004), (-0.21, -0.006)])
def test_shift_and_clock_error_with_no_gate(buck, tmp_path, shift, fast):
    time, period = scope.times(30, -15), PERIOD / (1 + fast)
    true = scope.truth(tmp_path, time + 20 * period + shift * PERIOD, **BUILT, period=period, width=period / 2)
    capture = swdae.Capture(time, {"CH1": CURRENT.but(screen=8)(true["i(L1)"])})
    found = scope.estimate(buck, capture, measure={"i(L1)": "CH1"}, probe=["v(out)"], tolerance=scope.KNOWN_LOSSES)
    assert (found.start, found.warnings) == ("steady", ())
    assert_parts_covered(found, BUILT | {"clock(error)": fast})
    at_first_sample = shift + fast * (time[0] / PERIOD + shift)
    periods_off = found.parts["clock(shift)"].value / PERIOD - at_first_sample
    assert abs(periods_off - round(periods_off)) < 0.01  # one sample
    assert_close_and_covered(found, true, "v(out)", VOLTS)


def test_a_load_step_is_followed(buck, tmp_path):
    time = scope.times(20)
    step = "Istep out 0 PWL(0 0 0.2m 0 0.201m 0.6)"
    before = scope.truth(tmp_path, np.array([0.0]), **BUILT)
    state = {"i(L1)": before["i(L1)"][0], "v(C1)": before["v(out)"][0]}
    true = scope.truth(tmp_path, time, start=None, initial_state=state, **BUILT, extra=step)
    capture = captured(time, CURRENT.but(screen=8)(true["i(L1)"]))
    found = scope.estimate(buck, capture, measure={"i(L1)": "CH1"}, probe=["v(out)"], method="smoother", **GATED)
    assert found.consistency.needs_process_noise
    assert_close_and_covered(found, true, "v(out)", VOLTS)
    assert_close_and_covered(found, true, "i(L1)", AMPS)


def test_a_capture_from_ngspice_with_an_exponential_diode(write, ngspice):
    text = """
        Vin in 0 {Vin}
        Vg g 0 PULSE(0 10 0 10n 10n 12.49u 25u)
        S1 in sw g 0 fet
        D1 0 sw diode
        L1 sw a {L1}
        RL a out 0.3
        C1 out b {C1}
        RC b 0 0.1
        Rload out 0 {Rload}
        .model fet SW(VT=5 RON=0.05 ROFF=1Meg)
        .model diode D(IS=1e-9 N=1.3 RS=0.03)
        .tran 0.1u 4.2m 4m 0.1u UIC
    """
    run, time = swdae.read_capture(ngspice(text.format(**BUILT))), scope.times(5, 161.3)
    true = {name: np.interp(time, run.time, run[name]) for name in ("i(L1)", "v(out)")}
    model = write("buck.cir", "buck" + text.format(**scope.STATED))
    capture = captured(time, POOR_CURRENT(true["i(L1)"], time))
    found = scope.estimate(model, capture, measure={"i(L1)": "CH1"}, probe=["v(out)"], **NO_OPTIONS)
    assert found.start == "steady"
    assert_close_and_covered(found, true, "v(out)", VOLTS)
    assert_parts_covered(found, BUILT)
