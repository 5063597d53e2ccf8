"""Converters beyond a duty on a DC supply. Their logs are simulated, without swdae, from parts a few percent off."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

FOLDER = Path(__file__).parent / "cases" / "converters"


class Converter(NamedTuple):
    """The `signal` has its `truth` in a column, and should be within the `limit`. The angle of a flux is in degrees."""

    name: str
    signal: str
    truth: str
    limit: float
    unit: str = "A"

    @property
    def netlist(self):
        return FOLDER / self.name / "converter.cir"

    @property
    def config(self):
        return FOLDER / self.name / "board.toml"

    @property
    def log(self):
        return FOLDER / self.name / "log.csv"

    @property
    def table(self):
        return pl.read_csv(self.log, infer_schema_length=None)

    def score(self, time, columns):
        """Give the RMS error, the share within three deviations, and the RMS deviation, after the first third."""
        log, time = self.table, np.asarray(time)
        truth = np.interp(time, log["time"], log[self.truth])
        value, deviation = np.asarray(columns[self.signal]), np.asarray(columns[f"std({self.signal})"])
        error = value - truth
        if self.truth == "theta_true":
            flux = value + 1j * np.asarray(columns["v(Cy)"])
            error, deviation = np.degrees(np.angle(flux * np.exp(-1j * truth))), np.degrees(deviation / np.abs(flux))
        error, deviation = error[len(time) // 3 :], deviation[len(time) // 3 :]
        return np.sqrt(np.mean(error**2)), np.mean(np.abs(error) <= 3 * deviation), np.sqrt(np.mean(deviation**2))


CONVERTERS = {
    each.name: each
    for each in [
        Converter("pfc", "i(L1)", "iL_true", 0.15),
        Converter("totem-pole", "i(L1)", "iL_true", 0.39),
        Converter("lcl", "i(L2)", "i2_true", 0.2),
        Converter("dab", "i(L1)", "iL_true", 0.7),
        Converter("dab-reversing", "i(L1)", "iL_true", 0.7),
        Converter("pcm", "i(L1)", "iL_true", 0.2),
        Converter("cot", "i(L1)", "iL_true", 0.15),
        Converter("mmc", "v(C12)", "v12_true", 0.3, "V"),
        Converter("ageing", "C1.Rser", "esr_true", 7e-3, "Ω"),
        Converter("saturation", "i(L1)", "iL_true", 0.12),
        Converter("pmsm", "v(Cx)", "theta_true", 2.0, "°"),
    ]
}
LLC = Converter("llc", "i(Lr)", "ir_true", 0.1)
