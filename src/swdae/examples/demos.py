"""Each demo simulates a truth, spoils its measurements with seeded noise, and estimates from a zero guess."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib.resources import as_file, files

import numpy as np

from swdae._arrays import Array
from swdae.captures.capture import Capture
from swdae.circuits.circuit import network_of, read_netlist
from swdae.examples import paper
from swdae.examples.pfc import pfc_log
from swdae.examples.scope import Channel
from swdae.jobs.estimating.estimate_capture import estimate_capture
from swdae.jobs.estimating.matching.spikes import measure_spikes
from swdae.model.impulses import Impulses
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem
from swdae.observers.estimate import estimate
from swdae.observers.interval.local import Luenberger
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother
from swdae.report.drawing import Scene
from swdae.simulation.simulate import simulate


@dataclass(frozen=True)
class Demo:
    """What a demo computed. `netlist` is its circuit's text, and `capture` the columns that a scope would save."""

    title: str
    scene: Scene
    netlist: str = ""
    capture: Mapping[str, Array] = field(default_factory=dict)
    schematic: str = ""
    """The same circuit as an LTspice schematic, if it was drawn."""


def _from_paper(
    title: str,
    system: SwitchedSystem,
    switching: Switching,
    state: list[float],
    observer: IntervalObserver,
    blur: float,
) -> Demo:
    time = np.linspace(0, 8 * (switching.period or 0), 961)
    truth = simulate(system, switching, time, initial_state=state)
    # As in the paper, the error is relative to the mismatch, so each impulse depends on the estimate before it.
    weights, factors = (
        truth.impulses.weights.copy(),
        np.random.default_rng(1).uniform(-blur, blur, len(truth.events.time)),
    )
    for k in np.flatnonzero(weights.any((1, 2)) * factors):
        found = estimate(
            system, switching, time, truth.outputs, impulses=Impulses(truth.events.time, weights), observer=observer
        )
        assert found.impulses is not None
        weights[k] += factors[k] * (weights[k] - found.impulses.weights[k])
    impulses = Impulses(truth.events.time, weights)
    found = estimate(system, switching, time, truth.outputs, impulses=impulses, observer=observer)
    return Demo(title, Scene(found, truth, truth.outputs, impulses, switching))


def _example_1() -> Demo:
    observer = IntervalObserver(window=3, local=Luenberger(gain=1.0))
    return _from_paper("Example 1 of Tanwani and Trenn, with gain 1", *paper.example_1(), [1, 0.5, -1], observer, 0.0)


def _example_2() -> Demo:
    title = "Example 2 of Tanwani and Trenn, seen through impulses with up to 10 % error"
    return _from_paper(title, *paper.example_2(), [1, 1, 2, -1], IntervalObserver(window=2), 0.1)


def _from_netlist(name: str, title: str, sensors: Mapping[str, tuple[str, float]], spike_width: float = 0.0) -> Demo:
    """`sensors` gives each measured signal's column and noise. With a `spike_width`, the estimator's model is ideal."""
    resource = files("swdae.examples") / f"{name}.cir"
    with as_file(resource) as path:
        circuit = read_netlist(path)
    transient, noise = network_of(circuit).stated.transient, [std for _, std in sensors.values()]
    time = np.arange(1, transient.stop // transient.step + 1, dtype=float) * float(transient.step)
    truth, switching = circuit.simulate(time, sensors), circuit.switching()
    measured = np.random.default_rng(1).normal(truth.outputs, noise)
    system = circuit.system(sensors, ideal=bool(spike_width))
    if spike_width:
        impulses, smooth = measure_spikes(switching, time, measured, spike_width)
        found = estimate(
            system, switching, time, smooth, impulses=impulses, observer=KalmanSmoother(noise, process_std=None)
        )
        scene = Scene(found, replace(truth, outputs=np.nan * truth.outputs), smooth, impulses, switching)
    else:
        scene = Scene(
            estimate(system, switching, time, measured, observer=KalmanFilter(noise)), truth, measured, None, switching
        )
    columns = {column: values for (column, _), values in zip(sensors.values(), measured.T, strict=True)}
    return Demo(title, scene, resource.read_text("utf-8"), {"time": time, **columns})


def _bench_buck() -> Demo:
    """The converter is built with other values than its netlist states, and its switch lags the gate by 250 ns."""
    resource, lag = files("swdae.examples") / "bench-buck.cir", 250e-9
    built = {"Vin": 23.8, "L1": 61e-6, "C1": 41e-6, "C1.Rser": 0.22, "Rload": 5.85, "D1.Vf": 0.58}
    with as_file(resource) as path:
        stated, actual = read_netlist(path), read_netlist(path, values=built)
    time, random = np.arange(2500, dtype=float) * 32e-9, np.random.default_rng(1)
    truth = actual.simulate(time, ["v(out)"], start="steady")
    edges = truth.events.time[1:]
    gate = np.interp((time + lag) % 20e-6, [0, 60e-9, 10e-6, 10.06e-6], [0, 10, 10, 0])
    columns = {
        "CH1": Channel(span=16, gain=1.01, offset=0.06, ringing=1.0).record(time, truth["v(out)"], edges, random),
        "CH2": Channel(span=16).record(time, gate, edges, random),
        "CH3": Channel(span=2, gain=0.5, ringing=0.15).record(time, truth["i(L1)"], edges, random),
    }
    found = estimate_capture(stated, Capture(time, columns), measure={"v(out)": "CH1"}, gates={"Vg": "CH2"})
    scene = Scene(found, truth, columns["CH1"][:, None], None, found.switching)
    title = "A buck's inductor current from its output voltage, with wrong parts and a simulated 8-bit scope"
    schematic = (files("swdae.examples") / "bench-buck.asc").read_text("utf-8")
    return Demo(title, scene, resource.read_text("utf-8"), {"time": time, **columns}, schematic)


def _pfc() -> Demo:
    resource, log = files("swdae.examples") / "pfc.cir", pfc_log(3000, 0.94e-3, 445e-6, 335.0)
    capture = Capture(log["time"], {name: log[name] for name in ("duty", "vac", "vout")})
    with as_file(resource) as path:
        found = estimate_capture(
            path, capture, measure={"v(out)": "vout"}, inputs={"Vac": "vac"}, duty="duty", sample=0
        )
    scene = Scene(found, None, log["vout"][:, None], withheld={"i(L1)": log["iL_true"], "v(C1)": log["vC_true"]})
    return Demo("A PFC's current from its two voltages, with wrong parts", scene, resource.read_text("utf-8"), log)


DEMOS: dict[str, Callable[[], Demo]] = {
    "flying-capacitor": lambda: _from_netlist(
        "flying-capacitor", "A flying-capacitor converter's voltages from its load current", {"i(L1)": ("iload", 0.05)}
    ),
    "bench-buck": _bench_buck,
    "pfc": _pfc,
    "example-1": _example_1,
    "example-2": _example_2,
    "mmc-arm": lambda: _from_netlist(
        "mmc-arm",
        "Eight cell voltages of a multilevel arm from its voltage and its current",
        {"v(arm)": ("varm", 2.0), "i(Larm)": ("iarm", 0.1)},
    ),
    "charge-sharing": lambda: _from_netlist(
        "charge-sharing",
        "Two capacitor voltages from the spikes of current between them",
        {"i(Vsense)": ("ilink", 0.005)},
        400e-9,
    ),
}
