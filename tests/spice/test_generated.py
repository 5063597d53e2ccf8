"""Netlists drawn from all the supported syntax agree with ngspice."""

import random

import numpy as np
import pytest
from support import rms

import swdae

PRELUDE = """
.param base=100 twice={2*base} half='base/2'
.func scaled(x, k) {x*k + base/100}
.model d1 D(IS=1n N=1.2 RS=0.5)
.model z1 D(IS=1n RS=2 BV=6.2 IBV=1m)
.model s1 SW(VT=2.5 VH=0.3 RON=20 ROFF=10Meg)
.model n1 NMOS(VTO=1 KP=0.02 RD=2)
.model v1 VDMOS(VTO=1 KP=0.05 RS=3)
.subckt lag a b params: r=100 c=10n
.model d1 D(IS=1p RS=40)
R1 a m {r}
C1 m 0 {c}
X1 m b drop
.ends
.subckt drop a b
R1 a b {scaled(half, 0.5)}
D1 a b d1
.ends
.global rail
Vrail rail 0 DC 15
Vg g 0 PULSE(0 40 3.013u 1n 1n 7u 17u)
"""


def resistance(chance):
    return chance.choice(
        ["120", "0.15k", "{twice}", "{scaled(base, 1.5)}", "'half*3'", "300 m=2", "100 tc1=4m", "r=90"]
    )


def source(chance):
    return chance.choice(
        [
            "SIN(4 20 30k 2u 1e3 20)",
            "PULSE(-5 20 1u 1u 2u 9u 23u)",
            "PWL(0 3 10u 20 25u -12 40u 3) r=0",
            "DC 7 AC 1 SIN(0 25 45k)",
            "PWL 0 20 30u 20 31u -10 td=5u",
        ]
    )


def stage(chance, k, a, b):
    """Give lines that lead from node `a` to node `b`."""
    load = f"Rl{k} {b} 0 {{10*base}}\nC{k} {b} 0 {chance.choice(['10n', '5n m=2', '20nF IC=2'])}\n"
    series = f"R{k} {a} {b} {resistance(chance)}\n"
    return load + chance.choice(
        [
            series,
            f"R{k} {a} m{k} {resistance(chance)}\nL{k} m{k} {b} {chance.choice(['200u', '1m m=2', '.3m IC=10m'])}\n",
            f"R{k} {a} m{k} 50\nL{k} m{k} 0 2m m=2\nLs{k} {b} 0 3m\nK{k} L{k} Ls{k} .3\nKb{k} Ls{k} L{k} .2\n",
            f"E{k} m{k} 0 {a} 0 {{-1.2}}\nR{k} m{k} {b} {resistance(chance)}\n",
            f"G{k} 0 {b} {a} 0 1m\n",
            f"R{k} {a} m{k} 500\nVs{k} m{k} 0 0\nF{k} 0 {b} Vs{k} 0.5\n",
            f"R{k} {a} m{k} 500\nVs{k} m{k} 0 0\nH{k} h{k} 0 Vs{k} 400\nRh{k} h{k} {b}\n+ 150 ; continued\n",
            f"D{k} {a} m{k} d1 {chance.choice(['', 'area=2', 'm=3'])}\nR{k} m{k} {b} 150\n",
            series + f"D{k} 0 {b} z1\n",
            series + f"S{k} {b} rail g 0 s1\n",
            f"R{k} {a} {b} 400\nRp{k} rail {b} 100\nM{k} {b} g 0 0 n1 W=200u L=100u\n",
            f"R{k} {a} {b} 400\nRp{k} rail {b} 100\nM{k} {b} g 0 v1\n",
            f"X{k} {a} {b} lag {chance.choice(['', 'r={half}', 'params: r=220 c=5n'])}\n",
            series + f"I{k} 0 {b} SIN(0 20m 70k)\n",
        ]
    )


def generate(seed):
    chance = random.Random(seed)
    stages = "".join(stage(chance, k, f"n{k - 1}", f"n{k}") for k in (1, 2, 3))
    setting = chance.choice(
        ["", ".temp 70", ".options tnom=20 temp=50", ".options rshunt=200k", ".ic v(n2)=3", ".nodeset v(n1)=4"]
    )
    return f"{PRELUDE}Vin n0 0 {source(chance)}\n{stages}{setting}\n.tran 20n 80u 0 20n {chance.choice(['', 'UIC'])}"


@pytest.mark.parametrize("seed", range(40))
def test_generated_netlist(netlist, ngspice, seed):
    text, signals = generate(seed), ["v(n1)", "v(n2)", "v(n3)"]
    reference, time = swdae.read_capture(ngspice(text)), np.linspace(0.2e-6, 80e-6, 800)
    run = netlist(text, dialect="ngspice").simulate(time, signals)
    for signal in signals:
        expected = np.interp(time, reference.time, reference[signal])
        # A straight line stands for each junction, and may be a few tens of millivolts off its curve.
        allowed = 0.002 * np.abs(expected).max() + 0.06 * (
            "\nD" in text[len(PRELUDE) :] or "\nX" in text[len(PRELUDE) :]
        )
        assert rms(run[signal] - expected) < allowed + 1e-3, f"{signal} of\n{text}"
