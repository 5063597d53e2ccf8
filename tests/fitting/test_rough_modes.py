"""The modes that a fit uses, against the same modes in exact arithmetic."""

import numpy as np
import pytest

import swdae
from swdae.circuits.circuit import network_of
from swdae.model.system import family_of

PARTS = """
Vin in 0 20
Vg g 0 PULSE(0 10 0 10n 10n 10u 25u)
S1 d 0 g 0 fet
C1 out 0 10u Rser=0.1
Rload out 0 50
.model fet SW(VT=5 RON=0.05 ROFF=1Meg)
.tran 25n 1m
"""
DIODE = ".model diode D(Vfwd=0.6 Ron=0.03 Roff={})\n"
WINDINGS = "Lp in d 144u Rser=0.05\nLr 0 r 100u Rser=0.05\nLs s 0 50u Rser=0.05\nDr r in diode\n"
FORWARD = WINDINGS + "D1 s x diode\nD2 0 x diode\nL1 x out 100u Rser=0.1\nK1 Lp Lr Ls "
CIRCUITS = {
    "perfect coupling": DIODE.format("1G") + FORWARD + "1",
    "tight coupling": DIODE.format("1Meg") + FORWARD + "0.9999\nRsnub d in 1k",
    "a transformer of controlled sources": DIODE.format("1Meg")
    + "Lk in m 5u\nLm m d 100u\nE1 a 0 m d -0.3\nVs a b 0\nF1 m d Vs -0.3\nLs b s 1u\nD1 s out diode\nRsnub d in 300",
    "a cut of inductors": DIODE.format("1G") + "L1 in m 30u\nL2 m d 20u\nD1 d out diode",
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_a_run_agrees_with_exact_arithmetic_and_needs_none(name, tmp_path):
    path = tmp_path / "converter.cir"
    path.write_text(f"* {name}\n{CIRCUITS[name]}{PARTS}")
    network, time = network_of(swdae.read_netlist(path)), np.linspace(0.13e-6, 300e-6, 700)
    systems = [network.with_values({"Rload": 47.0}, rough).system(["v(d)"]) for rough in (False, True)]
    exact, rough = (swdae.simulate(system, network.switching(), time) for system in systems)
    assert family_of(systems[0]).reductions
    assert not family_of(systems[1]).reductions
    for signal in (*network.states, "v(d)"):
        assert rough[signal] == pytest.approx(exact[signal], abs=1e-6 * np.abs(exact[signal]).max())
