"""State estimation for switched linear differential-algebraic systems.

    E_σ x' = A_σ x + B_σ u,    y = C_σ x + D_σ u

`__all__` is the public interface. Its names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from swdae._errors import SwdaeError, SwdaeWarning
    from swdae.analysis.intervals.budget import accuracy_budget
    from swdae.analysis.intervals.interval import analyze_interval
    from swdae.analysis.sensors import choose_sensors
    from swdae.analysis.verdicts.detectability import detectability
    from swdae.analysis.verdicts.verdict import Verdict
    from swdae.captures.capture import Capture, read_capture
    from swdae.circuits.circuit import Circuit, read_netlist
    from swdae.export.export_c import export_c
    from swdae.export.from_options import export_observer
    from swdae.files.models import read_model
    from swdae.files.schedules import read_switching, write_switching
    from swdae.jobs.calibrate import calibrate
    from swdae.jobs.checking.check import check
    from swdae.jobs.estimating.estimate_capture import estimate_capture
    from swdae.jobs.estimating.matching.spikes import measure_spikes
    from swdae.jobs.study import study
    from swdae.jobs.sweeping.sweep import sweep
    from swdae.model.driving.sources import PiecewiseLinear, Sine
    from swdae.model.impulses import Impulses
    from swdae.model.modes.mode import Mode
    from swdae.model.parametric import ParametricSystem
    from swdae.model.schedules.switching import Switching
    from swdae.model.statespace import from_statespace, to_statespace
    from swdae.model.system import SwitchedSystem
    from swdae.model.unknowns.named import with_unknowns
    from swdae.observers.estimate import estimate
    from swdae.observers.inferring.infer import infer_switching
    from swdae.observers.interval.local import BackAndForth, LeastSquares, Luenberger, OwnEstimator
    from swdae.observers.interval.observer import IntervalObserver
    from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother
    from swdae.observers.live import LiveEstimator
    from swdae.observers.result import Estimate
    from swdae.simulation.simulate import simulate
    from swdae.simulation.trajectory import Trajectory

__version__ = "0.3.0"

__all__ = [
    "BackAndForth",
    "Capture",
    "Circuit",
    "Estimate",
    "Impulses",
    "IntervalObserver",
    "KalmanFilter",
    "KalmanSmoother",
    "LeastSquares",
    "LiveEstimator",
    "Luenberger",
    "Mode",
    "OwnEstimator",
    "ParametricSystem",
    "PiecewiseLinear",
    "Sine",
    "SwdaeError",
    "SwdaeWarning",
    "SwitchedSystem",
    "Switching",
    "Trajectory",
    "Verdict",
    "accuracy_budget",
    "analyze_interval",
    "calibrate",
    "check",
    "choose_sensors",
    "detectability",
    "estimate",
    "estimate_capture",
    "export_c",
    "export_observer",
    "from_statespace",
    "infer_switching",
    "measure_spikes",
    "read_capture",
    "read_model",
    "read_netlist",
    "read_switching",
    "simulate",
    "study",
    "sweep",
    "to_statespace",
    "with_unknowns",
    "write_switching",
]

_HOMES = {
    "_errors": ("SwdaeError", "SwdaeWarning"),
    "analysis.intervals.budget": ("accuracy_budget",),
    "analysis.verdicts.detectability": ("detectability",),
    "analysis.intervals.interval": ("analyze_interval",),
    "analysis.sensors": ("choose_sensors",),
    "analysis.verdicts.verdict": ("Verdict",),
    "jobs.calibrate": ("calibrate",),
    "jobs.checking.check": ("check",),
    "jobs.estimating.estimate_capture": ("estimate_capture",),
    "circuits.circuit": ("Circuit", "read_netlist"),
    "captures.capture": ("Capture", "read_capture"),
    "export.export_c": ("export_c",),
    "export.from_options": ("export_observer",),
    "files.models": ("read_model",),
    "files.schedules": ("read_switching", "write_switching"),
    "model.impulses": ("Impulses",),
    "model.modes.mode": ("Mode",),
    "model.parametric": ("ParametricSystem",),
    "model.driving.sources": ("PiecewiseLinear", "Sine"),
    "model.statespace": ("from_statespace", "to_statespace"),
    "model.schedules.switching": ("Switching",),
    "model.system": ("SwitchedSystem",),
    "model.unknowns.named": ("with_unknowns",),
    "observers.estimate": ("estimate",),
    "observers.inferring.infer": ("infer_switching",),
    "observers.interval.observer": ("IntervalObserver",),
    "observers.kalman.settings": ("KalmanFilter", "KalmanSmoother"),
    "observers.live": ("LiveEstimator",),
    "observers.interval.local": ("BackAndForth", "LeastSquares", "Luenberger", "OwnEstimator"),
    "observers.result": ("Estimate",),
    "jobs.estimating.matching.spikes": ("measure_spikes",),
    "jobs.sweeping.sweep": ("sweep",),
    "simulation.simulate": ("simulate",),
    "simulation.trajectory": ("Trajectory",),
    "jobs.study": ("study",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(import_module(f"swdae.{home}"), name)
            return value
    raise AttributeError(f"module 'swdae' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
