"""The periodic steady state, against closed forms."""

import numpy as np
import pytest
import scipy.optimize

import swdae

T = 10e-6
PERIOD = (np.arange(2000) + 0.5) * T / 2000
DEVICES = "\n.model fet SW(VT=0.5 RON=1u ROFF=1G)\n.model diode D(Ron=1u Vfwd=0)\n"


def gate(duty, delay=0.0):
    return f"Vg g 0 PULSE(0 1 {delay} 1f 1f {duty * T} {T})\n"


def buck(duty, load, delay=0.0):
    """The capacitor makes the ripple a millionth of the voltage, and a run from rest last a million periods."""
    parts = f"Vin in 0 24\nS1 in sw g 0 fet\nD1 0 sw diode\nL1 sw out 100u\nC1 out 0 0.1\nR1 out 0 {load}"
    return gate(duty, delay) + parts + DEVICES


def boost(duty, load):
    parts = f"Vin in 0 24\nL1 in sw 100u\nS1 sw 0 g 0 fet\nD1 sw out diode\nC1 out 0 0.1\nR1 out 0 {load}"
    return gate(duty) + parts + DEVICES


@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("duty", [0.2, 0.6])
@pytest.mark.parametrize("load", [5, 1000], ids=["continuous", "discontinuous"])
def test_conversion_ratios(netlist, duty, load, ideal):
    """Erickson's ratios with K = 2L / RT. That of discontinuous conduction holds where it is the larger."""
    K = 2 * 100e-6 / (load * T)
    down = max(duty, 2 / (1 + np.sqrt(1 + 4 * K / duty**2)))
    up = max(1 / (1 - duty), (1 + np.sqrt(1 + 4 * duty**2 / K)) / 2)
    for text, ratio, volts_on in ((buck(duty, load), down, 24 * (1 - down)), (boost(duty, load), up, 24)):
        run = netlist(text).simulate(PERIOD, start="steady", ideal=ideal)
        assert run["v(C1)"].mean() == pytest.approx(24 * ratio, rel=1e-4)
        assert np.ptp(run["i(L1)"]) == pytest.approx(volts_on * duty * T / 100e-6, rel=5e-3)  # the samples miss peaks


@pytest.mark.parametrize("delay", [0.3, 0.8, 7.8], ids=["within", "wrapping", "periods later"])
def test_a_delayed_gate_only_shifts_the_waveform(netlist, delay):
    plain = netlist(buck(0.4, 5)).simulate(PERIOD, start="steady")
    delayed = netlist(buck(0.4, 5, delay * T)).simulate(PERIOD, start="steady")
    np.testing.assert_allclose(delayed.states, np.roll(plain.states, round(2000 * delay), 0), rtol=1e-6)


def test_a_half_wave_rectifier(netlist):
    """The diode opens at π − atan(ωRC), and closes where the sine meets the decay."""
    circuit = netlist("V1 in 0 SIN(0 10 50)\nD1 in out diode\nC1 out 0 100u\nR1 out 0 1k" + DEVICES)
    decay = 2 * np.pi * 50 * 0.1
    opens = np.pi - np.arctan(decay)

    def held(angle):
        return 10 * np.sin(opens) * np.exp(-((angle - opens) % (2 * np.pi)) / decay)

    closes = scipy.optimize.brentq(lambda angle: held(angle) - 10 * np.sin(angle), 0, np.pi / 2)
    angles = np.linspace(0, 2 * np.pi, 200)
    expected = np.where((angles > closes) & (angles < opens), 10 * np.sin(angles), held(angles))
    run = circuit.simulate(angles / (2 * np.pi * 50), start="steady")
    np.testing.assert_allclose(run["v(C1)"], expected, atol=1e-4)


def chopper(rate):
    """x' = rate (x − u) while on, and rate x while off."""
    modes = {name: swdae.Mode(E=[[1]], A=[[rate]], B=[[-rate * on]], C=[[1]]) for name, on in (("on", 1), ("off", 0))}
    return swdae.SwitchedSystem(modes, ["x"], ["u"], ["y"], input_values={"u": 1})


SQUARE = swdae.Switching(["on", "off"], [0.3, 0.7], periodic=True)


@pytest.mark.parametrize("rate", [-1e-5, -1, -300])
def test_matrices(rate):
    peak = np.expm1(0.3 * rate) / np.expm1(rate)
    run = swdae.simulate(chopper(rate), SQUARE, [0, 0.3, 5.3], start="steady", initial_state=[1e3])
    np.testing.assert_allclose(run["x"], [peak * np.exp(0.7 * rate), peak, peak], rtol=1e-7, atol=1e-12)


def test_a_sine_gives_its_phasor(netlist):
    time = np.linspace(0, 3e-3, 50)
    run = netlist("V1 in 0 SIN(1 2 1k)\nR1 in out 1k\nC1 out 0 1u").simulate(time, start="steady")
    expected = 1 + np.imag(2 * np.exp(2e3j * np.pi * time) / (1 + 2j * np.pi))
    np.testing.assert_allclose(run["v(C1)"], expected, atol=1e-9)


def test_constant_sources_give_the_operating_point(netlist):
    run = netlist("V1 in 0 9\nR1 in out 1k\nC1 out 0 1m IC=1\nR2 out 0 2k").simulate([0, 1e-3], start="steady")
    np.testing.assert_allclose(run["v(C1)"], 6, rtol=1e-7)


def test_an_unstable_steady_state_is_said_to_be():
    with pytest.warns(swdae.SwdaeWarning, match="unstable"):
        run = swdae.simulate(chopper(0.5), SQUARE, [0.3], start="steady")
    assert run["x"][0] == pytest.approx(np.expm1(0.15) / np.expm1(0.5))


def test_a_charge_that_never_decays_keeps_its_value(netlist):
    circuit = netlist("V1 in 0 SIN(0 1 1k)\nR1 in a 1k\nC1 a b 1u\nC2 b 0 1u\n.tran 1u 1m UIC")
    with pytest.warns(swdae.SwdaeWarning, match="not unique"):
        run = circuit.simulate([0, 4e-4], start="steady", initial_state={"v(C1)": 3, "v(C2)": 0})
    np.testing.assert_allclose(run["v(C1)"] - run["v(C2)"], 3, rtol=1e-7)


def test_what_has_no_steady_state_is_refused(netlist):
    with pytest.raises(swdae.SwdaeError, match="grow without end"):
        netlist("I1 0 a PULSE(0 1 0 1n 1n 1u 2u)\nC1 a 0 1u\n.tran 1u 1m UIC").simulate([0], start="steady")
    with pytest.raises(swdae.SwdaeError, match="periodic schedule"):
        swdae.simulate(chopper(-1), swdae.Switching(["on", "off"], [1, 1]), [0], start="steady")
    with pytest.raises(swdae.SwdaeError, match="no common period"):
        swdae.simulate(chopper(-1), SQUARE, [0], inputs={"u": swdae.Sine(1, np.pi)}, start="steady")
    with pytest.raises(swdae.SwdaeError, match="steady"):
        swdae.simulate(chopper(-1), SQUARE, [0], start="warm")


def test_the_command(command, write):
    path = write("buck.cir", "buck\n" + buck(0.25, 5))
    options = "--start", "steady", "--set", "Vin=40", "--stop", "20u", "--step", "1u", "-o", "run.csv"
    assert command("simulate", path, *options)[0] == 0
    np.testing.assert_allclose(swdae.read_capture("run.csv")["v(C1)"], 10, rtol=1e-4)
