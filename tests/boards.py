"""Five converters as their firmware logs them, simulated in ngspice with wrong parts, and a small one of our own."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

FOLDER = Path(__file__).parent / "cases" / "firmware"


class Case(NamedTuple):
    name: str
    period: float
    truth: dict
    limit: float

    @property
    def netlist(self):
        return FOLDER / self.name / "converter.cir"

    @property
    def config(self):
        return FOLDER / self.name / "board.toml"

    def log(self, name="log.csv"):
        return FOLDER / self.name / name

    def score(self, time, columns, log="log.csv"):
        """Give the worst RMS error and the least share within three deviations, after the first 40 periods."""
        table = pl.read_csv(self.log(log))
        rows = np.searchsorted(table["time"].to_numpy(), np.asarray(time) - 1e-6 * self.period)
        late = np.asarray(time) >= 40 * self.period
        errors = {
            name: (np.asarray(columns[name]) - table[column].to_numpy()[rows])[late]
            for name, column in self.truth.items()
        }
        rms = max(np.sqrt(np.mean(error**2)) for error in errors.values())
        covered = min(
            np.mean(np.abs(error) <= 3 * np.asarray(columns[f"std({name})"])[late]) for name, error in errors.items()
        )
        return rms, covered


CASES = {
    case.name: case
    for case in [
        Case("buck", 5e-6, {"i(L1)": "iL_true"}, 0.6),
        Case("boost", 5e-6, {"i(L1)": "iL_true"}, 0.2),
        Case("four-level", 10e-6, {"v(C1)": "vC1_true", "v(C2)": "vC2_true"}, 0.6),
        Case("two-phase", 5e-6, {"i(L1)": "i1_true", "i(L2)": "i2_true"}, 0.08),
        Case("inverter", 50e-6, {"i(La)": "ia_true", "i(Lb)": "ib_true", "i(Lc)": "ic_true"}, 0.1),
    ]
}

WINDING = """half bridge into a winding, whose far end is at half the supply
.param duty=0.6
Vb p 0 24
Vh h 0 12
Vg g 0 PULSE(0 1 0 1p 1p {duty*50u-1p} 50u)
S1 p a g 0 up
S2 a 0 0 g lo
Rm a b 2
L1 b h 200u
.model up SW(VT=0.5 RON=1u ROFF=1e9)
.model lo SW(VT=-0.5 RON=1u ROFF=1e9)
.tran 1u 10m
"""

BATTERY = """cell of 1 Ah, whose voltage is 3.2 V plus its charge above a tenth
Iload p 0 2
R0 p a 30m
Eocv a 0 TABLE {v(soc)} = (0,2.8) (0.1,3.3) (1,4.2)
Csoc soc 0 3600 IC=0.8
Gs soc 0 a p {1/30m}
.tran 1 600 UIC
"""


def winding(duties, phases, resistance=2.0, dead_time=0.0, drop=0.8):
    """Give the winding's current at these phases of each period, and its mean over each, in closed form.

    The current must not cross zero within the dead time.
    """
    period, tau = 50e-6, 200e-6 / resistance
    current, samples, means = 0.0, [], []
    for duty, at in zip(duties, np.broadcast_to(phases, (len(duties), np.shape(phases)[-1])), strict=True):
        dead, area = dead_time / period, 0.0
        for low, high, level in [(0, dead, None), (dead, duty, 24), (duty, duty + dead, None), (duty + dead, 1, 0)]:
            if level is None:
                level = -drop if current > 0 else 24 + drop
            final, length = (level - 12) / resistance, (high - low) * period
            samples += [final + (current - final) * np.exp(-(t - low) * period / tau) for t in at if low <= t < high]
            area += final * length + (current - final) * tau * -np.expm1(-length / tau)
            current = final + (current - final) * np.exp(-length / tau)
        means.append(area / period)
    return np.array(samples), np.array(means)
