"""Dead time and its body diodes, and names in braces in a timing."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scope

import swdae
from swdae.circuits.circuit import network_of
from swdae.jobs.user_model import UserModel

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

PERIOD, DUTY, DEAD, SUPPLY, RON = 10e-6, 0.4, 200e-9, 24.0, 0.02
MODELS = f"""
.param duty={DUTY}
.model up SW(VT=0.5 RON={RON} ROFF=1G)
.model lo SW(VT=-0.5 RON={RON} ROFF=1G)
"""
DRIVE = "Vg g 0 PULSE(0 1 0 1p 1p {duty*10u-1p} 10u)\n"
BRIDGE = f"Vin in 0 {SUPPLY}\nS1 in sw g 0 up\nS2 sw 0 0 g lo\n"
LEG = BRIDGE + "Iload sw 0 3\nRf sw f 1G\nCf f 0 1p" + MODELS
BUCK = BRIDGE + "L1 sw out 47u\nC1 out 0 10u\nR1 out 0 3" + MODELS
BOOST = "Vin in 0 12\nL1 in sw 47u\nS1 sw 0 g 0 up\nS2 out sw 0 g lo\nC1 out 0 10u\nR1 out 0 20" + MODELS
THREE_LEVEL = f"""
Vin in 0 100
Vh h 0 PULSE(0 1 5u 1p 1p 4u 10u)
S1 p sw g 0 up
S2 sw n 0 g lo
S3 in p h 0 up
S4 n 0 0 h lo
Cf p n 100u
L1 sw out 22u
C1 out 0 20u
R1 out 0 10
.tran 1u 200u UIC{MODELS}"""
RECORDED = swdae.PiecewiseLinear(np.array([-10, -6, 0, 4, 10, 14, 20]) * 1e-6, [1, 0, 1, 0, 1, 0, 1], hold=True)


def diodes(circuit):
    return {each.name: each.nodes for each in network_of(circuit).dead_time.diodes}


@pytest.mark.parametrize("threshold", [0.3, 0.7])
def test_drives_whose_slopes_leave_a_sliver_are_a_pair(netlist, threshold):
    drives = "Vg g 0 PULSE(0 1 0 2n 2n 4u 10u)\nVh h 0 PULSE(1 0 0 2n 2n 4u 10u)\n"
    leg = LEG.replace("0 g lo", "h 0 up").replace("VT=0.5", f"VT={threshold}")
    assert network_of(netlist(drives + leg, dead_time=DEAD)).late_switches == {"S1", "S2"}


@pytest.mark.parametrize("amperes", [3.0, -3.0])
@pytest.mark.parametrize(
    ("drive", "gates"),
    [
        (DRIVE, {}),
        (DRIVE, {"Vg": RECORDED}),
        ("", {"S1": "PWM(10u {duty})", "S2": "!S1"}),
        ("", {"S1": "!PWM(10u 0.6 4u)", "S2": "!S1"}),
        ("", {"S1": RECORDED, "S2": "!S1"}),
    ],
)
def test_the_lost_volt_seconds_follow_the_currents_sign(netlist, drive, gates, amperes):
    values = {"Iload": amperes, "s1.body.vf": 0.6}
    circuit = netlist(drive + LEG, gates=gates, values=values, dead_time=DEAD)
    time = PERIOD * (1 + (np.arange(1000) + 0.5) / 1000)
    if amperes > 0:
        clamped = -0.8 - 0.01 * amperes
    else:
        clamped = SUPPLY + 0.6 - 0.01 * amperes
    dead = DEAD / PERIOD
    expected = (DUTY - dead) * SUPPLY - (1 - 2 * dead) * RON * amperes + 2 * dead * clamped
    assert circuit.simulate(time, ["v(sw)"])["v(sw)"].mean() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("load", [3, 100], ids=["forward", "reversing"])
def test_against_ngspice(netlist, ngspice, load):
    filtered = f"L1 sw out 47u\nC1 out 0 10u\nR1 out 0 {load}\n.tran 10n 300u 0 10n UIC{MODELS}"
    reference = ngspice(f"""
Vin in 0 {SUPPLY}
Vh h 0 PULSE(0 1 200n 10p 10p 3.79999u 10u)
Vl l 0 PULSE(0 1 4.2u 10p 10p 5.79999u 10u)
S1 in sw h 0 up
S2 sw 0 l 0 up
B1 sw in I=max(v(sw,in)-0.8,0)/10m
B2 0 sw I=max(-v(sw)-0.8,0)/10m
Rs sw 0 1Meg
{filtered}""")
    true, time = swdae.read_capture(reference), np.linspace(1e-6, 299e-6, 400)
    run = netlist(DRIVE + BRIDGE + filtered, dead_time=DEAD).simulate(time, ["v(out)"])
    # Leaving the dead time out would make half a volt.
    np.testing.assert_allclose(run["v(out)"], np.interp(time, true.time, true["v(out)"]), atol=5e-3)


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    ("text", "expected"),
    [(BUCK, "sw>in 0>sw"), (BOOST, "0>sw sw>out"), (THREE_LEVEL, "sw>p n>sw p>in 0>n")],
    ids=["buck", "boost", "three-level"],
)
def test_a_body_diode_blocks_what_its_switch_blocks(netlist, text, expected, swapped):
    if swapped:
        text = re.sub(r"(?m)^(S\d) (\w+) (\w+)", r"\1 \3 \2", text)
    circuit = netlist(DRIVE + text, dead_time=DEAD)
    assert [">".join(nodes) for nodes in diodes(circuit).values()] == expected.split()
    assert sum("body diode" in notice for notice in circuit.notices) == 1


def test_only_pairs_are_late_and_only_bare_switches_get_a_diode(netlist):
    more = "D2 0 sw d\n.model d D\nS3 out x k 0 up\nR3 x 0 50\nVk k 0 1\nS4 out x 0 0 up\n"
    circuit = netlist(DRIVE + more + BUCK, dead_time=DEAD)
    network = network_of(circuit)
    assert list(diodes(circuit)) == ["S1.body"]
    assert network.late_switches == network.with_values({"L1": 40e-6}).late_switches == {"S1", "S2"}


def test_mosfets_keep_their_own_diodes(netlist):
    text = BUCK.replace("S1 in sw g 0 up", "M1 in g sw sw n").replace("S2 sw 0 0 g lo", "M2 sw h 0 0 n")
    gates = {"M1": "PWM(10u 0.4)", "M2": "!M1"}
    circuit = netlist(text + ".model n NMOS(VTO=2 KP=10)", gates=gates, dead_time=DEAD)
    assert not diodes(circuit)
    assert circuit.switching().durations[-4:].min() == pytest.approx(DEAD)


def test_a_circuit_keeps_its_dead_time_in_a_model(netlist):
    model = UserModel.read(netlist(DRIVE + BUCK, dead_time=DEAD), values={"S2.body.Vf": 0.5}).with_gates({})
    assert model.signal("i(S2.body)") == "i(S2.body)"
    assert model.circuit.switches == ("S1", "S2", "S1.body", "S2.body")
    assert replace(model, dead_time=0.0).with_gates({}).circuit.switches == ("S1", "S2")


def test_a_body_diodes_drop_is_fitted(netlist):
    time = (np.arange(1000) + 0.5) * PERIOD / 200
    built = netlist(DRIVE + BUCK, dead_time=1e-6, values={"S2.body.Vf": 0.95})
    run = built.simulate(time, ["i(L1)"], start="steady")
    capture = swdae.Capture(time, {"i(L1)": scope.Probe(1e-3)(run["i(L1)"]), "G": 1.0 * (time / PERIOD % 1 < DUTY)})
    tolerance = {"*": 0, "S2.body.Vf": 0.3}
    found = scope.estimate(netlist(DRIVE + BUCK), capture, gates={"Vg": "G"}, dead_time=1e-6, tolerance=tolerance)
    scope.assert_parts_covered(found, {"S2.body.Vf": 0.95})
    assert found.parts["S2.body.Vf"].std < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--dead-time", "-1n"], "must not be negative"),
        (["--dead-time", "4u"], "leaves no pulse of S1"),
        (["--dead-time", "50n", "--gate", "S2=off"], "no pair"),
        (["--dead-time", "50n", "--set", "S3.body.Vf=1"], "'S3.body.Vf'"),
        (["--set", "S1.body.Vf=1"], "unknown part or parameter"),
        (["--gate", "S1=PWM(10u {d})"], "uses d, which has no value"),
        (["--gate", "S1=PWM(10u {duty})", "--set", "d=0.3"], "unknown part or parameter 'd'"),
    ],
)
def test_bad_input(command, write, options, message):
    status, _, errors = command("simulate", write("buck.cir", f"buck\n{DRIVE}{BUCK}"), *options, "-o", "run.csv")
    assert status == 2 and message in errors


def test_matrices_have_no_dead_time():
    with pytest.raises(swdae.SwdaeError, match="matrices has no switches"):
        UserModel.read(swdae.Mode(A=[[0]]), dead_time=DEAD)


@pytest.mark.parametrize(
    ("timing", "values", "duty"),
    [("{duty}", [], DUTY), ("{Duty}", ["duty=0.3"], 0.3), ("{max(d, 1e-3)+duty/2}", ["D=0.25"], 0.45)],
)
def test_a_name_in_braces_is_set_or_a_parameter(command, write, timing, values, duty):
    options = ["--gate", f"S1=PWM(10u {timing})", "--gate", "S2=!S1", *(f"--set={each}" for each in values)]
    times = "--stop", "10u", "--step", "10n"
    assert (
        command("simulate", write("leg.cir", f"leg\n{LEG}"), *options, *times, "--probe=v(sw)", "-o", "v.csv")[0] == 0
    )
    assert np.mean(swdae.read_capture("v.csv")["v(sw)"] > SUPPLY / 2) == pytest.approx(duty, abs=2e-3)


def test_a_circuit_may_leave_a_name_to_a_sweep(netlist):
    circuit = netlist(BUCK, gates={"S1": "PWM(10u {d})", "S2": "!S1"})
    assert not swdae.sweep(circuit, "d", 0.2, 0.8, measure=["i(L1)"], points=5).failed
    with pytest.raises(swdae.SwdaeError, match="uses d, which has no value"):
        circuit.switching()


def test_parameters_that_cannot_be_evaluated_are_left_out(netlist):
    circuit = netlist(DRIVE + BUCK + ".param Twice={2*duty} loose={missing} loop={loop}")
    assert network_of(circuit).stated.parameter_values == {"duty": DUTY, "twice": 2 * DUTY}
