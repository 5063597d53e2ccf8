"""Whatever can change the result is honoured, refused, or named in a notice.

Values are ngspice 39's, or for LTspice's syntax those that its help pages imply.
"""

import numpy as np
import polars as pl
import pytest

import swdae

HOLD = "C9 o 0 1n\n.tran 1u 1m\n"
PULLED_DOWN = "V1 i 0 1\nR1 i o 1\nV2 g 0 10\n" + HOLD
DIVIDER = "V1 i 0 1\nR2 o 0 1k\n" + HOLD
AT_START = {
    "a diode's TNOM": ("I1 0 o 1\n.model d d(is=1e-12 tnom=100)\nD1 o 0 d\n" + HOLD, 0.949),
    "hot diode": ("I1 0 o 1\nD1 o 0 d\n.model d d(is=1p n=1.5 rs=.1 eg=.69 xti=2 trs=.01)\n.temp 100\n" + HOLD, 1.324),
    "a hot resistor": ("I1 0 o 1\nR1 o 0 1 tc1=0.01 tc2=1m\n.options temp=57\n.temp 37\n" + HOLD, 1.2),
    "a resistor's own warming": ("I1 0 o 1\nR1 o 0 1 tc=0.01,1m dtemp=10\n" + HOLD, 1.2),
    "a zener": ("I1 0 o 0.1\nD1 0 o d\n.model d d(is=1n bv=12 ibv=1m n=2 nbv=3)\n" + HOLD, 12.357),
    "LTspice's zener": ("I1 0 o 0.1\nD1 0 o d\n.model d d(ron=1 vfwd=.7 vrev=5 rrev=10)\n" + HOLD, 6.0),
    "a function's parameters": (
        DIVIDER + ".param k=1k\n.func f(x) {x*k}\n.subckt s a b k=5k\nR1 a b {f(2)}\n.ends\nX1 i o s", 1 / 11
    ),
    "a function's scope": (
        ".func f(x) {x}\n.subckt t a\nR1 a 0 {f(1)}\n.ends\n.subckt s a\n.func f(x) {5*x}\nX1 a t\n.ends\nX1 o s\n"
        "I1 0 o 1\n" + HOLD, 1.0
    ),
    "a model's scope": (
        "I1 0 o 1\n.model d d(rs=1)\n.subckt t a\nD1 a 0 d\n.ends\n.subckt s a\n.model d d(rs=5)\nX1 a t\n.ends\n"
        "X1 o s\n" + HOLD, 1.834
    ),
    "a subcircuit's scope": (
        ".subckt u a\nR1 a 0 1\n.ends\n.subckt t a\nX1 a u\n.ends\n.subckt s a\n.subckt u a\nR1 a 0 5\n.ends\nX1 a t\n"
        ".ends\nX1 o s\nI1 0 o 1\n" + HOLD, 1.0
    ),
    "rshunt": (DIVIDER + "R1 i o 1k\n.options temp=27 rshunt=1k", 1 / 3),
    "rseries": ("I1 0 o 1\nL1 o 0 1m\n.options rseries=2\n" + HOLD, 2.0),
    "a width in the model": (PULLED_DOWN + "M1 o g 0 0 m\n.model m nmos(vto=2 kp=2m w=100m)", 0.059),
    "the default KP of a VDMOS": (PULLED_DOWN + "M1 o g 0 m\n.model m vdmos(vto=2 rd=10m)", 0.119),
    "a VDMOS's RON": (PULLED_DOWN + "M1 o g 0 m\n.model m vdmos(vto=2 kp=10 rd=.1 ron=1)", 0.101),
    "THETA and MTRIODE": (PULLED_DOWN + "M1 o g 0 m\n.model m vdmos(vto=2 theta=.1 mtriode=2)", 1 / 9),
    "the default KP": ("I1 0 o 1u\nV2 g 0 10\nM1 o g 0 0 m\n.model m nmos\n" + HOLD, 0.005),
    "TOX": ("I1 0 o 1m\nV2 g 0 10\nM1 o g 0 0 m w=1 l=1u\n.model m nmos(vto=2 tox=100n)\n" + HOLD, 6.033e-6),
    "an open MOSFET": ("V1 i 0 400\nV2 g 0 0\n.model m nmos vto=2 kp=1\nM1 i g o o m\nR2 o 0 10Meg\n" + HOLD, 0.004),
    "a leaky diode": ("V1 i 0 20\nD1 o i d\n.model d d(is=10u)\nR2 o 0 10k\n" + HOLD, 0.1),
    "IC= with Cpar": ("R1 o 0 1k\nC1 o 0 1u Cpar=1u IC=5\n.tran 1u 1m uic", 5.0),
    ".ic with Rser": ("R1 a 0 1k\nR2 b 0 1k\nC1 a b 1u Rser=10m\nE1 o 0 a b 1\n.ic v(a)=10 v(b)=4\n.tran 1u 1m uic", 6),
    "a held inductor": ("V1 i 0 12\nL1 i o 1m Rser=1m\nR1 o 0 10\n.ic I(L1)=0.5\n" + HOLD, 5.0),
    ".nodeset with UIC": ("V1 i 0 1\nR1 i o 1k\nC1 o 0 1u\n.nodeset v(o)=3\n.tran 1u 1m uic", 3.0),
    "a supply that steps at zero": ("V1 i 0 PWL(0 2 0 9)\nR1 i o 1k\n" + HOLD, 2.0),
}  # fmt: skip


@pytest.mark.parametrize("name", AT_START)
def test_honoured(netlist, name):
    text, value = AT_START[name]
    assert netlist(text).simulate([0], ["v(o)"])["v(o)"].item() == pytest.approx(value, rel=0.015)


def test_an_included_file_is_read_past_its_end(netlist, write):
    write("more.inc", "R1 i o 1k\n.end\nR3 o 0 1k\n")
    assert netlist(DIVIDER + ".include more.inc").initial_state == pytest.approx([1 / 3])


@pytest.mark.parametrize(
    ("lines", "ratio"), [("L1 a 0 1m m=4\nK1 L1 L2 .2", 0.8), ("L1 a 0 1m\nK1 L1 L2 .3\nK2 L2 L1 .2", 0.5)]
)
def test_multiplied_and_repeated_couplings(netlist, lines, ratio):
    circuit = netlist("V1 a 0 PWL(0 0 1m 1)\nL2 o 0 1m\nR2 o 0 1meg\n.tran 1u 1m uic\n" + lines)
    assert circuit.simulate([1e-3], ["v(o)"])["v(o)"].item() == pytest.approx(ratio, rel=1e-4)


@pytest.mark.parametrize(
    "switch",
    [
        "Mq x g 0 0 n\n.model n NMOS(Kp=10)\nVq g 0 PULSE(0 10 0 10n 10n 5u 10u)",
        "Sq x 0 g 0 s\n.model s SW(Ron=10m Roff=1Meg Vt=2.5)\nVq g 0 PULSE(0 5 0 0 0 4u 10u)",
    ],
)
def test_the_operating_point_comes_before_an_edge_at_zero(netlist, switch):
    circuit = netlist("Vs in 0 5\nLa in x 100u\nDr x o D\nCo o 0 22u\nRo o 0 50\n.model D D\n.tran 0 3m\n" + switch)
    assert circuit.initial_state == pytest.approx([4.2, 4.2 / 50], rel=0.02)


def test_a_zener_regulates_and_its_current_has_both_pieces(netlist):
    circuit = netlist(
        "Va a 0 SIN(0 30 50)\nDr a b rect\nRs b o 100\nCo o 0 100u\nDz 0 o zen\nRo o 0 2k\n.model rect D(Is=1n)\n"
        ".model zen D(Is=1n Rs=0.5 Bv=12 Ibv=1m)\n.tran 50u 200m"
    )
    run = circuit.simulate(np.linspace(0.18, 0.2, 400), ["v(o)", "i(Dz)", "i(Rs)", "i(Co)", "i(Ro)"])
    assert (run["v(o)"].mean(), run["v(o)"].max()) == pytest.approx((11.81, 12.22), rel=0.005)
    assert run["i(Dz)"] == pytest.approx(run["i(Co)"] + run["i(Ro)"] - run["i(Rs)"], abs=1e-9)
    assert circuit.switches == ("Dr", "Dz")


def test_a_mosfet_whose_source_falls_below_its_gate_is_refused(netlist):
    with pytest.raises(swdae.SwdaeError, match="line 4: while Mq is meant to be off, its source swings"):
        netlist(
            "Vs a 0 12\nVd g 0 PULSE(0 15 0 80n 80n 4.9u 10u)\nMq a g x x n W=1m L=1u\nLa x 0 120u\nDa o x d\n"
            "Co o 0 82u\nRo o 0 12\n.model n NMOS(VTO=2 KP=8)\n.model d D\n.tran 50n 1m"
        )


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (".options reltol=1e-4 cshunt=1p badmos3", ["option badmos3"]),
        ("D1 o 0 d\n.model d D(" + " ".join(f"p{k}=1" for k in range(12)) + " mfg=Acme)", ["P0, ", "P11."]),
        ("M1 o i 0 0 m\n.model m nmos(level=49 kp=1 lambda=0.1)", ["LEVEL"]),
        ("V2 g 0 3\nR3 i p 0.1\nM1 p g 0 0 m\n.model m nmos(vto=2 kp=1)", ["saturate at 500 mA"]),
        ("D1 o 0 d\n.model d D\n.model d D(rs=1)", ["d is defined again"]),
        (".end\nR5 o 0 1", ["after .end is read"]),
        (".control\nrun\noption temp=100\nrun\n.endc", ["first run alone"]),
        (".temp 20 80", ["the first alone"]),
        ("S1 i o g 0 s\nV2 g 0 PULSE(0 1 1u 1u 1u 9u 99u)\n.model s sw(vt=0)", ["exactly at VT"]),
        ("V2 g 0 PULSE(0 1 1u 0 0 9u 99u)", ["edge of zero"]),
    ],
)
def test_named_in_a_notice(netlist, lines, words):
    notices = "\n".join(netlist(DIVIDER + lines).notices)
    for word in words:
        assert word in notices
    assert "reltol" not in notices and "MFG" not in notices


SOURCE = "V1 o 0 {}\nR1 o a 1k\nC1 a 0 1u\n.tran 1u 1m"
DIALECTS = {
    "^": (SOURCE.format("{2^3}"), 8, 0, "ngspice"),
    "condition": (SOURCE.format("{if(0.3,1,2)}"), 1, 2, "ngspice"),
    "odd power": (SOURCE.format("{(-2)**3}"), 8, -8, "ltspice"),
    "mil": (SOURCE.format("{1mil}"), 1e-3, 25.4e-6, "ltspice"),
    "4k7": (SOURCE.format("4k7"), 4000, 4700, "ltspice"),
    "PWL": (SOURCE.format("PWL(0 0 +100u 1 +200u 0 +300u 2)"), 1, 0.25, "ltspice"),
    "width": (SOURCE.format("PULSE(0 1 0 10u 10u 0 1m)"), 1, 0, "ltspice"),
    "IC=": ("V1 i 0 12\nR1 i o 1G\nC1 o 0 1 IC=0\n.tran 1u 1m", 12, 0, "ngspice"),
    "undeclared": (
        DIVIDER + ".param r=2k\n.subckt s a b q=1\nR1 a b {r*q}\n.ends\nX1 i o s r=7k",
        1 / 3,
        1 / 8,
        "ltspice",
    ),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_dialects(netlist, name):
    text, in_ngspice, in_ltspice, default = DIALECTS[name]
    expected = {"ngspice": in_ngspice, "ltspice": in_ltspice}

    def check(circuit, dialect):
        assert circuit.simulate([250e-6], ["v(o)"])["v(o)"].item() == pytest.approx(expected[dialect], abs=1e-9)
        return any("--dialect" in notice for notice in circuit.notices)

    assert check(netlist(text), default)
    assert check(netlist(text + "\n.backanno"), "ltspice")
    assert check(netlist(text + "\n.control\nrun\n.endc"), "ngspice")
    for dialect in expected:
        assert not check(netlist(text + "\n.backanno", dialect=dialect), dialect)


def test_dialect_on_the_command_line(command, write):
    write("a.cir", "title\n" + SOURCE.format("4k7"))
    assert command("simulate", "a.cir", "--dialect", "ngspice", "-o", "out.csv")[0] == 0
    assert pl.read_csv("out.csv")["v(C1)"][0] == pytest.approx(4000)
    assert "unknown dialect 'hspice'" in command("check", "a.cir", "--dialect", "hspice")[2]


def test_a_huge_coupling_is_refused_before_any_work(netlist):
    inductors = "".join(f"L{k} n{k} 0 1u\n" for k in range(8000))
    with pytest.raises(swdae.SwdaeError, match="line 8002: 8000 coupled inductors .* limit"):
        netlist(inductors + "K1 " + " ".join(f"L{k}" for k in range(8000)) + " 0.5")


BATTERY = "Vbat oc 0 12\nIload out 0 0\nR0 oc a 0.05\nR1 a out 0.1\nC1 a out 10m\n.tran 10u 10m\n"


@pytest.mark.parametrize("options", [(), ("--input", "Iload=Iload"), ("--unknown", "Iload", "--to", "4m")])
def test_a_source_written_as_zero_is_an_input_when_named(command, write, options):
    write("cell.cir", "title\n" + BATTERY)
    time = np.arange(1000) * 1e-5
    stored = 0.5 * -np.expm1(-time / 1e-3)
    measured = np.random.default_rng(0).normal(12 - 0.25 - stored, 1e-3)
    pl.DataFrame({"time": time, "Iload": np.full(1000, 5.0), "v(out)": measured}).write_csv("in.csv")
    assert command("estimate", "cell.cir", "in.csv", *options, "--method", "smoother", "-o", "out.csv")[0] == 0
    found = pl.read_csv("out.csv")["v(C1)"].to_numpy()
    assert found == pytest.approx(stored[: len(found)], abs=3e-3)


def test_otherwise_it_is_no_input(netlist):
    circuit = netlist(BATTERY)
    assert circuit.system().inputs == ("Vbat",)
    assert circuit.system(inputs=["iload"]).inputs == ("Vbat", "Iload")
