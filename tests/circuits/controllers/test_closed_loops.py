"""Modulators and control loops against ngspice, and estimates that do without their controller."""

import re

import numpy as np
import pytest
from support import CASES, rms

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")


def body(path):
    return "\n".join(path.read_text().splitlines()[1:-1])


def leg(name, degrees):
    return f"""
Bref{name} r{name} 0 V=0.85*sin(2*pi*400*time + {degrees}*pi/180)
Bh{name} h{name} 0 V=v(r{name}) > v(tri) ? 1 : 0
Bl{name} l{name} 0 V=v(r{name}) < v(tri) ? 1 : 0
Sh{name} p {name} h{name} 0 sw
Sl{name} {name} 0 l{name} 0 sw
L{name} {name} o{name} 2m
R{name} o{name} star 10"""


INVERTER = f"""
Vdc p 0 400
Vtri tri 0 PULSE(-1 1 0 49.99u 49.99u 20n 100u)
{leg("a", 0)}{leg("b", -120)}{leg("c", 120)}
.model sw SW(VT=0.5 RON=20m ROFF=1Meg)
.tran 100n 5m 0 100n UIC
"""
PEAK_CURRENT = """
Vin in 0 24
S1 in sw q 0 sw
D1 0 sw rect
Vsense sw x 0
L1 x out 47u
C1 out 0 22u
R1 out 0 4
Vclock clock 0 PULSE(0 1 0 10n 10n 200n 10u)
Blatch set 0 V=i(Vsense) > min(2.8, 1.5*(9 - v(out))) ? 0 : (v(clock) > 0.5 || v(q) > 0.5 ? 1 : 0)
Rq set q 10
Cq q 0 1n
.model sw SW(VT=0.5 RON=20m ROFF=1Meg)
.model rect D(IS=1n RS=20m)
.tran 5n 0.5m 0 5n UIC
"""
HYSTERETIC = """
Vin in 0 24
M1 in g sw sw fet
D1 0 sw rect
L1 sw x 100u
Vsense x out 0
C1 out 0 10u
R1 out 0 5
Bon on 0 V=i(Vsense) < (v(held) > 0.5 ? 2.4 : 1.6) ? 1 : 0
Rh on held 10
Ch held 0 1n
Bg g sw V=12*u(v(held) - 0.5)
.model fet NMOS(VTO=3 KP=2)
.model rect D(IS=1n RS=20m)
.tran 5n 0.2m 0 5n UIC
"""
TYPE_TWO = """
Vin in 0 12
S1 in sw g 0 sw
D1 0 sw rect
L1 sw out 22u
C1 out esr 100u
Resr esr 0 0.15
R1 out 0 2
Rtop out fb 10k
Rbottom fb 0 10k
Rz fb z 10k
Cz z comp 22n
Cp fb comp 100p
Vref ref 0 PWL(0 0 0.3m 2.5)
Eamp comp 0 TABLE {v(ref) - v(fb)} = (0 0) (0.3m 3)
Vramp ramp 0 PULSE(0.2 3.2 0 4.9u 50n 50n 5u)
Eg g 0 VALUE={0.5 + 0.5*tanh(1000*(v(comp) - v(ramp)))}
.model sw SW(VT=0.5 RON=20m ROFF=1Meg)
.model rect D(IS=1n RS=20m)
.tran 10n 0.8m 0 10n UIC
"""
BOOST = body(CASES / "netlists" / "pi-boost.cir")
NO_CHIP = re.sub(r"\.subckt.*\.ends", "", BOOST, flags=re.DOTALL)
CIRCUITS = {
    "three-phase inverter": (INVERTER, ["i(La)", "i(Lb)"]),
    "peak current mode": (PEAK_CURRENT, ["i(L1)", "v(out)"]),
    "hysteretic": (HYSTERETIC, ["i(L1)", "v(out)"]),
    "type two": (TYPE_TWO, ["i(L1)", "v(out)"]),
    "boost": (BOOST, ["i(L1)", "v(out)"]),
    **{path.stem: (body(path), ["i(La)", "v(o)"]) for path in sorted((CASES / "netlists" / "behavioural").iterdir())},
}


def reference(ngspice, text):
    """ngspice does not look for a comparator's crossing, so with a carrier its steps are kept short."""
    if "v(c)" in text:
        text = text.replace(".tran 50n 1m", ".tran 10n 1m 0 10n")
    capture = swdae.read_capture(ngspice(f".options reltol=1e-4\n{text}"))
    time = np.linspace(0, capture.time[-1], 8001)[1:] * 0.99991
    return time, lambda name: np.interp(time, capture.time, capture[name])


@pytest.mark.parametrize("name", CIRCUITS)
def test_against_ngspice(netlist, ngspice, name):
    text, signals = CIRCUITS[name]
    time, theirs = reference(ngspice, text)
    run = netlist(text).simulate(time, signals)
    for signal in signals:
        assert rms(run[signal] - theirs(signal)) < 0.02 * np.abs(theirs(signal)).max(), signal


def test_a_modulator_of_time_alone_is_a_schedule_of_the_switches(netlist):
    circuit = netlist(INVERTER)
    switching = circuit.switching()
    assert switching.period == pytest.approx(2.5e-3)
    assert {len(mode.split()) for mode in switching.modes} == {3}
    assert circuit.system(ideal=True).inputs == ("Vdc",)
    run = circuit.simulate(np.arange(1, 500) * 3.71e-6, ["v(ha)", "v(a)"])
    assert run["v(a)"] == pytest.approx(400 * run["v(ha)"], abs=1)


def test_a_boost_is_estimated_with_its_controller_undefined(netlist, ngspice, write):
    capture = swdae.read_capture(ngspice(f".options reltol=1e-4\n{BOOST}"))
    time = np.arange(1e-3, 3e-3, 1e-7)
    current, voltage, gate = (np.interp(time, capture.time, capture[name]) for name in ("i(L1)", "v(out)", "v(gate)"))
    scope = swdae.Capture(time, {"CH1": np.random.default_rng(0).normal(voltage, 0.02), "CH2": gate})
    with pytest.warns(swdae.SwdaeWarning, match="left out: X1"):
        found = swdae.estimate_capture(
            write("boost.cir", f"title\n{NO_CHIP}"), scope, measure={"v(out)": "CH1"}, gates={"S1": "CH2"}
        )
    assert found.system.states == ("v(C1)", "i(L1)")
    errors = (found["i(L1)"] - current)[2000:]
    assert rms(errors) < 0.03 * current.max()
    assert np.mean(np.abs(errors) < 3 * found["std(i(L1))"][2000:]) > 0.9


@pytest.mark.parametrize(
    ("text", "gate", "dropped"),
    [
        (BOOST, "S1", "X1.Vref, X1.Gi, X1.Ci, X1.Bduty, X1.Vramp, X1.Bpwm"),
        (BOOST, "X1.Bpwm", "X1.Vref, X1.Gi, X1.Ci, X1.Bduty, X1.Vramp"),
        (BOOST.replace("Vref ref 0 2.5", "T1 ref 0 fb 0 Z0=50 TD=1n"), "S1", "X1"),
        (BOOST.replace("0.05 * v(ref,fb)", "v(fb) * v(integral)"), "S1", "X1.Vref, .*X1.Bpwm"),
        (TYPE_TWO, "S1", "Rz, Cz, Cp, Vref, Eamp, Vramp, Eg"),
        (PEAK_CURRENT, "S1", "Vclock, Blatch, Rq, Cq"),
        (HYSTERETIC, "M1", "Bon, Rh, Ch, Bg"),
    ],
)
def test_given_timing_drops_the_controller(netlist, text, gate, dropped):
    circuit = netlist(text, gates={gate: "PWM(10u 0.4)"})
    assert circuit.states == ("v(C1)", "i(L1)")
    assert re.search(f"left out: {dropped}[.]", " ".join(circuit.notices))
    assert swdae.detectability(circuit.system(["v(out)"], commutate=False), circuit.pattern()).detectable


def test_the_power_stage_is_unchanged_by_dropping(netlist):
    plain = re.sub(r"Bon.*Bg[^\n]*", "Vg g sw PULSE(0 12 0 1p 1p 4u 10u)", HYSTERETIC, flags=re.DOTALL)
    time = np.linspace(0, 2e-4, 99)
    timed = netlist(HYSTERETIC, gates={"M1": "PWM(10u 0.4)"}).simulate(time)
    assert timed.states == pytest.approx(netlist(plain).simulate(time).states, abs=1e-4)


def test_a_probe_brings_the_controller_back(netlist):
    circuit = netlist(BOOST, gates={"S1": "PWM(10u 0.5)"})
    time = np.linspace(0, 1e-4, 2001)
    run = circuit.simulate(time, ["v(X1.integral)", "v(out)"])
    rise = 1e-3 / 5e-6 * np.trapezoid(2.5 - run["v(out)"] * 10 / 96, time)
    assert run["v(X1.integral)"][-1] - 0.48 == pytest.approx(rise, rel=1e-4)


def test_the_commands_take_a_timing_in_place_of_a_chip(command, write):
    path = write("boost.cir", f"title\n{NO_CHIP}")
    status, _, error = command("simulate", path, "-o", "run.csv")
    assert status == 2
    assert re.search("controller is not defined.*--gate", " ".join(error.split()))
    assert command("simulate", path, "-o", "run.csv", "--gate", "S1=PWM(10u 0.5)")[0] == 0
    assert command("check", path, "--measure", "v(out)", "--gate", "S1=PWM(10u 0.5)")[0] == 0


STAGE = "Vin in 0 12\nL1 sw out 10u\nC1 out 0 10u\nR1 out 0 2\n.model sw SW(VT=1)\n.model d D\n"


@pytest.mark.parametrize(
    ("lines", "gates"),
    [
        ("D1 0 sw d\nXU1 in sw out 0 regulator", {}),
        ("D1 0 sw d\nXU1 in sw out 0 regulator", {"D1": "PWM(2u 0.5)"}),
        ("S2 sw 0 low 0 sw\nD2 0 sw d\nXU1 in sw low out 0 regulator", {"S2": "PWM(2u 0.5)"}),
    ],
)
def test_a_chip_with_its_switch_inside_is_refused(netlist, lines, gates):
    with pytest.raises(swdae.SwdaeError, match="regulator is not defined.*may carry power"):
        netlist(STAGE + lines, gates=gates)


def test_a_chip_is_left_out_only_if_all_of_its_gates_are_timed(netlist):
    text = STAGE + "S1 in sw high sw sw\nS2 sw 0 low 0 sw\nCb boot sw 100n\nXU1 in sw boot high low out 0 driver"
    with pytest.raises(swdae.SwdaeError, match="also drives the node low"):
        netlist(text, gates={"S1": "PWM(2u 0.5)"})
    assert netlist(text, gates={"S1": "PWM(2u 0.5)", "S2": "!S1"}).states == ("v(C1)", "i(L1)")


def test_a_modulator_that_starts_level_with_its_carrier_starts_open(netlist):
    text = "Vc c 0 PULSE(0 1 0 5u 5u 1n 10u)\nBg g 0 V=2*(abs(sin(6k*time)) > v(c))\nS1 in sw g 0 sw\nD1 0 sw d\n"
    assert netlist(f"{STAGE}{text}.tran 1u 1m").initial_state == pytest.approx([0, 0], abs=1e-6)


def test_a_loop_with_no_operating_point_starts_from_rest_and_says_so(netlist):
    text = "Bg g 0 V=v(out) < 5 ? 2 : 0\nS1 in sw g 0 sw\nD1 0 sw d\n.tran 1u 20u"
    with pytest.warns(swdae.SwdaeWarning, match="no operating point"):
        assert not netlist(STAGE + text).initial_state.any()
