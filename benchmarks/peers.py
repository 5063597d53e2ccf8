"""The same jobs in other tools. Each gives the call to time, without its set-up, and its states."""

import re
import subprocess
from functools import partial
from pathlib import Path

import control
import numpy as np
import pulsim
import scipy.linalg
from filterpy.kalman import KalmanFilter
from statsmodels.tsa.statespace import kalman_filter, kalman_smoother

import swdae
from benchmarks.timing import Peer

STEP = 1e-6


class Converter:
    """A flying-capacitor converter, with its matrices worked out from the circuit and not by swdae."""

    def __init__(self, path: Path) -> None:
        self.path, self.circuit = path, swdae.read_netlist(path)
        self.switching, self.system = self.circuit.switching(), self.circuit.system(["i(L1)"])
        self.n = len(self.circuit.states)

    def generator(self, mode: str) -> np.ndarray:
        """Give [[A, b], [0, 0]]."""
        n, upper = self.n, np.array([f"S{k + 1}a" in mode.split() for k in range(self.n)], dtype=float)
        matrix = np.zeros((n + 1, n + 1))
        matrix[: n - 1, n - 1] = np.diff(upper) / 22e-6
        matrix[n - 1] = np.array([*-np.diff(upper), -12 - 0.02 * n, 600 * upper[-1]]) / 1e-3
        return matrix

    def segments(self, count: int) -> list[tuple[float, float, str]]:
        """Give each segment's start, end and mode."""
        events = swdae.simulate(self.system, self.switching, [count * STEP]).events
        return list(zip(events.time, [*events.time[1:], count * STEP], events.modes, strict=True))

    def transitions(self, count: int) -> np.ndarray:
        """Give the exact map from each sample to the next. They repeat from the second period on."""
        period = round(self.switching.period / STEP)
        maps = np.tile(np.eye(self.n + 1), (2 * period, 1, 1))
        for start, end, mode in self.segments(2 * period):
            for k in range(int(start / STEP), min(int(end / STEP) + 1, len(maps))):
                maps[k] = (
                    scipy.linalg.expm(self.generator(mode) * max(0, min(end, (k + 1) * STEP) - max(start, k * STEP)))
                    @ maps[k]
                )
        return _repeated(maps, count)

    def diffusions(self, count: int) -> np.ndarray:
        """Give the exact covariance that unit white noise on each state builds up from each sample to the next."""
        n, period = self.n, round(self.switching.period / STEP)
        covariances = np.zeros((2 * period, n, n))
        for start, end, mode in self.segments(2 * period):
            rates = self.generator(mode)[:n, :n]
            van_loan = np.block([[-rates, np.eye(n)], [np.zeros((n, n)), rates.T]])
            for k in range(int(start / STEP), min(int(end / STEP) + 1, len(covariances))):
                blocks = scipy.linalg.expm(van_loan * max(0, min(end, (k + 1) * STEP) - max(start, k * STEP)))
                flow = blocks[n:, n:].T
                covariances[k] = flow @ covariances[k] @ flow.T + flow @ blocks[:n, n:]
        return _repeated(covariances, count)


def _repeated(two_periods: np.ndarray, count: int) -> np.ndarray:
    """Give the first period's entries, then the second's over and over."""
    rows, period = np.arange(count), len(two_periods) // 2
    return two_periods[np.where(rows < period, rows, period + rows % period)]


def pulsim_model(path: Path) -> tuple[pulsim.CircuitBuilder, list[str]]:
    """Build one of the benchmark's plain netlists in pulsim. Give its switches' names too, in order."""
    builder, switches = pulsim.CircuitBuilder(), []
    for name, plus, minus, *rest in (line.split() for line in path.read_text().splitlines() if line[0] in "VRLCS"):
        nodes = ["gnd" if node == "0" else node for node in (plus, minus)]
        if name[0] == "S":
            (builder.add_diode if name[1] == "D" else builder.add_switch)(name, *nodes, 50.0, 1e-9)
            switches.append(name)
        elif "PULSE" not in rest[0]:
            add = {
                "V": builder.add_voltage_source,
                "R": builder.add_resistor,
                "L": builder.add_inductor,
                "C": builder.add_capacitor,
            }
            add[name[0]](name, *nodes, pulsim.parse_spice_value(rest[-1]))
    return builder, switches


def pulsim_run(path: Path, stop: float, step: float | None, engine: str = "pwl") -> tuple[Peer, np.ndarray]:
    """Give the inductor current, with pulsim's native gate pattern, and the sample times."""
    (builder, switches), schedule = pulsim_model(path), swdae.read_netlist(path).switching()
    phases, masks = {}, []
    edges = schedule.start + np.cumsum(schedule.durations)
    for end, mode in zip(edges[schedule.lead :], schedule.modes[schedule.lead :], strict=True):
        phases[end % schedule.period / schedule.period] = mode
    ends = sorted(phases)
    for end in [*ends, ends[0]]:
        masks.append(pulsim.SwitchStateMask(len(switches)))
        for name in set(phases[end].split()) - {"none"}:
            masks[-1].set(switches.index(name), True)
    gates = pulsim.NativeMultiMaskPwm(schedule.period, [*ends, 1.0], masks)
    run = partial(pulsim.simulate, builder, stop, step, engine=engine, switch_fn=gates)
    result = run()
    return Peer(run, np.asarray(result.i("L1"))[:, None]), np.asarray(result.times)


def ngspice(converter: Converter, count: int, folder: str) -> Peer:
    netlist, raw = Path(folder, "run.cir"), Path(folder, "run.raw")
    netlist.write_text(re.sub(r"\.tran.*", f".save i(L1)\n.tran 1u {count}u UIC", converter.path.read_text()))
    run = partial(subprocess.run, ["ngspice", "-b", "-r", raw, netlist], capture_output=True, check=True)
    run()
    capture = swdae.read_capture(raw)
    return Peer(run, np.interp(np.arange(count) * STEP, capture.time, capture["i(l1)"])[:, None])


def python_control(converter: Converter, count: int) -> Peer:
    """It needs an even grid, so each segment gets its own, with about one point for each sample."""
    segments, n = converter.segments(count), converter.n
    generators = {mode: converter.generator(mode) for *_, mode in segments}
    models = {mode: control.ss(g[:n, :n], g[:n, n:], np.eye(n)[-1], 0) for mode, g in generators.items()}
    grids = [np.linspace(start, end, max(2, round((end - start) / STEP) + 1)) for start, end, _ in segments]

    def run() -> np.ndarray:
        state, parts = np.zeros(n), []
        for grid, (*_, mode) in zip(grids, segments, strict=True):
            parts.append(control.forced_response(models[mode], grid - grid[0], 1.0, state).states)
            state = parts[-1][:, -1]
        return np.hstack(parts)

    sampled = [np.interp(np.arange(count) * STEP, np.concatenate(grids), row) for row in run()]
    return Peer(run, np.column_stack(sampled))


def statsmodels(converter: Converter, outputs: np.ndarray, smooth: bool, process_std: float = 0.0) -> Peer:
    """Give the states, then the deviations. It keeps and smooths only what is asked for."""
    count, n = len(outputs), converter.n
    maps = converter.transitions(count)
    model = kalman_smoother.KalmanSmoother(1, n, n, nobs=count, tolerance=0)
    model.bind(np.array(outputs))
    model["transition"], model["state_intercept"] = maps[:, :n, :n].transpose(1, 2, 0), maps[:, :n, n].T
    model["design"], model["obs_cov"] = np.eye(n)[-1:], [[0.05**2]]
    if process_std:
        model["selection"] = np.eye(n)
        model["state_cov"] = process_std**2 * converter.diffusions(count).transpose(1, 2, 0)
    model.initialize_known(np.zeros(n), 100.0 * np.eye(n))
    model.set_smoother_output(kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV)
    if not smooth:
        model.set_conserve_memory(
            kalman_filter.MEMORY_NO_SMOOTHING | kalman_filter.MEMORY_NO_GAIN | kalman_filter.MEMORY_NO_STD_FORECAST
        )
    run = model.smooth if smooth else model.filter
    result = run()
    mean, covariance = (
        (result.smoothed_state, result.smoothed_state_cov)
        if smooth
        else (result.filtered_state, result.filtered_state_cov)
    )
    return Peer(run, np.hstack([mean.T, np.sqrt(np.abs(np.diagonal(covariance)))]))


def filterpy(converter: Converter, outputs: np.ndarray) -> Peer:
    count, n = len(outputs), converter.n
    maps = converter.transitions(count)
    flows, drives = list(maps[:, :n, :n].copy()), list(maps[:, :n, n:].copy())

    def run() -> np.ndarray:
        model, states = KalmanFilter(n, 1), np.empty((count, n))
        model.P, model.Q, model.H, model.R = 100.0 * np.eye(n), np.zeros((n, n)), np.eye(n)[-1:], np.array([[0.05**2]])
        for k in range(count):
            model.update(outputs[k])
            states[k] = model.x[:, 0]
            model.predict(1.0, drives[k], flows[k])
        return states

    return Peer(run, run())
