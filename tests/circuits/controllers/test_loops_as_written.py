"""Habits of engineers' netlists that strain a loop of abrupt switches, against ngspice and closed forms."""

import numpy as np
import pytest
from support import rms

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

FILTER = "Vin in 0 15\nD1 0 sw rect\nL1 sw x 68u\nVs x out 0\nC1 out 0 10u\nR1 out 0 4\n.model rect D(IS=1n RS=20m)\n"
CARRIER = "Vc c 0 PULSE(0 1 0 9.9u 50n 50n 10u)\n"
SWITCH = "S1 in sw g 0 sw\n.model sw SW(VT=0.5 RON=20m ROFF=1Meg)\n"
RUN = ".tran 5n 0.3m 0 5n UIC\n"
LOOP = "Bg g 0 V=u(0.6 - 0.03*v(out) - v(c))\n"
LOOPS = {
    "a drive that rests at VT": (f"{LOOP}S1 in sw g 0 sw\n.model sw SW(RON=20m ROFF=1Meg)", "rests exactly at VT"),
    "a gate network": (
        "Bd d 0 V=v(sw) + (0.6 - 0.03*v(out) > v(c) ? 10 : 0)\nRg d g 4.7\nCgs g sw 1n\nCgb g 0 1n\n"
        "M1 in g sw sw fet\n.model fet NMOS(VTO=2.5 KP=8)",
        "follows Bd at once. Its delays are left out: its gate's time constant is 9.4 ns",
    ),
    "a latch that is set and reset at once": (
        "Bi i 0 V=i(Vs)*v(g)\nRi i f 100\nCi f 0 200p\nBq n 0 V=v(f) > 1 ? 0 : (v(c) < 0.06 || v(q) > 0.5 ? 1 : 0)\n"
        f"Rq n q 10\nCq q 0 2n\nBg g 0 V=v(q) > 0.5 ? 1 : 0\n{SWITCH}",
        "hysteresis of 0.1 %",
    ),
    "a pole as a product": (
        "Bs s 0 V=0.5 + 0.5*tanh(3000*(0.6 - 0.03*v(out) - v(c)))\nRp in p 0.1\nCp p 0 10u IC=15\n"
        "Bpole sw 0 V=v(p)*v(s)\nBdraw p 0 I=v(s)*i(Vs)",
        "a steep tanh is a step",
    ),
}


def assert_agrees(circuit, capture, signals):
    time = np.linspace(0, capture.time[-1], 4001)[1:] * 0.99991
    run = circuit.simulate(time, signals)
    for signal in signals:
        theirs = np.interp(time, capture.time, capture[signal])
        assert rms(run[signal] - theirs) < 0.02 * np.abs(theirs).max(), signal


@pytest.mark.parametrize("name", LOOPS)
def test_against_ngspice(netlist, ngspice, name):
    lines, notice = LOOPS[name]
    text = f"{FILTER}{CARRIER}{RUN}{lines}"
    circuit = netlist(text)
    assert_agrees(circuit, swdae.read_capture(ngspice(f".options method=gear\n{text}")), ["i(L1)", "v(out)"])
    assert notice in " ".join(circuit.notices)


@pytest.mark.parametrize(
    ("levels", "start"), [("0 1", ""), ("0 1", "UIC"), ("1 0", ""), ("-1 0", ""), ("0 0", ""), ("0 0", "UIC")]
)
def test_a_pulse_that_rests_at_vt_switches_as_in_ngspice(netlist, ngspice, levels, start):
    text = (
        f"V1 a 0 1\nVg g 0 PULSE({levels} 10u 10n 10n 10u 20u)\nS1 a o g 0 sw\nR1 o 0 1k\nC1 o 0 1n\n"
        f".model sw SW(RON=10)\n.tran 50n 80u {start}"
    )
    capture, time = swdae.read_capture(ngspice(text)), np.arange(8e-6, 8e-5, 1e-5)
    run = netlist(text, dialect="ngspice").simulate(time, ["v(o)"])
    assert run["v(o)"] == pytest.approx(np.interp(time, capture.time, capture["v(o)"]), abs=1e-3)


def test_a_step_that_starts_on_its_edge_is_noted(netlist):
    text = f"{FILTER}{CARRIER}{SWITCH}Vd d 0 PWL(0 0 1m 1)\nBg g 0 V=u(v(d) - v(c))\n.tran 1u 1m"
    assert "0.5 in ngspice" in " ".join(netlist(text).notices)
    assert "0.5 in ngspice" not in " ".join(netlist(text.replace("PWL(0 0", "PWL(0 0.1")).notices)


def test_a_limited_amplifier_integrates_from_rest(netlist):
    text = "V1 a 0 -1\nR1 a n 10k\nC1 n o 100n\nE1 o 0 VALUE={limit(-1e6*v(n), -3, 3)}\n.tran 1u 5m UIC"
    time = np.linspace(1e-4, 5e-3, 30)
    assert netlist(text).simulate(time, ["v(o)"])["v(o)"] == pytest.approx(np.minimum(1e3 * time, 3), abs=1e-4)


def test_the_unused_derivative_of_a_pid_block_is_its_offset(netlist):
    text = "V1 a 0 SIN(0 1 1k)\nA1 a o rate\nR1 o 0 1k\n.model rate d_dt(gain={} out_offset=0.25)"
    assert netlist(text.format(0)).simulate([1e-4], ["v(o)"])["v(o)"] == pytest.approx([0.25])
    with pytest.raises(swdae.SwdaeError, match="gain of zero"):
        netlist(text.format(1))


def test_kicad_writes_for_ngspice(write):
    path = write("board.cir", ".title KiCad schematic\nV1 a 0 1\nR1 a 0 4k7\n")
    assert swdae.read_netlist(path).simulate([1.0], ["i(R1)"])["i(R1)"] == pytest.approx([1 / 4000])


@pytest.mark.parametrize(
    "load",
    [
        "Iload out y 1\nRy y 0 0.1",
        "Bload out y I=v(out,y)/3\nRy y 0 0.1",
        "Sload out y in 0 sw\nRy y 0 3",
        "Cp sw p 47n\nRp p 0 1Meg\nDp 0 p rect\nDy p y rect\nCy y 0 47n\nRy y 0 2k",
    ],
)
def test_a_load_that_the_controller_senses_stays(netlist, load):
    stage, time = f"{FILTER}{SWITCH}{RUN}{load}\n", np.linspace(0, 2e-4, 51)
    timed = netlist(f"{stage}{CARRIER}Bg g 0 V=u(0.6 - 0.03*v(y) - v(c))", gates={"S1": "PWM(10u 0.4)"})
    plain = netlist(f"{stage}Vg g 0 PULSE(0 1 0 1p 1p 4u 10u)")
    assert timed.states == plain.states
    assert timed.simulate(time)["i(L1)"] == pytest.approx(plain.simulate(time)["i(L1)"], abs=1e-3)


@pytest.mark.parametrize(
    "controller",
    [
        "Gi 0 u VALUE={1m*tanh(5 - v(out))}\nCi u 0 2u\nDhigh u in rect\nDlow 0 u rect\nBg g 0 V=u(v(u) - v(c))",
        "XU1 in sw g boot vcc out 0 chip\nCb boot sw 220n\nDb vcc boot rect\nCv vcc 0 2.2u",
        "XU1 in sw g boot out 0 chip\nCb boot sw 220n\nDb in boot rect",
    ],
)
def test_clamps_and_supplies_go_with_their_controller(netlist, controller):
    circuit = netlist(f"{FILTER}{CARRIER}{SWITCH}{controller}", gates={"S1": "PWM(10u 0.4)"})
    assert circuit.states == ("v(C1)", "i(L1)")


def test_a_timed_modulator_drives_a_floating_gate(netlist, ngspice):
    driver = "Bd d 0 V=v(sw) + 10*u(v(p) - 0.5)\nRg d g 4.7\nCgs g sw 1n\nCgb g 0 1n\nM1 in g sw sw fet\n"
    stage = f"{FILTER}{RUN}{driver}.model fet NMOS(VTO=2.5 KP=8)\n"
    circuit = netlist(f"{stage}{CARRIER}Bp p 0 V=u(0.6 - 0.03*v(out) - v(c))", gates={"Bp": "PWM(10u 0.4)"})
    assert_agrees(circuit, swdae.read_capture(ngspice(f"{stage}Vp p 0 PULSE(0 1 0 1n 1n 4u 10u)")), ["i(L1)"])
    assert "The timing of Bp is given" in " ".join(circuit.notices)


def test_a_negative_delay_shifts_a_pulse_earlier_as_in_ngspice(netlist, ngspice):
    text = f"{FILTER}Vg g 0 PULSE(0 1 -2u 1n 1n 5u 10u)\n{SWITCH}{RUN}"
    assert_agrees(netlist(text), swdae.read_capture(ngspice(text)), ["i(L1)", "v(out)"])
