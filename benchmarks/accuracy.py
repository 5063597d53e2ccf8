"""Compare the estimators on the flying-capacitor capture: `python -m benchmarks.accuracy`."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import swdae

CASES = Path(__file__).resolve().parents[1] / "tests" / "cases" / "flying-capacitor"
OBSERVERS = {
    "Interval observer": swdae.IntervalObserver(),
    "Filter, no process noise": swdae.KalmanFilter(0.05),
    "Filter, all noise fitted": swdae.KalmanFilter(process_std=None),
    "Smoother, all noise fitted": swdae.KalmanSmoother(process_std=None),
    "Filter, parts fitted": None,
}
MODELS = {"Right model": ("", ""), "Both C 10 % high": (" 22u", " 24.2u"), "L 5 % high": ("out 1m", "out 1.05m")}


def judge(circuit: swdae.Circuit, observer: swdae.KalmanFilter | swdae.IntervalObserver | None) -> str:
    """Give the worse voltage's RMS error after 3 ms, the share within three deviations, and a mark for a warning."""
    capture, truth = (swdae.read_capture(CASES / name) for name in ("capture.csv", "truth.csv"))
    found: swdae.Estimate
    if observer is None:
        found = swdae.estimate_capture(circuit, capture, measure={"i(L1)": "iload"}, tolerance={"*": 0.1, "Vdc": 0})
    else:
        system = circuit.system(["i(L1)"])
        found = swdae.estimate(system, circuit.switching(), capture.time, capture["iload"], observer=observer)
    errors = np.column_stack([found[name] - truth[name] for name in ("v(C1)", "v(C2)")])[3000:]
    text = f"{np.sqrt(np.mean(errors**2, 0)).max():.2f} V"
    if found.std is not None:
        text += f", {100 * (np.abs(errors) < 3 * found.std[3000:, :2]).mean(0).min():.0f} %"
    flagged = found.consistency and (found.consistency.findings or found.consistency.needs_process_noise)
    return text + " (flagged)" * bool(flagged)


def main() -> None:
    warnings.simplefilter("ignore")
    circuits = []
    with tempfile.TemporaryDirectory() as folder:
        for change in MODELS.values():
            (path := Path(folder, "converter.cir")).write_text((CASES / "converter.cir").read_text().replace(*change))
            circuits.append(swdae.read_netlist(path))
    print("| | " + " | ".join(MODELS) + " |\n" + "|---" * (1 + len(MODELS)) + "|")
    for name, observer in OBSERVERS.items():
        print(f"| {name} | " + " | ".join(judge(circuit, observer) for circuit in circuits) + " |")


if __name__ == "__main__":
    main()
