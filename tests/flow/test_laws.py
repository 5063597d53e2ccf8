"""Nonlinear parts and products in a simulation, against closed forms, SciPy and ngspice."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import swdae
from swdae.model.laws.formulas import Signal, derivative, value_at
from swdae.spice.expressions import laws
from swdae.spice.expressions.formulas import formula_of
from swdae.spice.expressions.operations import OPERATIONS

BUCK = """
Vin in 0 24
Vg g 0 PULSE(0 1 0 1n 1n 1.999u 5u)
S1 in sw g 0 up
{low}
Rl x out 20m
Rload out 0 {load}
.model up SW(VT=0.5 RON=15m ROFF=1Meg)
.model dn SW(VT=-0.5 RON=15m ROFF=1Meg)
.tran 10n 300u 0 10n uic
"""


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (
            "L1 sw x Flux=22u*8*atan(x/8)\nC1 out 0 100u",
            "Vs sw y 0\nBl y x I=8*tan(v(f)/8)\nGf 0 f y x 1\nCf f 0 22u\nC1 out 0 100u",
        ),
        ("L1 sw x 22u\nC1 out 0 Q=100u*8*atan(x/8)", "L1 sw x 22u\nC1 out 0 C='100u/(1+(v(out)/8)**2)'"),
    ],
    ids=["saturating inductor", "ceramic capacitor"],
)
def test_a_nonlinear_buck_agrees_with_ngspice(netlist, ngspice, ours, theirs):
    stage = BUCK.format(low="S2 sw 0 0 g dn", load=2)
    reference = swdae.read_capture(ngspice(stage + theirs))
    time = np.linspace(1e-6, 299e-6, 150)
    found = netlist(stage + ours).simulate(time, ["v(out)"])["v(out)"]
    expected = np.interp(time, reference.time, reference["v(out)"])
    assert np.abs(found - expected).max() < 0.003 * expected.max()


@pytest.mark.parametrize(
    "inductor",
    ["Flux=1m*2*atan(x/2)", "L='1m/(1+(i(L1)/2)**2)'", "{1m/(1+sqr(i(L1))/4)}"],
)
def test_a_saturating_inductor_across_a_source_has_its_flux(netlist, inductor):
    time = np.linspace(0, 2.8e-3, 8)
    run = netlist(f"V1 a 0 1\nL1 a 0 {inductor}\n.tran 1u 1m uic").simulate(time)
    assert run["i(L1)"] == pytest.approx(2 * np.tan(time / 2e-3), rel=1e-4)


def test_a_table_of_flux_is_followed_past_its_corner(netlist):
    run = netlist("V1 a 0 1\nL1 a 0 Flux=table(x, 0,0, 1,1m, 11,2m)\n.tran 1u 1m uic").simulate([0.5e-3, 1.5e-3])
    assert run["i(L1)"] == pytest.approx([0.5, 6.0], rel=1e-3)


@pytest.mark.parametrize(
    ("law", "charge"),
    [
        ("10u*2*atan(x/2)", lambda v: 20e-6 * np.arctan(v / 2)),
        ("table(x, 0,0, 1,10u, 21,30u)", lambda v: np.interp(v, [0, 1, 21], [0, 10e-6, 30e-6])),
    ],
)
def test_a_jump_conserves_charge_and_gives_it_as_the_impulse(netlist, law, charge):
    circuit = netlist(f"""
        C1 a 0 Q={law} IC=12
        C2 b 0 25u
        Vs a m 0
        Vg g 0 PULSE(0 1 1u 1n 1n 1 2)
        S1 m b g 0 s
        .model s SW(VT=0.5)
        .tran 1u 2u uic
    """)
    run = circuit.simulate([2e-6], ["i(Vs)"], ideal=True)
    shared = brentq(lambda v: charge(v) + 25e-6 * v - charge(12), 0, 12)
    assert run.states[0] == pytest.approx([shared, shared], rel=1e-6)
    assert run.events.before[-1] == pytest.approx([12, 0])
    assert run.impulses.weights.sum() == pytest.approx(25e-6 * shared, rel=1e-6)


def test_a_jump_conserves_flux(netlist):
    circuit = netlist("L1 a 0 Flux=1m*atan(x) IC=5\nL2 0 a 2m IC=0\n.tran 1u 2u uic")
    shared = brentq(lambda i: 1e-3 * np.arctan(i) + 2e-3 * i - 1e-3 * np.arctan(5), 0, 5)
    assert circuit.simulate([1e-6]).states[0] == pytest.approx([shared, shared], rel=1e-6)


def test_a_saturating_core_behind_a_diode_delivers_its_energy(netlist):
    circuit = netlist("""
        L1 0 a Flux=1m*atan(x) IC=3
        D1 a b d
        C1 b 0 10u
        .model d D(Ron=1u Roff=1G Vfwd=0)
        .tran 1u 1m uic
    """)
    energy = 1e-3 * np.log(1 + 3**2) / 2
    assert circuit.simulate([1e-3])["v(C1)"][0] == pytest.approx(np.sqrt(2 * energy / 10e-6), rel=1e-3)


@pytest.mark.parametrize(
    ("resistor", "drop"),
    [
        ("R1 b 0 R={1+0.5*abs(i(R1))}", lambda i: i * (1 + 0.5 * i)),
        ("R1 b 0 R={2/(1+v(b)**2/50)}", lambda i: brentq(lambda v: v * (1 + v * v / 50) - 2 * i, -1, 50)),
        ("R1 b 0 R=table(i(L1), 0,1, 10,3)", lambda i: i * (1 + 0.2 * i)),
    ],
)
def test_a_resistor_follows_its_own_signal(netlist, resistor, drop):
    time, text = np.linspace(0, 3e-3, 7), f"V1 a 0 10\nL1 a b 1m\n{resistor}\n.tran 1u 3m"
    expected = solve_ivp(lambda _, i: (10 - drop(i[0])) / 1e-3, (0, 3e-3), [0.0], t_eval=time, rtol=1e-9).y[0]
    assert netlist(text + " uic").simulate(time)["i(L1)"] == pytest.approx(expected, rel=1e-3)
    assert netlist(text).initial_state[0] == pytest.approx(brentq(lambda i: drop(i) - 10, 0, 20))


def test_a_solar_cell_finds_its_operating_point(netlist):
    circuit = netlist("B1 0 a I=2-1n*exp(v(a)/0.026)\nR1 a b 0.1\nC1 b 0 1m\nR2 b 0 1\n.tran 1u 1m")
    current = brentq(lambda i: 2 - 1e-9 * np.exp(1.1 * i / 0.026) - i, 0, 1)
    assert circuit.simulate([0, 1e-3])["v(C1)"] == pytest.approx(current, rel=1e-5)
    assert circuit.simulate([2e-2], initial_state=[0])["v(C1)"] == pytest.approx(current, rel=1e-4)


ROTOR = "Cx x 0 1 IC=1\nCy y 0 1\nVw w 0 100\nBx 0 x I=-v(w)*v(y)\nBy 0 y I=v(w)*v(x)\n.tran 1m 1 uic"


def test_a_flux_turns_at_a_speed_that_moves(netlist):
    time, speed = np.linspace(0, 0.1, 11), {"Vw": swdae.PiecewiseLinear([0, 0.1], [100, 300])}
    run = swdae.simulate(
        netlist(ROTOR).system(inputs="Vw"), netlist(ROTOR).switching(), time, inputs=speed, initial_state=[1, 0]
    )
    assert run["v(Cx)"] + 1j * run["v(Cy)"] == pytest.approx(np.exp(1j * (100 * time + 1000 * time**2)), abs=2e-3)
    with pytest.raises(swdae.SwdaeError, match="Vw is a constant factor in B"):
        swdae.simulate(netlist(ROTOR).system("v(w)"), netlist(ROTOR).switching(), time, inputs=speed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("I1 0 a 1\nC1 a 0 C={1m*(1-v(a))}", "C1 has no value at t = 0.0005"),
        ("I1 0 a 1\nC1 a 0 1m\nB1 a 0 I=0.9*sin(1e12*v(a))", "B1 changes too fast"),
        ("V1 a 0 1\nR1 a b 1\nC1 b 0 Q=x*v(a)", "nothing but the part's own v.C1."),
        (
            "V1 a 0 1\nL1 a 0 Flux=1m*atan(x)\nL2 b 0 1m\nR1 b 0 1\nK1 L1 L2 0.9",
            "L1 is nonlinear, so it cannot be coupled",
        ),
    ],
)
def test_a_law_that_cannot_be_followed_is_refused_by_name(netlist, text, message):
    with pytest.raises(swdae.SwdaeError, match=message):
        netlist(text + "\n.tran 1m 10m uic").simulate([1e-2])


def test_the_linear_theory_refuses_laws(netlist):
    circuit = netlist("V1 a 0 1\nR1 a b 1\nC1 b 0 Q=1m*atan(x)")
    with pytest.raises(swdae.SwdaeError, match="not with C1"):
        swdae.detectability(circuit.system("v(b)"), circuit.switching())


@pytest.mark.parametrize("name", [name for name, each in OPERATIONS.items() if each.sampled])
def test_each_function_and_its_slope(name):
    operation, at = OPERATIONS[name], 1.3 if name == "acosh" else 0.3
    others = [1.75] * (operation.arguments - 1)
    law = laws.Apply(name, (laws.voltage("a"), *(laws.number(each) for each in others)))
    formula, a = formula_of(law, lambda term: Signal(*term), None), Signal("v", "a")
    assert value_at(formula, {a: at}) == pytest.approx(operation.sampled(at, *others))
    slope = (operation.sampled(at + 1e-6, *others) - operation.sampled(at - 1e-6, *others)) / 2e-6
    assert value_at(derivative(formula, a), {a: at}) == pytest.approx(slope, rel=1e-6)


def test_a_capacitance_that_starts_from_nothing(write):
    # With q = k v², the charge from 3 V through R takes t = -2 k R (v + 3 log(1 - v / 3)).
    model = write("q.cir", "q\nV1 a 0 3\nR1 a b 1k\nC1 b 0 Q=1u*x**2\n.tran 1u 1m uic")
    levels = np.array([1.0, 2.0, 2.5])
    found = swdae.read_netlist(model).simulate(-2e-3 * (levels + 3 * np.log(1 - levels / 3)))
    assert found.states[:, 0] == pytest.approx(levels, rel=3e-3)


def test_a_load_of_constant_power_starts_at_its_upper_root(write):
    model = write("p.cir", "p\nV1 a 0 48\nR1 a b 0.5\nC1 b 0 470u\nB1 b 0 I=200/v(b)\n.tran 1u 1m")
    found = swdae.read_netlist(model).simulate([0, 1e-2])
    assert found.states[:, 0] == pytest.approx(24 + np.sqrt(24**2 - 100), rel=1e-6)
