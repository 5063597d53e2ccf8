"""The five boards' logs, as C tables for the programs that count instructions."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tests.boards import Case

_TRIGGER = -1
"""Stands for the gates in an event that is a sample."""
_ROUNDING = 1e-6
"""A logged time may lie this share of a period before its period's start."""


def initialiser(values: Any) -> str:
    """Spell a number, or nested sequences of them, as C floats."""
    if np.ndim(values):
        return "{" + ", ".join(map(initialiser, values)) + "}"
    if np.isnan(values):
        return '__builtin_nanf("")'
    return f"{values:.8e}f"


def write_calls(folder: Path, duties: np.ndarray, samples: np.ndarray) -> None:
    """Write log.h, which has the arguments of each call of the update."""
    (folder / "log.h").write_text(
        f"#define PERIODS {len(duties)}\n"
        f"static const float duties[][{duties.shape[1]}] = {initialiser(duties)};\n"
        f"static const float samples[][{samples.shape[1]}] = {initialiser(samples)};\n"
    )


class BoardLog:
    """A board's options, and its log with the rows grouped by period."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._options = tomllib.loads(case.config.read_text("utf-8"))
        table = pl.read_csv(case.log(), infer_schema=False).cast(pl.Float64)
        time = table["time"].to_numpy() / case.period
        periods = np.floor(time + _ROUNDING)
        triggers = np.count_nonzero(periods == 0)

        def by_period(*keys: str) -> np.ndarray:
            columns = [pair.partition("=")[2] for key in keys for pair in self.option(key)]
            return table.select(columns).to_numpy().reshape(-1, triggers, len(columns))

        self.phases = np.maximum(time - periods, 0).reshape(-1, triggers)
        self.duties = by_period("duty")[:, 0]
        self.samples = by_period("measure", "input")

    def option(self, key: str) -> list[str]:
        return np.atleast_1d(self._options.get(key, [])).tolist()

    def write_for_update(self, folder: Path) -> None:
        """Write the calls that the log stands for."""
        duties, samples = self.duties, self.samples.reshape(len(self.samples), -1)
        if self.option("sample")[0].startswith("moving"):
            duties = np.hstack([duties, self.phases])
        write_calls(folder, duties, samples)

    def write_for_edges(self, folder: Path, centres: tuple[float, ...], periods: int) -> float:
        """Write events.h, for gates whose pulses are centred on these phases. Give the longest step between events."""
        rows, firsts, steps, before = [], [0], [], 0.0
        for period in range(periods):
            for phase, gates, sample in self._events(period, np.array(centres)):
                steps.append((period + phase - before) * self.case.period)
                before = period + phase
                rows.append(f"{{{steps[-1]:.8e}f, {gates}, {initialiser(sample[:-1])}, {initialiser(sample[-1])}}}")
            firsts.append(len(rows))
        (folder / "events.h").write_text(
            f"#define PERIODS {periods}\n"
            f"#define FIRST_GATES {_gates_after(0.0, np.array(centres), self.duties[0])}\n"
            f"static const event events[] = {{{', '.join(rows)}}};\n"
            f"static const int firsts[] = {{{', '.join(map(str, firsts))}}};\n"
        )
        return max(steps)

    def _events(self, period: int, centres: np.ndarray) -> list[tuple[float, int, np.ndarray]]:
        duties, samples = self.duties[period], self.samples[period]
        edges = np.unique(np.concatenate([centres - duties / 2, centres + duties / 2]) % 1)
        events = [(edge, _gates_after(edge, centres, duties), np.zeros_like(samples[0])) for edge in edges]
        events += [(phase, _TRIGGER, sample) for phase, sample in zip(self.phases[period], samples, strict=True)]
        return sorted(events, key=lambda event: event[0])


def _gates_after(phase: float, centres: np.ndarray, duties: np.ndarray) -> int:
    since_rise = (phase + _ROUNDING - centres + duties / 2) % 1
    return int((since_rise < duties) @ 2 ** np.arange(len(centres)))
