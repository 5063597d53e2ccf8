"""Time the public calls beside their peers, after checking that the answers agree."""

import platform
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import swdae
from benchmarks import arms, commands, exported, inferring, logs, moving, peers, updates
from benchmarks.peers import STEP, Converter
from benchmarks.timing import Peer, Table, agree, best, disagreement, in_pairs

CASES = Path(__file__).resolve().parents[1] / "tests" / "cases" / "flying-capacitor"
SAMPLES = 1_000_000
PROCESS_STD = 1.0
KNOWN_MISS = "Simulate, 8 states", "pulsim"
"""That converter switches every four samples, and each edge splits a step in two and is stored."""
OBSERVERS = {
    "Filter": swdae.KalmanFilter(0.05, 10.0),
    "Filter with process noise": swdae.KalmanFilter(0.05, 10.0, PROCESS_STD),
    "Smoother": swdae.KalmanSmoother(0.05, 10.0),
    "Interval observer": swdae.IntervalObserver(),
}


def our_jobs(
    system: swdae.SwitchedSystem, switching: swdae.Switching, count: int
) -> tuple[dict[str, Callable[[], Any]], np.ndarray]:
    """Give the calls to time, and the noisy outputs that they take."""
    time = np.arange(count) * STEP
    outputs = np.random.default_rng(0).normal(swdae.simulate(system, switching, time).outputs, 0.05)
    jobs = {
        name: partial(swdae.estimate, system, switching, time, outputs, observer=each)
        for name, each in OBSERVERS.items()
    }
    return {"Simulate": partial(swdae.simulate, system, switching, time), **jobs}, outputs


def against_peers(table: Table, converter: Converter) -> None:
    """Time each of our calls beside its peer, once their answers agree."""
    jobs, outputs = our_jobs(converter.system, converter.switching, SAMPLES)
    size, run, filtered = f", {converter.n} states", jobs["Simulate"](), jobs["Filter"]()

    def compare(job: str, name: str, peer: Peer, target: float) -> None:
        costs = in_pairs(jobs[job], peer.call).per_sample(SAMPLES, len(peer.values))
        table.faster(job + size, name, costs, target, known_miss=(job + size, name) == KNOWN_MISS)

    peer, _ = peers.pulsim_run(converter.path, 0.2, STEP)
    # A fixed step moves the edges onto its grid, which in the nine-level converter changes the duty.
    agree("pulsim", peer.values, run.outputs, 0.05)
    compare("Simulate", "pulsim", peer, 15)
    with tempfile.TemporaryDirectory() as folder:
        for name, peer, ours in (
            ("ngspice", peers.ngspice(converter, 20_000, folder), run.outputs),
            ("python-control", peers.python_control(converter, 20_000), run.states),
        ):
            agree(name, peer.values, ours, 0.005)
            compare("Simulate", name, peer, 300)
    part = outputs[:100_000]
    smoothed = swdae.estimate(
        converter.system, converter.switching, run.time[: len(part)], part, observer=OBSERVERS["Smoother"]
    )
    for job, ours, process_std, target in (
        ("Filter", filtered, 0.0, 10),
        ("Filter with process noise", jobs["Filter with process noise"](), PROCESS_STD, 10),
        ("Smoother", smoothed, 0.0, 5),
    ):
        peer = peers.statsmodels(converter, part, smooth=job == "Smoother", process_std=process_std)
        agree("statsmodels", peer.values[100:], np.hstack([ours.states, ours.std])[100:], 1e-3)
        compare(job, "statsmodels", peer, target)
    peer = peers.filterpy(converter, outputs[:10_000])
    agree("filterpy", peer.values, filtered.states, 1e-3)
    compare("Filter", "filterpy", peer, 100)
    agree("The interval observer", jobs["Interval observer"]().outputs, run.outputs, 0.005)
    table.at_most("Interval observer" + size, "the filter", in_pairs(jobs["Interval observer"], jobs["Filter"]), 1)


def closed_loop(table: Table, converter: Converter) -> None:
    """Move every edge at random, so that no two durations are equal and none ends on a sample."""
    starts, _, modes = zip(*converter.segments(SAMPLES), strict=True)
    edges = np.sort(
        starts + np.random.default_rng(1).uniform(0, 0.7 * STEP, len(starts)) * (np.arange(len(starts)) > 0)
    )
    uneven, _ = our_jobs(converter.system, swdae.Switching.from_times(edges, modes, 1.001), SAMPLES)
    for name, periodic in our_jobs(converter.system, converter.switching, SAMPLES)[0].items():
        table.at_most(f"{name}, {converter.n} states, closed-loop PWM", "periodic", in_pairs(uneven[name], periodic), 3)


def scaling(table: Table, converter: Converter) -> None:
    pattern, lead = converter.switching, converter.switching.lead
    faster = swdae.Switching(pattern.modes[lead:], pattern.durations[lead:] / 10, periodic=True)
    base, _ = our_jobs(converter.system, pattern, SAMPLES)
    for what, switching, count in (("samples", pattern, 10 * SAMPLES), ("switches", faster, SAMPLES)):
        jobs, _ = our_jobs(converter.system, switching, count)
        for name in ("Simulate", "Filter", "Smoother", "Interval observer"):
            table.at_most(f"{name}, ten times the {what}", "before", in_pairs(jobs[name], base[name]), 12)


def diodes(table: Table) -> None:
    """Try each engine and step of pulsim that comes within 0.5 % of the exact current, with swdae on the same times."""
    path = Path(__file__).with_name("discontinuous-buck.cir")
    circuit = swdae.read_netlist(path)
    system, switching, found = circuit.system(), circuit.switching(), []
    for engine, step in [("pwl", STEP / k) for k in (1, 2, 5, 10, 20)] + [("trbdf2", None)]:
        peer, times = peers.pulsim_run(path, 0.1, step, engine)
        ours = partial(swdae.simulate, system, switching, times)
        if disagreement(peer.values, ours()["i(L1)"][:, None]) < 0.005:
            name = f"pulsim at {step * 1e9:.0f} ns" if step else "pulsim, variable step"
            found.append((best(peer.call, 3)[0], name, ours, peer))
    _, name, ours, peer = min(found)
    samples = len(peer.values)
    table.faster("Simulate a buck with a diode", name, in_pairs(ours, peer.call).per_sample(samples, samples), 1)


def live(table: Table, converter: Converter) -> None:
    """Feed samples one at a time, announcing each switch as it happens."""
    for name in ("Filter", "Interval observer"):
        for samples, note, limit in ((1000, "one sample", 10e-6), (10, "with a switch every ten samples", None)):
            time = np.arange(60_000) * STEP * 10 / samples
            run = swdae.simulate(converter.system, converter.switching, time)
            seconds, state = best(partial(_feed, converter, OBSERVERS[name], run), 3)
            agree("Live use", state[None], run.states[-1:], 1e-6)
            cost = seconds / len(time)
            target = ("≤ 10 µs", cost <= limit) if limit else ()
            table.row(f"{name}, live, {note}", f"{cost * 1e6:.1f} µs", "", "", *target)


def _feed(
    converter: Converter, observer: swdae.KalmanFilter | swdae.IntervalObserver, run: swdae.Trajectory
) -> np.ndarray:
    switches = [*zip(run.events.time.tolist(), run.events.modes, strict=True), (np.inf, "")]
    estimator, k = swdae.LiveEstimator(converter.system, observer, switches[0][1]), 1
    for time, value in zip(run.time.tolist(), run.outputs[:, 0].tolist(), strict=True):
        while switches[k][0] <= time:
            estimator.switch(*switches[k])
            k += 1
        sample = estimator.step(time, value)
    return sample.state


def main() -> None:
    warnings.simplefilter("ignore")
    names = ("numpy", "numba", "pulsim", "control", "statsmodels", "filterpy")
    print(
        f"Python {platform.python_version()} on {platform.machine()}; "
        + ", ".join(f"{n} {version(n)}" for n in names)
        + "\n"
    )
    table, converters = Table(), [Converter(CASES / name) for name in ("converter.cir", "nine-level.cir")]
    arms.measure(table)
    commands.measure(table, converters[0].path)
    moving.measure(table)
    inferring.measure(table)
    logs.measure(table, CASES.parent / "firmware" / "buck" / "converter.cir")
    updates.measure(table)
    exported.measure(table, converters[0].path)
    for converter in converters:
        against_peers(table, converter)
    closed_loop(table, converters[1])
    scaling(table, converters[0])
    diodes(table)
    live(table, converters[0])
    sys.exit(f"Targets missed: {'; '.join(table.missed)}" if table.missed else 0)


if __name__ == "__main__":
    main()
