"""Write log.csv with ngspice: a dual active bridge, 400 V to a 380 V battery at 100 kHz, whose power reverses.

In period k the secondary's gate is high where (t/T - phi[k]) mod 1 < 0.5. Each switch closes a dead time late.
"""

import subprocess
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

PERIOD, DEAD_TIME, EDGE, PHASE = 10e-6, 100e-9, 1e-9, 0.35
SETTLING, ROWS = 100, 600
COURSE = {0: 0.08, 79: 0.08, 80: 0.05, 140: 0.05, 300: -0.05, 359: -0.05, 360: -0.08, 439: -0.08, 440: 0.03}
COURSE |= {499: 0.03, 500: -0.04, 560: -0.08}
"""The shift at these rows, with straight lines between them."""
rng = np.random.default_rng(12)


def gate(shifts, high):
    """Give a PWL source that closes a switch while the gate with these shifts is `high`, or while it is low."""
    spans = []
    for k, shift in enumerate(shifts):
        cuts = sorted({0, shift % 1, (shift + 0.5) % 1, 1})
        for start, stop in pairwise(cuts):
            if (((start + stop) / 2 - shift) % 1 < 0.5) != high:
                continue
            if spans and spans[-1][1] == k + start:
                spans[-1][1] = k + stop
            else:
                spans.append([k + start, k + stop])
    times = [(start * PERIOD + DEAD_TIME, stop * PERIOD) for start, stop in spans]
    pulses = [(on - EDGE, on + EDGE, off - EDGE, off + EDGE) for on, off in times if off - on > 3 * EDGE]
    return "PWL(0 0\n" + "".join("+ {:.10e} 0 {:.10e} 1 {:.10e} 1 {:.10e} 0\n".format(*p) for p in pulses) + "+ )"


def leg(top, middle, upper, lower):
    return (
        f"S{middle}1 {top} {middle} {upper} 0 fet\nD{middle}1 {middle} {top} body\n"
        f"S{middle}2 {middle} 0 {lower} 0 fet\nD{middle}2 0 {middle} body"
    )


def adc(values, span=500):
    """Twelve bits, with 0.8 of a code of noise."""
    code = span / 4096
    return code * np.round(values / code + 0.8 * rng.normal(size=ROWS))


phi = np.interp(np.arange(-SETTLING, ROWS), list(COURSE), list(COURSE.values())).round(4) + 0.0
netlist = f"""* the plant
Vin in 0 400
Vp p1 0 {gate(0 * phi, True)}
Vpn p0 0 {gate(0 * phi, False)}
Vq q1 0 {gate(phi, True)}
Vqn q0 0 {gate(phi, False)}
{leg("in", "a", "p1", "p0")}
{leg("in", "b", "p0", "p1")}
{leg("out", "c", "q1", "q0")}
{leg("out", "e", "q0", "q1")}
L1 a x 31.2u
RL x p 0.107
E1 p y c e 1
Vs y b 0
F1 e c Vs 1
Co out 0 96u IC=384
Rbat out bat 0.52
Vbat bat 0 380
.model fet SW(VT=0.5 RON=53m ROFF=1Meg)
.model body D(IS=1e-12 RS=10m)
.options method=gear
.tran 10n {len(phi) * PERIOD} 0 20n uic
.control
run
wrdata plant.txt v(out) i(L1)
quit
.endc
.end
"""
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "plant.cir").write_text(netlist)
    subprocess.run(["ngspice", "-b", "plant.cir"], cwd=folder, capture_output=True, check=True)
    time, voltage, _, current = np.loadtxt(Path(folder, "plant.txt"), unpack=True)
time -= SETTLING * PERIOD
t = (np.arange(ROWS) + PHASE) * PERIOD
assert time[-1] > t[-1], "ngspice stopped early"
vout, vin = adc(1.002 * np.interp(t, time, voltage)), adc(0.997 * 400)
np.savetxt(
    Path(__file__).with_name("log.csv"),
    np.column_stack([t, phi[SETTLING:], vout, vin, np.interp(t, time, current)]),
    fmt="%.7f,%.4f,%.2f,%.2f,%.4f",
    header="time,phi,vout,vin,iL_true",
    comments="",
)
