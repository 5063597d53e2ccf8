"""Run an estimate for a command, and write its table and report."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing, warn
from swdae.cli import console
from swdae.cli.options import Method
from swdae.cli.verdicts import verdict_on_capture
from swdae.files.output import staged, write_table
from swdae.model.impulses import Impulses
from swdae.model.switching import Switching
from swdae.model.system import SwitchedSystem
from swdae.observers.estimate import Estimation, Observer, pieces
from swdae.observers.interval import IntervalObserver
from swdae.observers.kalman import KalmanFilter, KalmanSmoother
from swdae.observers.problem import Problem
from swdae.observers.result import Estimate
from swdae.observers.spikes import measure_spikes
from swdae.report.words import describe_noise

_FOR_INTERVAL = ("--window", "--delay")


def make_observer(method: Method, system: SwitchedSystem, settings: Mapping[str, Any]) -> Observer:
    """Make the observer from the options' values. Noise that is not given is fitted."""
    interval = method == Method.interval
    if idle := [
        name for name, value in settings.items() if value not in (None, {}) and (name in _FOR_INTERVAL) != interval
    ]:
        warn(f"--method {method} does not use {listing(idle)}.")
    if interval:
        return IntervalObserver(settings.get("--window"), delay=settings.get("--delay") or 0.0)
    return (KalmanSmoother if method == Method.smoother else KalmanFilter)(
        measurement_std=settings.get("--noise"),
        initial_std=settings.get("--initial-std"),
        process_std=dict.fromkeys(system.states) | settings["--process-noise"],
        impulse_std=settings.get("--impulse-noise"),
        gate=settings.get("--outliers"),
    )


@dataclass(frozen=True, eq=False)
class Job:
    """The arguments of `estimate`."""

    system: SwitchedSystem
    switching: Switching | None
    time: Array
    outputs: Array
    inputs: Mapping[str, Any]
    impulses: Impulses | None
    guess: Mapping[str, float]
    hold: bool

    def with_spikes(self, width: float) -> "Job":
        """Measure the spikes, and keep their samples out of the smooth measurements."""
        if self.switching is None:
            raise SwdaeError("--spike-width needs a schedule, as spikes are looked for after its switches.")
        self.system._check_modes(self.switching._labels)
        n = len(self.system.states)
        if not self.system._physics.commutation and not any(
            self.system._reduction(k).K[:, n:].any() for k in self.switching._labels
        ):
            warn("The model's outputs have no impulses, so the spikes are only left out. For a netlist, add --ideal.")
        impulses, outputs = measure_spikes(self.switching, self.time, self.outputs, width, names=self.system.outputs)
        return replace(self, impulses=impulses, outputs=outputs)

    def run(
        self, observer: Observer, measured: list[str], output: Path, report: Path | None, title: str, notices: list[str]
    ) -> None:
        """Estimate and write. Without a report, the table is written in parts and never held whole."""
        if np.isnan(self.outputs).all() and self.impulses is None:
            raise SwdaeError(f"The capture has no samples of {listing(measured)}.")
        problem = Problem.read(
            self.system,
            self.switching,
            self.time,
            self.outputs,
            self.inputs,
            self.impulses,
            self.guess,
            self.hold,
            pieces(observer),
        )
        last: list[Estimate] = []

        def tables(parts: Iterable[Estimate]) -> Iterator[dict[str, Array]]:
            for part in parts:
                last[:] = [part]
                for message in part.warnings:
                    warn(message)
                yield {"time": part.time, **part._columns()}

        with ExitStack() as drafts, console.progress("Estimating") as done:
            estimation = Estimation(problem, observer, done)
            write_table(
                drafts.enter_context(staged(output)), tables([estimation.whole()] if report else estimation.parts())
            )
            if report:
                drafts.enter_context(staged(report)).write_text(self._page(last[0], measured, title, notices), "utf-8")
        for line in describe_noise(last[0], observer):
            console.say(line)
        if (consistency := last[0].consistency) and consistency.consistent:
            console.say(str(consistency))
        console.say(f"Wrote {len(self.time)} rows to {output}" + (f" and the report to {report}." if report else "."))

    def _page(self, found: Estimate, measured: list[str], title: str, notices: list[str]) -> str:
        from swdae.report.drawing import Scene
        from swdae.report.page import render_report

        assert found.switching is not None
        verdict = verdict_on_capture(self.system, found.switching, measured, self.impulses is not None)
        scene = Scene(found, None, self.outputs, self.impulses, found.switching)
        return render_report(title, console.command_line(), verdict, scene, notices)
