"""Refuse nonlinear capacitors and inductors, and offer the constants that they are at the operating point."""

from swdae._errors import SwdaeError
from swdae.circuits.devices.trial_run import TrialRun
from swdae.circuits.probes import read_probe
from swdae.spice.elements import Netlist

_NOUNS = {"C": "capacitor", "L": "inductor"}
_LEAST_VALUE = 1e-15
"""A value must be positive, and a femtofarad is as good as none."""


def varying_signals(netlist: Netlist) -> list[str]:
    """Name what the nonlinear parts depend on."""
    return list(dict.fromkeys(signal for each in netlist.elements if each.varying for signal in each.varying.signals))


def nonlinear_parts_error(netlist: Netlist, run: TrialRun) -> SwdaeError:
    """Make the error, from a run of the `varying_signals`."""
    parts = [(each, each.varying) for each in netlist.elements if each.varying]
    levels = {signal: float(run[read_probe(signal, netlist).name][0]) for signal in varying_signals(netlist)}
    options = []
    for element, varying in parts:
        value = varying.value_at(levels)
        written = "VALUE" if value is None else f"{max(value * varying.factor, _LEAST_VALUE):.4g}"
        options.append(f"--set {element.name}={written}")
    where = "at zero volts and amperes" if run.run is None else "at the operating point"
    first = parts[0][0]
    subject = "it at its value" if len(parts) == 1 else f"all {len(parts)} nonlinear parts at their values"
    return SwdaeError(
        f"{first.place}: {first.name} is a nonlinear {_NOUNS[first.kind]}, which is not supported. "
        f"To hold {subject} {where}, give {' '.join(options)}, or values= in Python."
    )
