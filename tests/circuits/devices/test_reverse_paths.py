"""MOSFETs that conduct backwards. The expected means are ngspice 39's, with method=gear."""

import numpy as np
import pytest

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

BUCK = """High side with its bulk at ground, and a drive that is referred to ground
Vs supply 0 24
Vclk clk 0 PULSE(0 1 1u 10n 10n 3u 10u)
Bdrive drive 0 V=v(mid)+10*u(v(clk)-0.5)
Rgate drive g 5
Cgs g mid 2n
Mhigh supply g mid 0 fet
Dfree 0 mid rect
Rleak mid 0 1Meg
Lout mid out 22u
Cout out 0 10u
Rload out 0 50
"""
P_CHANNEL = BUCK.replace("0 24", "0 -24").replace("+10*u", "-10*u").replace("0 mid rect", "mid 0 rect")
DRIVE = "Title\nVg g 0 PULSE(0 10 0 10n 10n 5u 10u)\n"
PASS = DRIVE + "Vs a 0 5\nM1 out g a 0 fet\nR1 out 0 10\nC1 out 0 1u\n"
BOOST = DRIVE + "Vs in 0 5\nLa in x 220u\nDr x out rect\nCo out 0 4.7u\nRo out 0 100\nM1 0 g x 0 fet\n"
MODELS = ".model fet NMOS(VTO=2.5 KP=8)\n.model pfet PMOS(VTO=-2.5 KP=8)\n.model rect D(IS=1e-11)\n.tran 2n 0.3m\n"
CASES = {
    "gate charge": (BUCK, 14.59),
    "p-channel": (P_CHANNEL.replace("0 fet", "0 pfet"), -14.59),
    "the source's junction freewheels": (BUCK.replace("Dfree", "*"), 14.53),  # there, with a like diode beside it
    "bulk on the drain": (BOOST, 12.57),
    "pass transistor fed at its source": (PASS, 4.438),
}


@pytest.mark.parametrize("case", CASES)
def test_the_mean_output_is_the_simulators(write, case):
    text, expected = CASES[case]
    run = swdae.read_netlist(write("a.cir", text + MODELS)).simulate(np.linspace(2e-4, 3e-4, 1001), "v(out)")
    assert run["v(out)"].mean() == pytest.approx(expected, rel=0.005)


def test_a_follower_that_is_fed_at_its_source_is_refused(write):
    with pytest.raises(swdae.SwdaeError, match="source follower"):
        swdae.read_netlist(write("a.cir", PASS.replace("a 0 5", "a 0 12") + MODELS))


def test_a_given_timing_keeps_the_reverse_path(write):
    text = "t\nVb b 0 -20\nVs in 0 -10\nR1 in out 100\nC1 out 0 1u\nVg g 0 PULSE(0 10 1m 10n 10n 0.5m 2m)\n"
    text += "M1 out g 0 b nm W=1 L=1\n.model nm NMOS(VTO=2 KP=1)\n.tran 1u 0.9m\n"
    run = swdae.read_netlist(write("a.cir", text), gates={"M1": "PWM(2m 0.25 1m)"}).simulate([9e-4], "v(out)")
    assert run["v(out)"][0] == pytest.approx(-2.39, rel=0.01)  # (10 - v) / 100 = (v - 2)² / 2
