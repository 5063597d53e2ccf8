"""Expressions in signals and time, against their closed forms."""

import numpy as np
import pytest

import swdae

TIME = np.linspace(0, 4e-3, 401)[1:] * 0.99873
A = 2 * np.sin(2 * np.pi * 500 * TIME)
B = np.interp(TIME, [0, 4e-3], [-1, 1])
PULSE = 3.0 * (TIME % 1e-3 < 0.4e-3)
SOURCES = """
Va a 0 SIN(0 2 500)
Vb b 0 PWL(0 -1 4m 1)
Vk k 0 1.5
Vp p 0 PULSE(0 3 0 1n 1n 0.4m 1m)
Vs a a2 0
Ra a2 0 4
Cs s 0 1u IC=1
Rs s 0 1k
.func clamp(x, most) {max(-most, min(x, most))}
.tran 1u 4m UIC
"""
S = np.exp(-TIME / 1e-3)
EXACT = {
    "2*v(a) - v(a,b)/4 + 1 + 8*i(Vs)": 2 * A - (A - B) / 4 + 1 + 2 * A,
    "v(a) > v(s) ? v(b) : -1": np.where(A > S, B, -1),
    "if(v(a), 1, 2)": np.where(A > 0.5, 1, 2),
    "u(v(a) - v(b)) + 2*sgn(v(s) - 0.3)": (A > B) + 2 * np.sign(S - 0.3),
    "abs(v(a) + v(s)) + uramp(v(b))": np.abs(A + S) + np.maximum(B, 0),
    "min(v(a), v(b), 0.2) + max(v(s), 0.1)": np.minimum(np.minimum(A, B), 0.2) + np.maximum(S, 0.1),
    "limit(v(a) + v(s), 1, -0.5) + clamp(v(b), 0.5)": np.clip(A + S, -0.5, 1) + np.clip(B, -0.5, 0.5),
    "table(v(a) - v(s), -1, 0, 0, 2, 1, 3)": np.interp(A - S, [-1, 0, 1], [0, 2, 3]),
    "pwl(v(a), 0, 0, 1, 2, 1.5, 2)": np.where(A < 1, 2 * A, 2),
    "(v(a) > 1 && v(s) < 0.5) || !(v(b) >= -0.9)": ((A > 1) & (S < 0.5)) | (B < -0.9),
    "(limit(v(s) - 0.5, 0, 1) > 0) + 2*(v(p) == 0)": (S > 0.5) + 2 * (PULSE == 0),
    "(v(b) > 0) * v(s) / (v(a) > 0 ? 2 : 4)": (B > 0) * S / np.where(A > 0, 2, 4),
    "v(k) * v(s) + v(s) / v(k)": 1.5 * S + S / 1.5,
    "v(p) * v(s)": PULSE * S,
    "time*1k + cos(2*pi*700*time + 1) + sin(-900*time)": TIME * 1e3
    + np.cos(2 * np.pi * 700 * TIME + 1)
    + np.sin(-900 * TIME),
    "time*3k - floor(time*3k) + 1k*mod(time + 0.1m, 0.7m)": TIME * 3e3 % 1 + 1e3 * ((TIME + 1e-4) % 7e-4),
    "asin(sin(5k*time + 2)) + acos(cos(3k*time))": np.arcsin(np.sin(5e3 * TIME + 2)) + np.arccos(np.cos(3e3 * TIME)),
    "idt(1k*v(s), 2)": 3 - S,
    "tanh(1e6*(v(s) - 0.4))": np.sign(S - 0.4),
}


@pytest.mark.parametrize("expression", EXACT)
def test_pieces_are_exact(netlist, expression):
    run = netlist(f"{SOURCES}B1 y 0 V={expression}\nRy y 0 1").simulate(TIME, ["v(y)"])
    assert run["v(y)"] == pytest.approx(1.0 * EXACT[expression], abs=1e-8)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("E1 y 0 VALUE={abs(v(a))}", np.abs(A)),
        ("E1 y 0 vol='v(a)+1'", A + 1),
        ("G1 0 y VALUE = { v(s) / 2 }", S / 2),
        ("E1 y 0 TABLE {v(a)} = (-1, 0) (1, 5)", np.interp(A, [-1, 1], [0, 5])),
        ("G1 0 y a 0 table=(-1,0, 1,5)", np.interp(A, [-1, 1], [0, 5])),
        ("B1 0 y I=v(a) m=3", 3 * A),
        ("R1 k y R={time < 1.3m ? 2 : 0.5}", np.where(TIME < 1.3e-3, 0.5, 1.0)),
        ("R1 k y {if(v(s) > 0.5, 2, 0.5)}", np.where(S > 0.5, 0.5, 1.0)),
    ],
)
def test_other_spellings(netlist, line, expected):
    run = netlist(f"{SOURCES}{line}\nRy y 0 1").simulate(TIME, ["v(y)"])
    assert run["v(y)"] == pytest.approx(expected, abs=1e-9)


def test_a_nonlinear_function_of_time_becomes_a_waveform_with_a_notice(netlist):
    circuit = netlist(f"{SOURCES}B1 y 0 V=v(a)*v(b) + exp(-time*500)\nRy y z 1\nCz z 0 1n")
    assert any("straight lines" in notice for notice in circuit.notices)
    assert circuit.simulate(TIME, ["v(y)"])["v(y)"] == pytest.approx(A * B + np.exp(-500 * TIME), abs=1e-4)


def test_a_gate_crosses_a_nonlinear_function_of_time_exactly(netlist):
    circuit = netlist(f"{SOURCES}B1 g 0 V=v(a)*v(a) > 1\nS1 s 0 g 0 sw\n.model sw SW(VT=0.5 RON=1k)")
    switching = circuit.switching()
    assert set(switching.modes) == {"none", "S1"}
    edges = switching.start + np.cumsum(switching.durations)[:2]
    assert edges == pytest.approx([1e-3 / 6, 5e-3 / 6], rel=1e-12)  # where the sine is one half


def test_a_constant_factor_follows_its_source(netlist):
    run = netlist(f"{SOURCES}B1 y 0 V=v(k)*v(s)\nRy y 0 1", values={"Vk": 4}).simulate(TIME, ["v(y)"])
    assert run["v(y)"] == pytest.approx(4 * S, abs=1e-9)


def test_a_nonlinear_term_is_left_out_only_if_nothing_needs_it(netlist):
    circuit = netlist(f"{SOURCES}Bp w 0 V=v(s)*v(s)\nRw w mean 1k\nCw mean 0 1u")
    assert circuit.states == ("v(Cs)",)
    assert any("Bp, Rw, Cw" in notice for notice in circuit.notices)
    assert circuit.simulate(TIME)["v(Cs)"] == pytest.approx(S)
    assert circuit.simulate(TIME, ["v(mean)"])
    assert netlist(f"{SOURCES}Bp w 0 V=v(s)*v(s)\nG1 s 0 w 0 1m")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("B1 s 0 I=ddt(v(s))", r"ddt\(\) is not supported"),
        ("B1 s 0 I=sin(v(a), v(b))", r"sin\(\) is not supported with these arguments"),
        ("B1 s 0 I=hypot(v(a))", r"hypot\(\) is not supported with these arguments"),
        ("B1 s 0 I=v(nowhere)", "nowhere"),
        ("B1 s 0 I=i(Vnone)", "VNONE"),
        ("B1 s 0 v(a)", "V=expression"),
        ("B1 s 0 I=v(a) tc1=3", "tc1="),
        ("B1 s 0 I=table(v(a), 0, 1, 2, 3, 1, 4)", "in order"),
        ("B1 s 0 I=" + "twice(" * 30 + "abs(v(a))" + ")" * 30 + "\n.func twice(x) {x+x}", "limit of 5000 parts"),
    ],
)
def test_bad_expressions_name_their_line(netlist, line, message):
    with pytest.raises(swdae.SwdaeError, match=f"line 12: .*{message}"):
        netlist(SOURCES + line)


@pytest.mark.parametrize(("function", "closes"), [("round", True), ("nint", False)])
def test_a_gate_rounds_halves_as_its_source_does(netlist, function, closes):
    """round takes 2.5 to 3, and nint to the even 2."""
    circuit = netlist(f"{SOURCES}B1 g 0 V={function}(2.5*u(v(p) - 0.5))\nS1 s 0 g 0 sw\n.model sw SW(VT=2.5)")
    assert circuit.simulate([0.2e-3], ["v(g)"])["v(g)"] == pytest.approx(2 + closes)
    assert ("S1" in circuit.switching().modes) == closes
