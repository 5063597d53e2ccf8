import contextlib
import random
import warnings

import numpy as np
import pytest
from hypothesis import given
from support import FLYING, seeds

import swdae

RC = "V1 in 0 1\nR1 in out {}\nC1 out 0 1\n.tran 1 1 UIC\n"


def resistance(circuit):
    """The current of an empty capacitor shows the resistor."""
    return 1 / circuit.simulate([0], ["i(C1)"]).outputs.item()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1Meg", 1e6), ("1M", 1e-3), ("2.2kOhm", 2200), ("4k7", 4700), ("1e3", 1000), ("10µ", 1e-5),
        ("10μ", 1e-5), ("3mil", 76.2e-6),
        (".5", 0.5), ("1F", 1e-15), ("R=5", 5), ("6 m=2", 3), ("5 tc=0.1,0.2", 5),
        ("{2*a+1}", 7), ("'a / 2'", 1.5), ("a", 3),
        ("{ sqrt(a*12) }", 6), ("{-2**2+b}", 5), ("{2^-1}", 0.5), ("{a>2 ? 1k : 2}", 1000),
        ("{max(a, {b})}", 9), ("{twice(a)}", 6),
        ("{2*pi}", 2 * np.pi), ("{5+(-7%3)}", 4),
        ("{if(a==3 && b<1, 1, 2)}", 2), ("7 ; 8", 7), ("7 $ 8", 7), ("\n* comment\n+ 8", 8),
    ],
)  # fmt: skip
def test_values(netlist, text, value):
    circuit = netlist(".PARAM b = a * a, a=3\n.func twice(x) {2*x}\n" + RC.format(text))
    assert resistance(circuit) == pytest.approx(value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings(write, encoding, end):
    path = write("a.net", ("* title\n" + RC.format("47µ").lower()).replace("\n", end).encode(encoding))
    assert resistance(swdae.read_netlist(path)) == pytest.approx(47e-6)


def test_includes_libraries_and_skipped_lines(write, netlist):
    write("Parts.LIB", ".subckt two a b\nR1 a b {2*scale}\n.ends\n.subckt unused a\nQ1 a a a npn\n.ends\n")
    write("corners.lib", ".lib slow\n.param scale=10\n.endl\n.lib fast\n.param scale=5\n.endl\n")
    write("source.inc", "V1 in gnd DC 1 AC 1\n")
    circuit = netlist(
        r"""
        .include "source.inc"
        .lib C:\Users\someone\parts.lib
        .lib corners.lib fast
        .lib standard.mos
        X1 in out two
        C1 out 0 1
        .options reltol=1e-4
        .meas tran top MAX v(out)
        .control
        tran 1 2 uic
        plot v(out)
        .endc
        .end
        Some notes follow.
        """
    )
    assert resistance(circuit) == pytest.approx(10)
    assert "standard.mos was not found" in circuit.notices[0]


def test_ltspice_parasitics(netlist):
    circuit = netlist("V1 in 0 12 Rser=1\nL1 in out 1m Rser=4 Rpar=4\nC1 out 0 1u Rser=2 Rpar=9 V=25\n.tran 1m")
    assert circuit.states == ("v(C1)", "i(L1)")
    assert circuit.initial_state == pytest.approx([9, 0.5])


@pytest.mark.parametrize(
    ("source", "times", "values"),
    [
        ("PULSE(1 3 2 1 2 1 10)", [0, 2.5, 3.5, 5, 8, 12.5], [1, 2, 3, 2, 1, 2]),
        ("PULSE 0 1 0 0 0 1 4", [0.05, 1.15, 4.05], [0.5, 0.5, 0.5]),
        ("PULSE(0 1 1)", [0.5, 50], [0, 1]),
        ("PULSE(0 1 0 1 1 1 4 2)", [5.5, 9.5], [1, 0]),
        ("PULSE(0 1 0 4 4 4 2)", [1, 3], [0.25, 0.25]),
        ("DC 5 PWL(1,0, 3,4) r=1 td=1", [0, 3, 5.5], [0, 2, 3]),
        ("PWL(0 0 +2 2 +1 0)", [2.5, 9], [1, 0]),
        ("SINE(1 2 0.25 1 0 90)", [0.5, 2, 3], [3, 1, -1]),
    ],
)
def test_sources(netlist, source, times, values):
    run = netlist(f"V1 in 0 {source}\nR1 in out 1\nC1 out 0 1\n.tran 0.1 20").simulate(times, ["v(in)"])
    assert run["v(in)"] == pytest.approx(values, abs=1e-12)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Q1 in out 0 npn", "model npn is not defined"),
        ("E1 a 0 FREQ {v(in)} (1, 0, 0)", "must be linear"),
        ("V2 a 0 EXP(0 1)", "EXP sources are not supported"),
        ("V2 a 0 PWL(0 0 2 1 1 0)", "backwards"),
        ("C2 in 0 1u wobble=2", "wobble="),
        ("R2 in 0 1 2", "2 on R2 is not supported"),
        ("R2 in 0", "incomplete"),
        ("R2 in 0 {1/0}", "divides by zero"),
        ("R2 in 0 {9**9**9**9}", "out of range"),
        ("R2 in 0 {__import__('os')}", "neither|not supported"),
        ("R2 in 0 {(1", "stray"),
        ("R2 in 0 {" + "(" * 5000 + "}", "nested too deeply"),
        ("R2 in 0 {p}\n.param p={q} q={p}", "defined by itself"),
        ("R2 in 0 {f(1)}\n.func f(x) {f(x)}", "calls itself"),
        ("r1 in 0 1", "used already"),
        ("D1 in 0 1N4148\n.lib standard.dio", "model 1N4148 is not defined.*standard.dio"),
        ("S1 in 0 in 0 d\n.model d D", "needs a model of type SW"),
        ("X1 in loop\n.subckt loop a\nX1 a loop\n.ends", "contains itself"),
        ("X1 in 0 one\n.subckt one a\n.ends", "has 1 nodes"),
        (".subckt open a", "has no .ends"),
        ("K1 L8 L9 0.5", "no inductor L8"),
        (".include circuit.cir", "includes itself"),
        (".include nowhere.cir", "was not found"),
        (".if (1)", "not supported"),
    ],
)
def test_what_cannot_be_modelled_is_refused_with_its_line(netlist, line, message):
    with pytest.raises(swdae.SwdaeError, match=rf"circuit.cir, line [678]: .*({message})"):
        netlist(RC.format(1) + line)


def test_limits(netlist, write):
    doubling = "".join(f".subckt s{k} a\nX1 a s{k + 1}\nX2 a s{k + 1}\n.ends\n" for k in range(30))
    for leaf in ("R1 a 0 1\n", ""):
        with pytest.raises(swdae.SwdaeError, match="limit of 20000 elements"):
            netlist(RC.format(1) + f"X0 in s0\n{doubling}.subckt s30 a\n{leaf}.ends")
    with pytest.raises(swdae.SwdaeError, match="limit of 32 levels"):
        netlist(RC.format(1) + "X0 in s0\n" + "".join(f".subckt s{k} a\nX1 a s{k + 1}\n.ends\n" for k in range(40)))
    with pytest.raises(swdae.SwdaeError, match="limit of 32 MB"):
        swdae.read_netlist(write("big.cir", b"*" * (2**25 + 1)))


SAMPLE = """title
.param a=2 b={a*1u}
.func f(x) {x+1}
.subckt cell p n params: c=1u
C1 p n {c} IC=1 Rser=1m
.ends
V1 in 0 SIN(1 2 50k)
Vg g 0 PULSE(0 5 0 1n 1n {b} 5u)
M1 in g sw sw fet W=1m L=1u
S1 sw 0 0 g sw ON
D1 0 sw d 2
L1 sw out 10u
L2 x 0 {f(3)*1u}
K1 L1 L2 0.9
I1 x 0 PWL(0 0 1u 1) r=0
Rx x 0 1
X1 out 0 cell c=2u
E1 e 0 out 0 2
F1 e 0 V1 2
.model fet NMOS(VTO=2)
.model sw SW(VT=-1 VH=0.1)
.model d D(IS=1n)
.ic v(out)=1
.tran 1u 10u
"""


@given(seeds)
def test_fuzzing_raises_only_our_own_error(tmp_path_factory, seed):
    chance, path = random.Random(seed), tmp_path_factory.mktemp("fuzz") / "fuzz.cir"
    for _ in range(12):
        text = chance.choice([SAMPLE, SAMPLE, (FLYING / "converter.cir").read_text()])
        words = [*text.split(), *"(){}=+-*'\"\\;$\n\t\0µ²٣", "0", "-1", "1e59", "1e-59", "1e999", "nan", "", "\n+"]
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(text))
            stop = chance.choice([start, start + 1, text.find(" ", start + 1), start + chance.randrange(30)])
            text = text[:start] + chance.choice(["", " "]) + chance.choice(words) + text[max(start, stop) :]
        path.write_text(text, "utf-8")
        with contextlib.suppress(swdae.SwdaeError), warnings.catch_warnings():
            warnings.simplefilter("ignore", swdae.SwdaeWarning)
            circuit = swdae.read_netlist(path)
            assert np.isfinite(circuit.simulate([0, 3e-6], ideal=chance.random() < 0.5).states).all()
