from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from support import rms

import swdae
from swdae.circuits.circuit import network_of
from swdae.circuits.network import Network

SWITCH = ".model sw SW(VT=0.5 RON=20m ROFF=10Meg)\n"
DCM_BUCK = f"""
Vin in 0 24
Vg g 0 PULSE(0 1 1u 10n 10n 5u 20u)
S1 in sw g 0 sw
D1 0 sw diode
L1 sw out 47u
C1 out 0 10u
R1 out 0 60
{SWITCH}.model diode D(IS=1n N=1.3 RS=30m)
.tran 10n 1.2m 0 10n UIC
"""
# Each has its signals, and the RMS error allowed, relative to the peak.
CIRCUITS = {
    "discontinuous buck": (DCM_BUCK, ["i(L1)", "v(out)"], 0.02),
    "boost from its operating point": (
        f"""
Vin in 0 12
Vg g 0 PULSE(0 1 2u 10n 10n 4u 10u)
L1 in sw 33u
S1 sw 0 g 0 sw
SD sw out sw out ideal
C1 out 0 4.7u
R1 out 0 20
{SWITCH}.model ideal SW(VT=0 VH=0.1m RON=10m ROFF=1Meg)
.tran 5n 200u 0 5n
""",
        ["i(L1)", "v(out)"],
        0.005,
    ),
    "half bridge with dead time, hysteresis and a floating driver": (
        """
Vin in 0 48
Vh gh sw PULSE(0 10 0.5u 200n 200n 3.8u 10u)
Rg gh gh2 10
Rp gh2 sw 90
Vl gl 0 PULSE(0 -10 5.5u 200n 200n 3.8u 10u)
Sh in sw gh2 sw fet
Sl sw 0 0 gl fet
Dh sw in body
Dl 0 sw body
L1 sw out 22u IC=3
C1 out 0 10u
R1 out 0 4
.ic v(out)=15
.model fet SW(VT=4 VH=1.5 RON=30m ROFF=1Meg)
.model body D(IS=1p RS=10m)
.tran 5n 150u 0 5n UIC
""",
        ["i(L1)", "v(out)"],
        0.005,
    ),
    "inverter with sine against triangle": (
        """
.param fc=20k top={0.5/fc}
Vp p 0 100
Vn 0 n 100
Vref ref 0 SIN(0 0.8 1k 0.1m 0 30)
Vtri tri 0 PULSE(-1 1 0 {top-0.5n} {top-0.5n} 1n {1/fc})
S1 p sw ref tri cmp
S2 sw n tri ref cmp
L1 sw out 500u
C1 out 0 5u
R1 out 0 10
.model cmp SW(VT=0 RON=50m ROFF=1Meg)
.tran 10n 1.5m 0 10n UIC
""",
        ["i(L1)", "v(out)"],
        0.005,
    ),
    "bridge rectifier": (
        """
Vac a b SIN(0 30 5k)
Rs a a2 0.5
Ls a2 c 20u
D1 c out rect
D2 b out rect
D3 0 c rect
D4 0 b rect
Rb b 0 100k
C1 out 0 20u
R1 out 0 30
.model rect D(IS=10n N=1.7 RS=40m CJO=1p)
.tran 20n 1m 0 20n UIC
""",
        ["i(Ls)", "v(out)"],
        0.02,
    ),
    "flyback with perfect coupling": (
        f"""
Vin in 0 24
Vg g 0 PULSE(0 1 0 10n 10n 3u 10u)
L1 in d 100u
L2 0 s 30u
K1 L1 L2 1
S1 d 0 g 0 sw
SD s out s out ideal
C1 out 0 4.7u
R1 out 0 25
{SWITCH}.model ideal SW(VT=0 VH=0.1m RON=10m ROFF=1Meg)
.tran 2n 200u 0 2n UIC
""",
        ["i(L1)", "i(L2)", "v(out)"],
        0.005,
    ),
    "controlled sources in subcircuits, with held nodes": (
        """
.subckt lag in out params: r=1k gain=2
E1 mid 0 in 0 {gain}
R1 mid out {r}
C1 out 0 {1u/gain}
.ends
I1 0 a PWL(0 0 1m 2m 1.5m -1m 3m 0)
Ra a 0 1k
X1 a b lag r=470
X2 b c lag gain={1+0.5}
G1 0 d c 0 1m
Vs d e 0
L1 e 0 0.1
Rd d 0 300
F1 0 f Vs 2
Rf f 0 1k
H1 h 0 Vs 500
Ch h f 1u
.ic v(b)=1.5
.tran 1u 4m
""",
        ["v(c)", "i(L1)", "v(f)", "i(Vs)"],
        0.001,
    ),
    "hysteretic control": (
        """
Vin in 0 12
Vref ref 0 2
S1 in sw ref sense band
SD 0 sw 0 sw ideal
L1 sw a 100u
Vs a out 0
H1 sense 0 Vs 1
R1 out 0 2
.model band SW(VT=0 VH=0.2 RON=10m ROFF=1Meg)
.model ideal SW(VT=0 VH=0.1m RON=10m ROFF=1Meg)
.tran 2n 100u 0 2n UIC
""",
        ["i(L1)"],
        0.005,
    ),
    "MOSFET on the high side, driven from ground": (
        """
Vin in 0 12
Vg g 0 PULSE(0 20 0 10n 10n 4u 10u)
M1 in g x x fet
D1 0 x diode
L1 x out 22u
C1 out 0 22u
R1 out 0 5
.model fet NMOS(VTO=3 KP=10 CBD=20p)
.model diode D(IS=1n N=1.2 RS=20m)
.tran 5n 300u 0 5n UIC
""",
        ["i(L1)", "v(out)"],
        0.005,
    ),
    "MOSFET above a sense resistor": (
        """
Vin in 0 12
Vg g 0 PULSE(0 10 0 10n 10n 4u 10u)
L1 in x 22u
M1 x g s s fet
Rs s 0 0.1
D1 x out diode
C1 out 0 10u
R1 out 0 20
.model fet NMOS(VTO=3 KP=10 CBD=20p)
.model diode D(IS=1n N=1.2 RS=20m)
.tran 5n 300u 0 5n
""",
        ["i(L1)", "v(out)"],
        0.005,
    ),
    "lightly loaded charge pump": (
        """
Vin in 0 5
Va a 0 PULSE(0 5 0 10n 10n 4.7u 10u)
Vb b 0 PULSE(0 5 5u 10n 10n 4.7u 10u)
D1 in n1 diode
C2 n1 a 100n
D2 n1 n2 diode
C3 n2 b 100n
D3 n2 out diode
C1 out 0 1u
R1 out 0 10k
.model diode D(IS=1n N=1.2 RS=20m)
.tran 10n 1m 0 10n UIC
""",
        ["v(out)"],
        0.02,
    ),
    "MOSFETs": (
        """
Vin in 0 12
Vp gp 0 PULSE(12 0 0.1u 1n 1n 2u 5u)
Vn gn 0 PULSE(0 10 2.2u 1n 1n 2.8u 5u)
M1 sw gp in in high
M2 sw gn 0 0 low
L1 sw out 10u
C1 out 0 4.7u
R1 out 0 3
.model high PMOS(VTO=-2 KP=3 CBD=20p)
.model low NMOS(VTO=2 KP=5 CBD=20p)
.tran 1n 60u 0 1n UIC
""",
        ["i(L1)", "v(out)"],
        0.005,
    ),
}


def sampled(raw, count=2999):
    capture = swdae.read_capture(raw)
    time = np.linspace(0, capture.time[-1], count + 1)[1:]
    return time, lambda name: np.interp(time, capture.time, capture[name])


@pytest.mark.parametrize("name", CIRCUITS)
def test_simulation(name, netlist, ngspice):
    text, signals, allowed = CIRCUITS[name]
    time, reference = sampled(ngspice(text))
    run = netlist(text).simulate(time, signals)
    for signal in signals:
        assert rms(run[signal] - reference(signal)) < allowed * np.abs(reference(signal)).max(), signal


@pytest.mark.parametrize("name", [name for name in CIRCUITS if "control" not in name])
def test_ideal_is_the_limit_of_small_ron_and_large_roff(name, netlist):
    circuit, signals = netlist(CIRCUITS[name][0]), CIRCUITS[name][1]
    fitted = network_of(circuit).fit().netlist
    sharp = [
        replace(
            e,
            switch=replace(
                e.switch, on=Fraction(1, 10**5), off=Fraction(10**10), hysteresis=e.switch.hysteresis * (not e.is_diode)
            ),
        )
        for e in fitted.elements
    ]
    limit = swdae.Circuit(Network(replace(fitted, elements=tuple(sharp)), {}, False))
    time = np.linspace(0, float(fitted.transient.stop), 998)[1:] * 0.99937
    ideal, nearly = (
        circuit.simulate(time, signals, ideal=True),
        limit.simulate(time, signals, initial_state=circuit.initial_state),
    )
    assert (rms(ideal.outputs - nearly.outputs) < 1e-3 * np.abs(nearly.outputs).max(0)).all()


@pytest.mark.filterwarnings("ignore:The model does not fit")
@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("observer", [None, swdae.KalmanSmoother(process_std=None), swdae.IntervalObserver(window=30)])
def test_discontinuous_current_from_the_noisy_output_voltage(netlist, ngspice, observer, ideal):
    """The capture starts from a state that the estimator does not know."""
    time, reference = sampled(ngspice(DCM_BUCK.replace("10u\nR1", "10u IC=6\nR1")), 6000)
    circuit, noisy = netlist(DCM_BUCK), np.random.default_rng(0).normal(reference("v(out)"), 0.02)
    found = swdae.estimate(circuit.system(["v(out)"], ideal=ideal), circuit.switching(), time, noisy, observer=observer)
    current = reference("i(L1)")[3000:]
    assert np.mean(np.abs(current) < 1e-3) > 0.2
    assert rms(found["i(L1)"][3000:] - current) < 0.05 * current.max()


@pytest.mark.parametrize("ascii", [False, True])
def test_raw_files_with_several_plots(ngspice, ascii):
    capture = swdae.read_capture(
        ngspice("V1 a 0 1 AC 1\nR1 a b 1k\nC1 b 0 1u\n.op\n.ac dec 2 1 10\n.tran 1u 1m UIC", ascii)
    )
    assert capture["v(b)"] == pytest.approx(1 - np.exp(-capture.time * 1e3), abs=1e-4)
    assert capture.units["i(v1)"] == "A"
