"""Programs and scripts that follow the manual keep working. New names and new optional parameters are allowed."""

import builtins
import inspect
import json
import signal
import sys

import numpy as np
import polars as pl
import pytest
from release import surface
from release.surface import NETLIST, SHARING, STORED

import swdae

RELEASED = json.loads((surface.HERE / "interface.json").read_text("utf-8"))
JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", type(None): "null"}
Parameter = inspect.Parameter

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")


@pytest.fixture(scope="module")
def objects():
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
    if released := RELEASED["names"][name]:
        assert_takes(getattr(swdae, name), released)


@pytest.mark.parametrize(("name", "base"), RELEASED["errors"].items())
def test_an_error_keeps_its_base(name, base):
    assert name in swdae.__all__
    assert issubclass(getattr(swdae, name), getattr(builtins, base))


@pytest.mark.parametrize("name", RELEASED["objects"])
def test_an_object_keeps_its_members(objects, name):
    value, released = objects[name], RELEASED["objects"][name]
    if (kind := name.split()[0]) in RELEASED["names"]:
        assert isinstance(value, getattr(swdae, kind))
    attributes = released["attributes"].split()
    for attribute in attributes:
        assert not inspect.isroutine(getattr(value, attribute)), attribute
    for method, signature in released.get("methods", {}).items():
        assert_takes(getattr(value, method), signature)
    if released.get("unpacks"):
        assert all(entry is getattr(value, field) for entry, field in zip(value, attributes, strict=True))


def test_results_give_signals_by_name(objects):
    run, found, study = objects["Trajectory"], objects["Estimate"], objects["Study"]
    np.testing.assert_equal([run["x2"], run["y1"]], [run.states[:, 1], run.outputs[:, 0]])
    np.testing.assert_equal([found["x2"], found["std(x2)"]], [found.states[:, 1], found.std[:, 1]])
    np.testing.assert_equal(study["x2"], study.errors[:, 1])


def test_a_source_written_as_zero_is_not_an_input():
    circuit = swdae.read_netlist(SHARING)
    assert circuit.system().inputs == ("Vin", "Iload")
    assert circuit.system(["i(Vsense)"], ideal=True).inputs == ("Vin", "Iload")


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_options(name):
    found, released = surface.commands()[name], RELEASED["commands"][name]
    for place, was in released.items():
        now = found[place]
        assert now.get("flag") == was.get("flag"), place
        assert now.get("repeats") or not was.get("repeats"), place
        if not was.get("required"):
            assert (now.get("required"), now.get("default")) == (None, was.get("default")), place
        if "choices" in now:
            assert "choices" in was and set(was["choices"]) <= set(now["choices"]), place
    assert not any(found[place].get("required") for place in found.keys() - released.keys())


def assert_has_types(value, released, place):
    if isinstance(released, dict):
        for key, entry in released.items():
            assert_has_types(value[key], entry, f"{place}.{key}")
    elif isinstance(released, list):
        assert isinstance(value, list), place
        for entry in value if released else ():
            assert_has_types(entry, released[0], f"{place}[]")
    else:
        assert JSON_TYPES[type(value)] == released, place


@pytest.mark.parametrize("name", RELEASED["check --json"])
def test_check_keeps_its_json_and_its_status(command, name):
    """The first case lists every key of a verdict, and the later verdicts only those that differ."""
    status, out, _ = command("check", *surface.CHECKS[name], "--json")
    document = json.loads(out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    assert_has_types(document, RELEASED["check --json"][name]["types"], name)
    assert status == RELEASED["check --json"][name]["status"]


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["--version"], 0),
        (["--help"], 0),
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
    status, _, errors = command(*surface.TABLES[name], "table.csv")
    assert status == 0, errors
    assert pl.read_csv("table.csv").columns == RELEASED["columns"][name]


@pytest.mark.parametrize(
    "arguments",
    [
        [NETLIST, "--measure", "i(L1)=iload"],
        [surface.MATRICES, "--switching", surface.CASE / "switching.csv", "--method", "smoother", "--noise", "0.05"],
    ],
    ids=["netlist", "matrices"],
)
def test_an_estimate_from_exact_samples_ends_at_the_truth(command, arguments):
    model, *options = arguments
    status, _, errors = command("estimate", model, STORED / "exact.parquet", *options, "-o", "found.csv")
    assert status == 0, errors
    found = pl.read_csv("found.csv")
    truth = swdae.read_netlist(NETLIST).simulate(found["time"], initial_state={"v(C1)": 140, "v(C2)": 470})
    for state in ("v(C1)", "v(C2)", "i(L1)"):
        np.testing.assert_allclose(found[state][300:], truth[state][300:], rtol=0.005, err_msg=state)
