"""Observe swdae from outside, in the form that interface.json records.

That file holds what the manual showed at commit c841a7b, as the code of that commit or an earlier one gave it.
Add to it when the manual shows more. Never change an entry to make a test pass: a difference is a broken program.
"""

import enum
from pathlib import Path

import numpy as np
import typer

import swdae
from swdae.cli.app import app

HERE = Path(__file__).parent
STORED = HERE / "stored"
CASE = HERE.parent / "cases" / "flying-capacitor"
NETLIST, MATRICES, SHARING = CASE / "converter.cir", CASE / "model.toml", STORED / "zero-source.cir"

CHECKS = {
    "detectable": [NETLIST, "--measure", "i(L1)"],
    "not detectable": [CASE / "five-level-half-duty.cir", "--measure", "i(L1)", "--ideal"],
    "finite": [STORED / "impulsive.toml", "--switching", STORED / "switching.csv", "--stop", "4"],
    "choose": [NETLIST, "--choose"],
    "sweep": [STORED / "bridge.cir", "--measure", "v(a,b)", "--sweep", "L2=0.8m:1.2m:5", "--choose"],
}

_MODEL = STORED / "model.toml"
_ESTIMATES = {
    "netlist": ["estimate", SHARING, STORED / "sharing.csv", "--measure", "v(C2)", "--probe", "v(m)"],
    "matrices": ["estimate", _MODEL, STORED / "simulated.csv", "--measure", "vout"],
}
_STUDY = ["--noise", "0.01", "--runs", "2", "--workers", "1"]
_IMPULSES = ["-o", "run.csv", "--impulses"]
# Each command's last argument is the option that names the table.
TABLES = {
    "simulate netlist": ["simulate", SHARING, "--probe", "v(m)", "--probe", "i(Vsense)", "-o"],
    "simulate matrices": ["simulate", _MODEL, "--stop", "42u", "--step", "2u", "-o"],
    "impulses netlist": ["simulate", SHARING, "--ideal", "--probe", "i(Vsense)", "--probe", "i(C1)", *_IMPULSES],
    "impulses matrices": ["simulate", STORED / "impulsive.toml", "--stop", "4", "--probe", "x2", *_IMPULSES],
    "estimate netlist kalman": [*_ESTIMATES["netlist"], "-o"],
    "estimate netlist interval": [*_ESTIMATES["netlist"], "--method", "interval", "-o"],
    "estimate matrices smoother": [*_ESTIMATES["matrices"], "--method", "smoother", "-o"],
    "study netlist": ["study", SHARING, "--measure", "v(m)", *_STUDY, "-o"],
    "study matrices": ["study", _MODEL, "--stop", "100u", "--step", "1u", *_STUDY, "-o"],
}


def objects():
    """Make one object of each kind whose members the manual names."""
    hold, move = swdae.Mode(A=[[0, 0], [0, 0]], C=[[1, 0]]), swdae.Mode(A=[[0, 1], [0, 0]])
    system = swdae.SwitchedSystem({"hold": hold, "move": move})
    switching = swdae.Switching(["hold", "move"], [1.0, 1.0], periodic=True)
    time = np.linspace(0, 6, 121)
    run = swdae.simulate(system, switching, time, initial_state=[1.0, 2.0])
    kalman = swdae.KalmanFilter(0.1, 10.0)
    fitted = swdae.estimate_capture(
        SHARING, STORED / "sharing.csv", measure=["v(C2)"], compare=["v(C1)"], noise=1e-3, tolerance={"*": 0, "R2": 0.2}
    )
    swept = swdae.sweep(STORED / "bridge.cir", "L2", 0.8e-3, 1.2e-3, measure=["v(a,b)"], points=5)
    return {
        "BackAndForth": swdae.BackAndForth(),
        "Blind": swept.blind[0],
        "Budget": swdae.accuracy_budget(system, switching),
        "Capture": swdae.read_capture(STORED / "simulated.csv"),
        "Certificate": swdae.IntervalObserver().certify(system, switching),
        "Check": swdae.check(SHARING, measure=["v(C2)"]),
        "Circuit": swdae.read_netlist(SHARING),
        "Comparison": fitted.comparison["v(C1)"],
        "Estimate": swdae.estimate(system, switching, time, run.outputs, observer=kalman),
        "Estimate of a capture": fitted,
        "Events": run.events,
        "Impulses": swdae.Impulses([1.0], [[2.0]], 0.1),
        "IntervalObserver": swdae.IntervalObserver(),
        "IntervalReport": swdae.analyze_interval(system, switching),
        "KalmanFilter": kalman,
        "KalmanSmoother": swdae.KalmanSmoother(),
        "LiveEstimator": swdae.LiveEstimator(system, kalman, "hold"),
        "Luenberger": swdae.Luenberger(),
        "Mode": hold,
        "Model": swdae.read_model(_MODEL),
        "PiecewiseLinear": swdae.PiecewiseLinear([0, 1], [2, 3]),
        "QuasiWeierstrass": hold.quasi_weierstrass,
        "Sample": swdae.LiveEstimator(system, kalman, "hold").step(0.1, [1.0]),
        "Sine": swdae.Sine(1, 50),
        "Spikes": swdae.measure_spikes(switching, time, run.outputs, 0.2),
        "Study": swdae.study(system, switching, time, noise=0.1, runs=2, executor=1),
        "Sweep": swept,
        "SwitchedSystem": system,
        "Switching": switching,
        "Trajectory": run,
        "Verdict": swdae.detectability(system, switching),
    }


def _plain(value):
    if isinstance(value, enum.Enum):
        return value.value
    return str(value) if isinstance(value, Path) else value


def _parameter(each):
    """Give the ways in which a parameter differs from an optional one that takes one value."""
    # Typer moved the choices from `type` to `type_descriptor`.
    choices = getattr(getattr(each, "type_descriptor", None) or each.type, "choices", ())
    traits = {
        "flag": getattr(each, "is_flag", False),
        "repeats": each.multiple or each.nargs == -1,
        "required": each.required,
        "default": None if each.required else _plain(each.default),
        "choices": [_plain(choice) for choice in choices or ()] or None,
    }
    return {name: trait for name, trait in traits.items() if trait is not None and trait is not False}


def commands():
    """Give each command's parameters: an option by each of its flags, and an argument by its place."""
    root = typer.main.get_command(app)
    found = {}
    for name, command in {"swdae": root, **root.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        options = [each for each in command.params if each.param_type_name == "option"]
        found[name] = {f"argument {k}": _parameter(each) for k, each in enumerate(arguments, 1)}
        found[name] |= {flag: _parameter(each) for each in options for flag in (*each.opts, *each.secondary_opts)}
    return found
