"""What is refused names its cause, and the advice that comes with it works."""

import numpy as np
import pytest

import swdae
from swdae.circuits.equations import operating_point

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

DIVIDER = "Title\nV1 a 0 2\nR1 a b 1\n"
ZENER = """P-channel buck whose comparator has no subcircuit, with a zener on its level shifter
Vs rail 0 18
Mp sw gate rail rail pfet
Df 0 sw rect
L1 sw out 68u
C1 out 0 47u
Rl out 0 6
Vramp ramp 0 PULSE(0 5 0 19u 1u 1n 20.001u)
Xcmp out ramp cmp 0 unknown_comparator
Vaux aux 0 10
Rpull aux cmp 10k
Qshift base cmp e npn1
Re e 0 390
Rup rail base 4.7k
Dz base rail zen
Qhi rail base drv npn1
Qlo 0 base drv pnp1
Rg drv gate 15
.model pfet PMOS(VTO=-2 KP=10)
.model npn1 NPN(BF=200)
.model pnp1 PNP(BF=200)
.model zen D(IS=1e-9 BV=12)
.model rect D(IS=1e-12)
.tran 50n 2m
.end
"""
AMPLIFIER = """.subckt amp plus minus rail out
Itail rail tail 200u
Rea tail ea 100
Reb tail eb 100
Qa ca minus ea pair
Qb cb plus eb pair
Rca ca 0 500
Rcb cb 0 500
Ggain 0 hi ca cb 2m
Rgain hi 0 50Meg
Cpole hi 0 300p
Dtop hi top clamp
Vtop rail top 2
Dbot bot hi clamp
Vbot bot 0 0.6
Ebuf o 0 hi 0 1
Rout o out 20
.ends
.model pair PNP(BF=2000)
.model clamp D(IS=1e-15)
.tran 1u 4m
.end
"""


def divided(path, **options):
    return swdae.read_netlist(path, **options).simulate([0.0, 1e-6], "v(b)")["v(b)"][-1]


@pytest.mark.parametrize("step", ["param r 3 9 1", "param R list 3 1", "dec param r {1+2} 30 5", "PARAM r=3,9,1"])
def test_a_stepped_parameter_takes_its_first_value_or_the_one_given(write, step):
    path = write("a.cir", DIVIDER + f"R2 b 0 {{r}}\n.step {step}\n")
    assert any("at its first value" in notice for notice in swdae.read_netlist(path).notices)
    assert divided(path) == pytest.approx(1.5)
    assert divided(path, values={"r": 1}) == pytest.approx(1.0)


@pytest.mark.parametrize("stray", ["\x13", "\x01 ", "\x7f", "\u200b"])
def test_an_invisible_character_after_a_value_changes_nothing(write, stray):
    assert divided(write("a.cir", DIVIDER + f"R2 b 0 3{stray} m=1\n")) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('(export (version "E")\n  (design\n', "KiCad's netlist for a board"),
        ("(kicad_pcb (version 20221018)\n", "a KiCad board"),
        ("\n<!DOCTYPE html>\n<html>\n", "a web page"),
        ("time,v\n0,1\n1,2\n2,3\n", "3 of its 3 lines"),
    ],
)
def test_a_file_that_is_no_netlist_is_called_so(write, text, cause):
    with pytest.raises(swdae.SwdaeError, match="not a SPICE netlist") as refusal:
        swdae.read_netlist(write("a.net", text))
    assert cause in str(refusal.value)


def test_the_advised_gate_leaves_out_a_driver_with_a_zener(write):
    path = write("a.cir", ZENER)
    with pytest.raises(swdae.SwdaeError, match="with --gate, for Mp, and"):
        swdae.read_netlist(path)
    run = swdae.read_netlist(path, gates={"Mp": "PWM(20u 0.4)"}).simulate(np.linspace(1.8e-3, 2e-3, 501), "v(out)")
    assert run["v(out)"].mean() == pytest.approx(6.752, rel=0.002)  # ngspice 39, with the gate pulsed directly


def test_no_gate_is_advised_where_there_is_no_switch(write):
    with pytest.raises(swdae.SwdaeError, match="chip is not defined") as refusal:
        swdae.read_netlist(write("a.cir", DIVIDER + "X1 b 0 chip\n"))
    assert "--gate" not in str(refusal.value)


def test_the_search_for_an_operating_point_has_a_budget(write, monkeypatch):
    tries, matrices = [], operating_point.Equations.matrices
    monkeypatch.setattr(operating_point, "_MOST_WORK", 0)
    monkeypatch.setattr(operating_point.Equations, "matrices", lambda *given: tries.append(1) or matrices(*given))
    chain = "".join(f"X{k} n{k} n{k + 1} vcc n{k + 1} amp\n" for k in range(3))
    with pytest.raises(swdae.SwdaeError, match="linear region") as refusal:
        swdae.read_netlist(write("a.cir", "Buffers\nVcc vcc 0 12\nVs n0 0 0\n" + chain + AMPLIFIER))
    assert len(tries) < 100
    assert "--gate" not in str(refusal.value)
