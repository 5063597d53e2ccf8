"""Observe swdae from outside, in the form that interface.json records.

That file holds what version 0.1.0 (commit a746688) gave. It was written by running this module with that commit's
sources on PYTHONPATH. Never record it again from later code: a difference means that someone's program has broken.
"""

import contextlib
import enum
import inspect
import io
import json
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import typer

import swdae
from swdae.cli.app import app, main

HERE = Path(__file__).parent
STORED = HERE / "stored"
CASE = HERE.parent / "cases" / "flying-capacitor"
NETLIST, MATRICES, SHARING = CASE / "converter.cir", CASE / "model.toml", STORED / "zero-source.cir"
ROWS = [60, 300, 600]

CHECKS = {
    "detectable": [NETLIST, "--measure", "i(L1)"],
    "not detectable": [CASE / "five-level-half-duty.cir", "--measure", "i(L1)", "--ideal"],
    "finite": [STORED / "impulsive.toml", "--switching", STORED / "switching.csv", "--stop", "4"],
    "choose": [NETLIST, "--choose"],
}

_MODEL = STORED / "model.toml"
_ESTIMATES = {
    "netlist": ["estimate", SHARING, STORED / "sharing.csv", "--measure", "v(C2)", "--probe", "v(m)"],
    "matrices": ["estimate", _MODEL, STORED / "simulated.csv", "--measure", "vout"],
}
_STUDY = ["--noise", "0.01", "--runs", "2", "--workers", "1"]
# Each command's last argument is the option that names the table.
TABLES = {
    "simulate netlist": ["simulate", SHARING, "--probe", "v(m)", "--probe", "i(Vsense)", "-o"],
    "simulate matrices": ["simulate", _MODEL, "--stop", "42u", "--step", "2u", "-o"],
    "impulses netlist": [
        "simulate",
        SHARING,
        "--ideal",
        "--probe",
        "i(Vsense)",
        "--probe",
        "i(C1)",
        "-o",
        "run.csv",
        "--impulses",
    ],
    "impulses matrices": [
        "simulate",
        STORED / "impulsive.toml",
        "--stop",
        "4",
        "--probe",
        "x2",
        "-o",
        "run.csv",
        "--impulses",
    ],
    **{
        f"estimate {kind} {method}": [*arguments, "--method", method, "-o"]
        for kind, arguments in _ESTIMATES.items()
        for method in ("kalman", "smoother", "interval")
    },
    "study netlist": ["study", SHARING, "--measure", "v(m)", *_STUDY, "-o"],
    "study matrices": ["study", _MODEL, "--stop", "100u", "--step", "1u", *_STUDY, "-o"],
}

SOURCES = {
    "netlist": [NETLIST, "--measure", "i(L1)=iload"],
    "matrices": [MATRICES, "--switching", CASE / "switching.csv"],
}
ESTIMATES = {
    f"{kind} {method} {noise}": [*source, "--method", method, *options]
    for kind, source in SOURCES.items()
    for method in ("kalman", "smoother")
    for noise, options in {
        "fitted": [],
        "given": ["--noise", "0.05", "--process-noise", "0", "--initial-std", "500"],
    }.items()
}


@contextlib.contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", swdae.SwdaeWarning)
        yield


def signature(function):
    """Write the public parameters as in a `def`. A default that is not a plain value is written as `...`."""
    kept = []
    for each in inspect.signature(function).parameters.values():
        if each.name.startswith("_"):
            if each.default is each.empty:
                return None  # no program can call it with public names alone
            continue
        plain = each.default is each.empty or isinstance(each.default, bool | int | float | str | tuple | None)
        kept.append(each.replace(annotation=each.empty, default=each.default if plain else ...))
    return str(inspect.Signature(kept)).replace("Ellipsis", "...")


def names():
    return {
        name: {"bases": [b.__name__ for b in value.__mro__[1:] if b.__module__ == "builtins" and b is not object]}
        if inspect.isclass(value := getattr(swdae, name)) and issubclass(value, Exception)
        else signature(value)
        for name in swdae.__all__
    }


def objects():
    """Make one object of each public class, and of each kind that the public interface returns."""
    hold, move = swdae.Mode(A=[[0, 0], [0, 0]], C=[[1, 0]]), swdae.Mode(A=[[0, 1], [0, 0]])
    system = swdae.SwitchedSystem({"hold": hold, "move": move})
    switching = swdae.Switching(["hold", "move"], [1.0, 1.0], periodic=True)
    time = np.linspace(0, 6, 121)
    run = swdae.simulate(system, switching, time, initial_state=[1.0, 2.0])
    kalman = swdae.KalmanFilter(0.1, 10.0)
    found = swdae.estimate(system, switching, time, run.outputs, observer=kalman)
    report = swdae.analyze_interval(system, switching)
    circuit = swdae.read_netlist(SHARING)
    return {
        "BackAndForth": swdae.BackAndForth(),
        "Budget": swdae.accuracy_budget(system, switching),
        "Capture": swdae.read_capture(STORED / "simulated.csv"),
        "Certificate": swdae.IntervalObserver().certify(system, switching),
        "ChannelFit": found.consistency.channels[0],
        "Circuit": circuit,
        "Consistency": found.consistency,
        "Estimate": found,
        "Estimate of the interval observer": swdae.estimate(
            system, switching, time, run.outputs, observer=swdae.IntervalObserver()
        ),
        "Estimate of the smoother": swdae.estimate(
            system, switching, time, run.outputs, observer=swdae.KalmanSmoother(0.1, 10.0)
        ),
        "Events": run.events,
        "Impulses": swdae.Impulses([1.0], [[2.0]], 0.1),
        "IntervalObserver": swdae.IntervalObserver(),
        "IntervalReport": report,
        "KalmanFilter": kalman,
        "KalmanSmoother": swdae.KalmanSmoother(),
        "LeastSquares": swdae.LeastSquares(),
        "LiveEstimator": swdae.LiveEstimator(system, kalman, "hold"),
        "LocalSpaces": report.segments[0],
        "Luenberger": swdae.Luenberger(),
        "Mode": hold,
        "Model": swdae.read_model(STORED / "model.toml"),
        "PiecewiseLinear": swdae.PiecewiseLinear([0, 1], [2, 3]),
        "QuasiWeierstrass": hold.quasi_weierstrass,
        "Sample": swdae.LiveEstimator(system, kalman, "hold").step(0.1, [1.0]),
        "Sine": swdae.Sine(1, 50),
        "Spikes": swdae.measure_spikes(switching, time, run.outputs, 0.2),
        "Study": swdae.study(system, switching, time, noise=0.1, runs=2, executor=1),
        "SwitchedSystem": system,
        "SwitchedSystem of a circuit": circuit.system(["v(C2)"]),
        "SwitchedSystem with unknowns": swdae.with_unknowns(circuit.system(["v(C2)"]), inputs=["Vin"]),
        "Switching": switching,
        "Trajectory": run,
        "Trajectory of a circuit": circuit.simulate([0, 1e-5], ["v(m)"]),
        "Verdict": swdae.detectability(system, switching),
    }


def members(value):
    """Describe an object's public face."""
    fields = list(value._fields) if isinstance(value, tuple) else None
    public = fields or [name for name in dir(value) if not name.startswith("_")]
    methods = [name for name in public if inspect.isroutine(getattr(value, name))]
    try:
        pickle.loads(pickle.dumps(value))
        pickles = True
    except (pickle.PicklingError, AttributeError, TypeError):
        pickles = False
    return {
        "attributes": [name for name in public if name not in methods],
        "methods": {name: signature(getattr(value, name)) for name in methods},
        "unpacks": fields is not None,
        "pickles": pickles,
    }


def _plain(value):
    if isinstance(value, enum.Enum):
        return value.value
    return str(value) if isinstance(value, Path) else value


def _parameter(each):
    # Typer moved the choices from `type` to `type_descriptor`.
    choices = getattr(getattr(each, "type_descriptor", None) or each.type, "choices", None)
    return {
        "takes value": not getattr(each, "is_flag", False),
        "repeats": each.multiple or each.nargs == -1,
        "required": each.required,
        "default": None if each.required else _plain(each.default),
    } | ({"choices": [_plain(choice) for choice in choices]} if choices else {})


def commands():
    root = typer.main.get_command(app)
    return {
        name: {
            "arguments": [_parameter(each) for each in command.params if each.param_type_name == "argument"],
            "options": {
                flag: _parameter(each)
                for each in command.params
                if each.param_type_name == "option"
                for flag in (*each.opts, *each.secondary_opts)
            },
        }
        for name, command in {"swdae": root, **root.commands}.items()
    }


def json_types(value):
    """Replace values by their JSON types, and a list by its first entry."""
    if isinstance(value, dict):
        return {key: json_types(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [json_types(entry) for entry in value[:1]]
    return {bool: "boolean", int: "number", float: "number", str: "string", type(None): "null"}[type(value)]


def columns(command, name):
    status, _, errors = command(*TABLES[name], "table.csv")
    assert status == 0, errors
    return pl.read_csv("table.csv").columns


def command_numbers(command, name):
    model, *options = ESTIMATES[name]
    status, _, errors = command("estimate", model, STORED / "exact.parquet", *options, "-o", "found.csv")
    assert status == 0, errors
    return pl.read_csv("found.csv")[ROWS].to_dict(as_series=False)


def library_numbers():
    circuit, capture = swdae.read_netlist(NETLIST), swdae.read_capture(STORED / "exact.parquet")
    found = swdae.estimate(circuit.system(["i(L1)"]), circuit.switching(), capture.time, capture["iload"])
    return {name: found[name][ROWS].tolist() for state in circuit.states for name in (state, f"std({state})")}


def _command(*arguments):
    out, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        try:
            main([*map(str, arguments)])
        except SystemExit as ended:
            return ended.code, out.getvalue(), errors.getvalue()


def _layout(value, indent=""):
    """Write JSON with each short entry on one line."""
    line = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, dict) or len(line) < 130:
        return line
    entries = (f"{indent}  {json.dumps(key)}: {_layout(entry, indent + '  ')}" for key, entry in value.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def _record():
    return {
        "version": swdae.__version__,
        "names": names(),
        "objects": {name: members(value) for name, value in objects().items()},
        "commands": commands(),
        "check --json": {
            name: json_types(json.loads(_command("check", *CHECKS[name], "--json")[1])) for name in CHECKS
        },
        "columns": {name: columns(_command, name) for name in TABLES},
        "swdae estimate": {name: command_numbers(_command, name) for name in ESTIMATES},
        "swdae.estimate": library_numbers(),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), quiet():
        print(_layout(_record()))
