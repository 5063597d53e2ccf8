"""Programs and scripts made against version 0.1.0 keep working. New names and new optional parameters are allowed."""

import builtins
import inspect
import json
import pickle
import signal
import sys

import numpy as np
import pytest
from release import surface
from release.surface import NETLIST, SHARING

import swdae

RELEASED = json.loads((surface.HERE / "interface.json").read_text("utf-8"))
Parameter = inspect.Parameter

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")


@pytest.fixture(scope="module")
def objects():
    with surface.quiet():
        return surface.objects()


def assert_takes(function, released):
    """Every call that the released signature took must still mean the same."""
    old = inspect.signature(eval(f"lambda {released[1:-1]}: None")).parameters
    new = inspect.signature(function).parameters
    place = f"{function.__name__}{released}"
    for name, was in old.items():
        assert name in new, f"{place} lost {name}"
        assert new[name].kind == was.kind, f"{place}: the kind of {name} changed"
        if was.default is ...:
            assert new[name].default is not Parameter.empty, f"{place}: {name} lost its default"
        elif was.default is not Parameter.empty:
            assert new[name].default == was.default, f"{place}: the default of {name} changed"
    positional = [name for name, each in old.items() if each.kind < Parameter.KEYWORD_ONLY]
    assert list(new)[: len(positional)] == positional, f"{place}: the order changed"
    for name in new.keys() - old.keys():
        variadic = new[name].kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        assert variadic or new[name].default is not Parameter.empty, f"{place} now needs {name}"


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_keeps_its_signature(name):
    assert name in swdae.__all__
    value, released = getattr(swdae, name), RELEASED["names"][name]
    if isinstance(released, dict):
        assert all(issubclass(value, getattr(builtins, base)) for base in released["bases"])
    elif released:
        assert_takes(value, released)


@pytest.mark.parametrize("name", RELEASED["objects"])
def test_an_object_keeps_its_members(objects, name):
    value, released = objects[name], RELEASED["objects"][name]
    if (kind := name.split()[0]) in RELEASED["names"]:
        assert isinstance(value, getattr(swdae, kind))
    for attribute in released["attributes"]:
        assert not inspect.isroutine(getattr(value, attribute)), attribute
    for method, signature in released["methods"].items():
        assert_takes(getattr(value, method), signature)
    if released["unpacks"]:
        assert all(entry is getattr(value, field) for entry, field in zip(value, released["attributes"], strict=True))


@pytest.mark.parametrize("name", [name for name, each in RELEASED["objects"].items() if each["pickles"]])
def test_an_object_pickles(objects, name):
    value = objects[name]
    copy = pickle.loads(pickle.dumps(value))
    assert type(copy) is type(value)
    for attribute in RELEASED["objects"][name]["attributes"]:
        before, after = getattr(value, attribute), getattr(copy, attribute)
        if isinstance(before, np.ndarray | str | int | float | None):
            np.testing.assert_equal(after, before, attribute)


def test_positional_construction():
    capture = swdae.Capture(np.array([0.0, 1.0]), {"a": np.array([2.0, 3.0])}, {"a": "V"})
    assert (capture.time.tolist(), capture["a"].tolist(), dict(capture.units)) == ([0, 1], [2, 3], {"a": "V"})
    assert not any(swdae.Capture(capture.time, capture.channels).units.values())
    assert isinstance(swdae.KalmanSmoother(), swdae.KalmanFilter)
    assert swdae.Switching.from_times([1, 2], ["a", "b"], 5).durations.tolist() == [1, 3]


@pytest.mark.parametrize("name", ["Trajectory", "Estimate", "Verdict"])
def test_a_result_is_built_from_its_public_fields(objects, name):
    fields = [text.partition("=")[0] for text in RELEASED["names"][name][1:-1].split(", ")]
    values = [getattr(objects[name], field) for field in fields]
    built = getattr(swdae, name)(*values)
    for field, value in zip(fields, values, strict=True):
        if isinstance(value, np.ndarray | str | int | float | None):
            np.testing.assert_equal(getattr(built, field), value, field)


def test_results_give_signals_by_name(objects):
    run, found, study = objects["Trajectory"], objects["Estimate"], objects["Study"]
    np.testing.assert_equal([run["x2"], run["y1"]], [run.states[:, 1], run.outputs[:, 0]])
    np.testing.assert_equal([found["x2"], found["std(x2)"]], [found.states[:, 1], found.std[:, 1]])
    np.testing.assert_equal(study["x2"], study.errors[:, 1])


def test_a_source_written_as_zero_is_not_an_input():
    circuit = swdae.read_netlist(SHARING)
    assert circuit.system().inputs == ("Vin", "Iload")
    assert circuit.system(["i(Vsense)"], ideal=True).inputs == ("Vin", "Iload")


def assert_accepts(now, released, place):
    assert (now["takes value"], now["repeats"]) == (released["takes value"], released["repeats"]), place
    if not released["required"]:
        assert (now["required"], now["default"]) == (False, released["default"]), place
    if "choices" in now:
        assert "choices" in released and set(released["choices"]) <= set(now["choices"]), place


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_options(name):
    now, released = surface.commands()[name], RELEASED["commands"][name]
    for k, argument in enumerate(released["arguments"]):
        assert_accepts(now["arguments"][k], argument, f"argument {k + 1}")
    for flag, option in released["options"].items():
        assert_accepts(now["options"][flag], option, flag)
    added = now["arguments"][len(released["arguments"]) :]
    added += [option for flag, option in now["options"].items() if flag not in released["options"]]
    assert not any(each["required"] for each in added)


def assert_has_types(value, released, place):
    if isinstance(released, dict):
        for key, entry in released.items():
            assert_has_types(value[key], entry, f"{place}.{key}")
    elif isinstance(released, list):
        assert isinstance(value, list), place
        for entry in value if released else ():
            assert_has_types(entry, released[0], f"{place}[]")
    else:
        assert surface.json_types(value) == released, place


@pytest.mark.parametrize("name", RELEASED["check --json"])
def test_check_keeps_its_json(command, name):
    status, out, _ = command("check", *surface.CHECKS[name], "--json")
    verdict = json.loads(out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    assert_has_types(verdict, RELEASED["check --json"][name], name)
    assert all(isinstance(text, str) for key in ("hidden", "undetectable", "notes", "notices") for text in verdict[key])
    assert status == (0 if verdict["detectable"] else 1)
    if name == "choose":
        assert verdict["sensor_sets"]["detectable"] and verdict["sensor_sets"]["determinable"]


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["--version"], 0),
        (["--help"], 0),
        (["check", *surface.CHECKS["detectable"]], 0),
        (["check", *surface.CHECKS["not detectable"]], 1),
        (["check", "missing.cir"], 2),
        (["check", NETLIST, "--measure", "i(L9)"], 2),
        (["check", NETLIST, "--no-such-option"], 2),
        (["simulate", NETLIST], 2),
        (["estimate", NETLIST, "missing.csv", "-o", "out.csv"], 2),
    ],
)
def test_exit_statuses(command, arguments, status):
    assert command(*arguments)[0] == status


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_exits_with_130(command, monkeypatch, number):
    def interrupt(_):
        signal.raise_signal(number)

    # A runner may ignore SIGINT, and a SIGTERM that the command left alone must not end the test run.
    handler = signal.signal(number, signal.default_int_handler if number == signal.SIGINT else signal.SIG_IGN)
    try:
        with monkeypatch.context() as patch:
            patch.setattr(sys.stdout, "write", interrupt)
            status = command("check", *surface.CHECKS["detectable"])[0]
    finally:
        signal.signal(number, handler)
    assert status == 130


@pytest.mark.parametrize("name", RELEASED["columns"])
def test_a_table_keeps_its_columns(command, name):
    assert surface.columns(command, name) == RELEASED["columns"][name]


def assert_numbers(found, released, fitted):
    """A noise level that is fitted to exact data depends on rounding more than the states do."""
    for column, values in released.items():
        tolerance = 0.05 if fitted and column.startswith("std(") else 1e-6
        np.testing.assert_allclose(found[column], values, rtol=tolerance, err_msg=column)


@pytest.mark.parametrize("name", RELEASED["swdae estimate"])
def test_the_command_keeps_its_estimate(command, name):
    assert_numbers(surface.command_numbers(command, name), RELEASED["swdae estimate"][name], name.endswith("fitted"))


def test_the_library_keeps_its_default_estimate():
    assert_numbers(surface.library_numbers(), RELEASED["swdae.estimate"], fitted=True)
