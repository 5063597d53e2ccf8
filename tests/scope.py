"""Simulated scope captures of converters whose truth is known, with a scope's faults added one by one."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy.signal

import swdae

PERIOD = 25e-6
STEP = PERIOD / 100
STATED = {"Vin": 24.0, "L1": 100e-6, "C1": 47e-6, "Rload": 10.0}
BUILT = {"Vin": 24.3, "L1": 88e-6, "C1": 53e-6, "Rload": 10.3}
"""Each lies within its typical tolerance of the stated value."""
KNOWN_LOSSES = {"parasitic": 0, "Ron": 0, "Vf": 0}
"""Tolerances that make a fit three times as quick, for tests that are about something else."""
ONLY_INDUCTANCE = KNOWN_LOSSES | {"C": 0, "R": 0, "V": 0}
"""Quicker still, for a misfit, whose diagnosis is a fit for each likely slip."""

_COMMON = """
Vin in 0 {Vin}
Vg g 0 PULSE(0 10 {delay} 1p 1p {width} {period})
C1 out 0 {C1} Rser=0.1
Rload out 0 {Rload}
{extra}
.model fet SW(VT=5 RON=0.05 ROFF=1Meg)
.model diode D(Ron=0.03 Vfwd=0.6)
.tran 0.25u 1m UIC
"""
BUCK = "buck\nS1 in sw g 0 fet\nD1 0 sw diode\nL1 sw out {L1} Rser=0.1" + _COMMON
BOOST = "boost\nL1 in sw {L1} Rser=0.1\nS1 sw 0 g 0 fet\nD1 sw out diode" + _COMMON
SIGNALS = ("v(out)", "i(L1)", "v(in)")


def write_netlist(path, text=BUCK, **changes):
    timing = {"delay": 0, "width": PERIOD / 2, "period": PERIOD, "extra": ""}
    path.write_text(text.format(**STATED | timing | changes))
    return path


def read(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", swdae.SwdaeWarning)
        return swdae.read_netlist(path, **options)


def times(periods, first=0.0):
    """Sample times, none of which falls on an edge."""
    return first * PERIOD + STEP * (np.arange(round(periods * PERIOD / STEP)) + 0.5)


def truth(folder, time, text=BUCK, start="steady", initial_state=None, **changes):
    """Simulate the converter as it was built."""
    circuit = read(write_netlist(folder / "built.cir", text, **changes))
    run = circuit.simulate(time, SIGNALS, start=start, initial_state=initial_state)
    return {name: run[name] for name in SIGNALS}


def gate(time, duty=0.5):
    return 10.0 * (time / PERIOD % 1 < duty)


@dataclass(frozen=True)
class Probe:
    """A channel. Its noise is correlated over `memory` samples, and its 8-bit converter spans `screen`."""

    noise: float
    gain: float = 1.0
    offset: float = 0.0
    memory: float = 0.0
    ringing: float = 0.0
    screen: float = 0.0

    def but(self, **changes):
        return replace(self, **changes)

    def __call__(self, signal, time=None, seed=0):
        noise = np.random.default_rng(seed).normal(0, self.noise, len(signal))
        if self.memory:
            pole = np.exp(-1 / self.memory)
            noise = scipy.signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], noise)
        shown = self.gain * signal + self.offset + noise
        if self.ringing:
            since = time % (PERIOD / 2)
            shown += self.ringing * np.exp(-since / 0.4e-6) * np.cos(2 * np.pi * since / 1.1e-6)
        if self.screen:
            step = self.screen / 256
            shown = step * np.round(shown / step)
        return shown


def estimate(model, capture, **options):
    """Estimate, leaving the warnings to the result's `warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", swdae.SwdaeWarning)
        return swdae.estimate_capture(model, capture, **options)


def write_capture(path, capture):
    table = np.column_stack([capture.time, *capture.channels.values()])
    np.savetxt(path, table, "%.12g", ",", header=",".join(["time", *capture.channels]), comments="")
    return path


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def assert_close_and_covered(found, true, name, limit, rows=slice(None)):
    """The RMS error and the median deviation are below `limit`, and 95 % of the truth is within three deviations."""
    errors, std = (found[name] - true[name])[rows], found[f"std({name})"][rows]
    assert rms(errors) < limit, f"{name} is {rms(errors)} off"
    assert np.median(std) < limit, f"{name} has a deviation of {np.median(std)}"
    covered = np.mean(np.abs(errors) <= 3 * std)
    assert covered >= 0.95, f"{covered:.0%} of {name} is covered"


def assert_parts_covered(found, true):
    for name, value in true.items():
        part = found.parts[name]
        assert abs(part.value - value) <= 3 * part.std, f"{name} is {value}, but was found as {part}"
