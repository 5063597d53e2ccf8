"""Replacing a value gives the circuit that editing the netlist would."""

import numpy as np
import pytest

import swdae

TEXT = """
.param load=10 half={load/2}
Vin in 0 24
Vac ac in SIN(1 2 10k)
Iload out 0 PULSE(0 0.5 10u 1u 1u 10u 40u)
Vg g 0 PULSE(0 10 0 1n 1n 12u 25u)
S1 ac sw g 0 fet
D1 0 sw diode
L1 sw out 100u Rser=0.1
L2 aux 0 400u
K1 L1 L2 0.9
Raux aux 0 200
C1 out 0 47u
Rload out 0 {2*half}
.model fet SW(VT=5 RON=0.05 ROFF=1Meg)
.model diode D(Ron=0.03 Vfwd=0.6)
.tran 1u 100u UIC
"""
TIME = np.linspace(0, 100e-6, 38)
DIVIDER = "divider\nV1 in 0 10\nR1 in out 1k\nC1 out 0 1n\nR2 out 0 1k\n.tran 1u 2u\n"


@pytest.mark.parametrize(
    ("values", "old", "new"),
    [
        ({"C1": 22e-6}, "47u", "22u"),
        ({"c1": "22uF"}, "47u", "22u"),
        ({"Vin": -3}, "in 0 24", "in 0 -3"),
        ({"Vac": 6}, "SIN(1 2", "SIN(2 4"),
        ({"Iload": 2}, "0 0.5 10u", "0 2 10u"),
        ({"L1": 150e-6}, "out 100u", "out 150u"),
        ({"L1.Rser": 0.7}, "Rser=0.1", "Rser=0.7"),
        ({"L1.Rser": 0}, "Rser=0.1", "Rser=0"),
        ({"S1.Ron": 0.4}, "RON=0.05", "RON=0.4"),
        ({"D1.Vf": 1.1}, "Vfwd=0.6", "Vfwd=1.1"),
        ({"D1.Ron": 0.5}, "Ron=0.03", "Ron=0.5"),
        ({"LOAD": 3}, "load=10", "load=3"),
        ({"half": 2}, "{load/2}", "2"),
        ({"load": 3, "Rload": 7}, "{2*half}", "7"),
    ],
    ids=str,
)
def test_as_if_edited(netlist, values, old, new):
    edited = netlist(TEXT.replace(old, new)).simulate(TIME).states
    np.testing.assert_allclose(netlist(TEXT, values=values).simulate(TIME).states, edited, rtol=1e-7, atol=1e-9)
    assert np.abs(netlist(TEXT).simulate(TIME).states - edited).max() > 1e-3


def test_a_perfect_coupling_stays_perfect(netlist):
    text = "V1 a 0 SIN(0 1 1k)\nR1 a b 1\nL1 b 0 1m\nL2 c 0 4m\nK1 L1 L2 1\nR2 c 0 50\n.tran 1u 1m UIC"
    run = netlist(text, values={"L2": 7e-3}).simulate(TIME, ["v(b)", "v(c)"])
    np.testing.assert_allclose(run["v(c)"], np.sqrt(7) * run["v(b)"], atol=1e-9)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"Rlod": 1}, "Rload"),
        ({"C1": 0}, "C1 must be positive"),
        ({"L1": -1}, "L1 must be positive"),
        ({"D1.Vf": -1}, "D1.Vf must not be negative"),
        ({"C1": float("nan")}, "C1"),
        ({"C1": "plenty"}, "plenty"),
        ({"C1": [1, 2]}, "C1"),
        (["C1"], "values"),
    ],
    ids=str,
)
def test_bad_values_are_refused_at_once(netlist, values, said):
    with pytest.raises(swdae.SwdaeError, match=said):
        netlist(TEXT, values=values)


@pytest.fixture
def divided(command, write):
    """Give the divider's output with the given --set options."""

    def divided(*given):
        options = [word for each in given for word in ("--set", each)]
        status, _, errors = command("simulate", write("divider.cir", DIVIDER), *options, "-o", "run.csv")
        assert status == 0, errors
        return swdae.read_capture("run.csv")["v(C1)"][-1]

    return divided


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("part,stated,value,std\nV1,10,12.5,0.1\nR2,1000,4000,3\ngain(v(out)),1,1.01,0.01\n", "utf-8"),
        ("part,value\nV1,12.5V\nR2,4k\n", "utf-8"),
        ("Part;Value\r\nV1;12,5\r\n\r\nR2;4000\r\n", "utf-8-sig"),
        ("Fitted on Monday\nvalue\tpart\n12.5\tv1\n4k\tr2\n", "utf-16"),
    ],
)
def test_tables_as_they_are_saved(divided, write, text, encoding):
    assert divided(write("parts.csv", text, encoding)) == pytest.approx(10)


def test_the_later_value_wins(divided, write):
    table = write("parts.csv", "part,value\nR2,4000\n")
    assert divided(table, "r2=3k") == pytest.approx(7.5)
    assert divided("r2=3k", table) == pytest.approx(8)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("R2,4000\n", "part and value"),
        ("part,value\nR2,1\nR2,2\n", "line 3"),
        ("part,value\nR2,\n", "line 2"),
        ("part,value\nR2,4,5\n", "more cells"),
        ('part,value\nR2,"4,000"\n', "thousands"),
        ("part,value\nR7,1\n", "R7"),
    ],
)
def test_bad_tables_are_refused(command, write, text, said):
    files = write("divider.cir", DIVIDER), "--set", write("parts.csv", text)
    status, _, errors = command("simulate", *files, "-o", "run.csv")
    assert status == 2
    assert said in " ".join(errors.split())
