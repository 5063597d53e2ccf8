"""Bipolar transistors, IGBTs and gate networks, against ngspice and closed forms."""

import numpy as np
import pytest
from support import rms

import swdae

MODELS = """
.model npn NPN(BF=200)
.model pnp PNP(IS=1e-14 BF=150 BR=3 RC=0.1 RB=2 IKF=3)
.model rect D(IS=1n)
.model nfet NMOS(VTO=2 KP=10)
.tran 20n 0.6m 0 20n
"""
FILTER = "Df 0 x rect\nLa x o 100u\nCo o 0 4.7u\nRo o 0 20\n"
BOOST = "Vs in 0 5\nLa in x 220u\nDr x o rect\nCo o 0 4.7u\nRo o 0 100\n"
DRIVE = "Vq d 0 PULSE(0 5 0 10n 10n 10u 20u)\n"
NPN_BOOST = BOOST + DRIVE + "Qq x b 0 npn\nRb d b 220\n"
FLOATING = "Vs in 0 12\nVq d x PULSE(0 11 0 10n 10n 5u 10u)\nMq in g x x nfet\nCg g x 1n\n" + FILTER
IGBT = """
.subckt igbt c g e
Q1 ie ib ic out
M1 ib ig ie ie channel
Rc c ic 30m
Re ie le 3m
Le le e 5n
Rg g ig 10
Cge ig ie 1n
Egd m 0 ig ib 1
Rm m 0 1k
Cce ic ie 100p
.model out PNP(IS=1e-13 BF=4)
.model channel NMOS(VTO=5 KP=2)
.ends
"""
CIRCUITS = {
    "NPN on the low side": NPN_BOOST,
    "NPN with a speed-up capacitor and a sense resistor": BOOST
    + DRIVE
    + "Qq x b e 0 npn\nRe e 0 0.2\nRb d b 220\nCb d b 100p\n",
    "NPN on the high side": "Vs in 0 12\nVq d x PULSE(0 5 0 10n 10n 5u 10u)\nRb d b 150\nQq in b x npn\n" + FILTER,
    "PNP on the high side": "Vs in 0 12\nVq d 0 PULSE(12 0 0 10n 10n 5u 10u)\nRb d b 330\nQq x b in pnp\n" + FILTER,
    "PNP behind an NPN": "Vs in 0 12\nQ1 c b1 0 npn\nR1 d b1 2k\nRb c b 330\nRp b in 1k\nQq x b in pnp\n"
    + DRIVE
    + FILTER,
    "slow edges on the base": NPN_BOOST.replace("10n 10n", "1u 1u"),
    "Darlington": BOOST + DRIVE + "Q1 x b m npn\nQ2 x m 0 npn\nRm m 0 1k\nRb d b 2k\n",
    "IGBT as a subcircuit": "Vs in 0 48\nVq g x PULSE(-5 15 0 10n 10n 5u 10u)\nXq in g x igbt\n" + FILTER + IGBT,
    "capacitor to ground between two gate resistors": FLOATING + "Rg d m 10\nRm m g 1\nCm m 0 1n\n",
    "gate capacitor to ground": FLOATING + "Rg d g 10\nCm g 0 1n\n",
    "damped capacitor from the gate to ground": FLOATING + "Rg d g 10\nRm g m 1\nCm m 0 1n\n",
    "Miller capacitor on the high side": FLOATING + "Rg d g 47\nCm g in 1n\n",
    "Miller capacitor behind a comparator": BOOST
    + "Vt t 0 PULSE(0 1 0 19.9u 50n 50n 20u)\nB1 d 0 V=v(t)>0.5?10:0\nRg d g 47\nCm g x 300p\nMq x g 0 0 nfet\n",
    "Miller capacitor on the low side": BOOST + DRIVE + "Mq x g 0 0 nfet\nRg d g 100\nCg g 0 2n\nCm g x 500p\n",
}
LOOSER = {"slow edges on the base": 0.05}
"""This transistor leaves saturation on its edges during the inrush, which a notice says."""


@pytest.mark.parametrize("name", CIRCUITS)
def test_agrees_with_ngspice(netlist, ngspice, name):
    text = CIRCUITS[name] + MODELS
    reference = swdae.read_capture(ngspice(text + ".options reltol=1e-4"))
    time = np.linspace(0, 0.6e-3, 3001)
    run = netlist(text).simulate(time, ["v(o)"])
    allowed = LOOSER.get(name, 0.02)
    for signal in ("v(o)", "i(La)"):
        expected = np.interp(time, reference.time, reference[signal.lower()])
        assert rms(run[signal] - expected) < allowed * np.abs(expected).max()


def test_a_base_that_sources_drive_is_in_the_schedule(netlist):
    switching = netlist(NPN_BOOST + MODELS).switching()
    assert set(switching.modes) == {"Qq", "none"}
    assert switching.period == pytest.approx(20e-6)


@pytest.mark.parametrize(
    ("drive", "name"),
    [(DRIVE + "Rb d b 220\n", "Qq"), (DRIVE + "Rb d b 220\n", "Vq"), ("", "Qq"), ("X1 o d chip\nRb d b 220\n", "Qq")],
)
def test_a_bipolar_transistor_takes_a_timing(netlist, drive, name):
    text = "Vs in 0 10\nRc in c 100\nQq c b 0 npn\nRf c o 10k\nCo o 0 10n\n" + drive + MODELS
    run = netlist(text, gates={name: "PWM(7u 0.25)"}).simulate([1e-6, 3e-6, 8e-6], ["v(c)"])
    assert run["v(c)"] == pytest.approx([0.1, 10, 0.1], abs=0.1)


@pytest.mark.parametrize(
    "stage",
    [
        "Qq c b 0 npn\nRc in c 10\nRb d b 10k\n" + DRIVE,
        "Qq in b c npn\nRc c 0 100\nRb d b 100\n" + DRIVE,
        "Qq c b e npn\nRc in c 4.7k\nRe e 0 1k\nR1 in b 47k\nR2 b 0 10k\nCi d b 1u\nVq d 0 SIN(0 10m 10k)\n",
        "Qq c b 0 npn\nRc in c 4.7k\nVq b 0 SIN(0.75 5m 10k)\n",
        "Qq c b in pnp\nRc c 0 1k\nRb b 0 1Meg\n",
    ],
    ids=["starved", "follower", "amplifier", "biased below the knee", "current source"],
)
def test_the_linear_region_is_refused(netlist, stage):
    with pytest.raises(swdae.SwdaeError, match=r"line \d: Qq works in its linear region"):
        netlist(stage + "Vs in 0 12\nCo c 0 100p\n" + MODELS)


@pytest.mark.parametrize("stop", ["2m", "5m", "40m"])
def test_edges_do_not_count_as_the_linear_region(netlist, stop):
    text = NPN_BOOST.replace("10u 20u", "3u 20u") + MODELS + f".tran 1u {stop}"
    assert "saturation" not in " ".join(netlist(text).notices)


def test_an_igbt_conducts_one_way(netlist):
    circuit = netlist("Va a 0 SIN(0 100 50)\nRa a c 10\nZq c g 0 z\nVg g 0 15\n.model z NIGBT(VT=5 KP=2)\n.tran 1m 20m")
    forward = (100 - 0.8) / (10 + 1 / (2 * 10))
    assert circuit.simulate([5e-3, 15e-3], ["i(Zq)"])["i(Zq)"] == pytest.approx([forward, 0], rel=1e-3, abs=1e-6)


def test_a_gate_network_delays_a_given_timing_of_its_source(netlist):
    text = CIRCUITS["Miller capacitor on the high side"] + MODELS
    switching = netlist(text, gates={"Vq": "PWM(10u 0.3 1u)"}).switching(stop=5e-6, start=0.0)
    closing, opening = np.cumsum(switching.durations)[:2] - [1e-6, 4e-6]
    assert 47 * 2e-9 * np.log(11 / 9) < closing < opening < 1e-6


def test_a_gate_network_has_its_delays_stated(netlist):
    notices = " ".join(netlist(CIRCUITS["gate capacitor to ground"] + MODELS).notices)
    assert "takes its timing from its drive. It closes" in notices
