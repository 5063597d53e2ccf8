"""Programs, scripts, firmware and files made against commit 00220a6 keep working."""

import inspect
import json
import pickle
import shutil

import polars as pl
import pytest
from numpy.testing import assert_allclose
from release import second_surface, surface
from release.second_surface import SECOND
from release.test_interface import assert_accepts, assert_has_types, assert_takes

import swdae

RELEASED = json.loads((SECOND / "interface.json").read_text("utf-8"))

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")


@pytest.fixture(scope="module")
def objects():
    with surface.quiet():
        return surface.objects() | second_surface.objects()


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_keeps_its_signature(name):
    assert name in swdae.__all__
    if released := RELEASED["names"][name]:
        assert_takes(getattr(swdae, name), released)


@pytest.mark.parametrize("name", RELEASED["objects"])
def test_an_object_keeps_its_members(objects, name):
    value, released = objects[name], RELEASED["objects"][name]
    for attribute in released["attributes"]:
        assert not inspect.isroutine(getattr(value, attribute)), attribute
    for method, signature in released["methods"].items():
        assert_takes(getattr(value, method), signature)
    if released["unpacks"]:
        assert all(entry is getattr(value, field) for entry, field in zip(value, released["attributes"], strict=True))
    if released["pickles"]:
        assert type(pickle.loads(pickle.dumps(value))) is type(value)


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


@pytest.mark.parametrize("name", RELEASED["check --json"])
def test_check_keeps_its_json_and_its_status(command, name):
    status, out, _ = command("check", *second_surface.CHECKS[name], "--json")
    assert_has_types(json.loads(out), RELEASED["check --json"][name], name)
    assert status == RELEASED["check statuses"][name]


@pytest.mark.parametrize(
    "arguments",
    [
        ["check", SECOND / "bridge.cir", "--sweep", "L2=1m"],
        ["export", "missing.cir", "-o", "."],
        ["export", surface.SHARING, "--precision", "half", "-o", "."],
        ["simulate", surface.SHARING, "--set", "R9=1", "-o", "run.csv"],
    ],
)
def test_bad_input_to_the_new_options_exits_with_2(command, arguments):
    assert command(*arguments)[0] == 2


@pytest.mark.parametrize("name", RELEASED["columns"])
def test_a_table_keeps_its_columns(command, name):
    released = RELEASED["columns"][name]
    assert second_surface.columns(command, name)[: len(released)] == released


@pytest.mark.parametrize("name", ["parts.csv", "parts.parquet"])
def test_a_stored_table_of_parts_sets_its_values(command, name):
    fitted = dict(pl.read_csv(SECOND / "parts.csv").select("part", "value").rows())
    assert fitted["R2"] == pytest.approx(15, rel=0.01)
    netlist = surface.SHARING.read_text().replace("R2 b 0 15", "R2 b 0 30")
    with open("other.cir", "w") as file:
        file.write(netlist)
    assert command("simulate", "other.cir", "--set", SECOND / name, "-o", "table.csv")[0] == 0
    assert command("simulate", surface.SHARING, "--set", f"R2={fitted['R2']}", "-o", "typed.csv")[0] == 0
    assert_allclose(pl.read_csv("table.csv"), pl.read_csv("typed.csv"), rtol=1e-9)


@pytest.mark.parametrize("name", RELEASED["channels"])
def test_a_channel_answers_to_its_released_name(name):
    capture, released = swdae.read_capture(SECOND / name), RELEASED["channels"][name]
    assert {column: capture[column][-1] for column in released} == released


def test_sigroks_channels_answer_to_their_released_names_when_it_wrote_no_times():
    capture = swdae.read_capture(surface.HERE.parent / "cases" / "captures" / "sigrok.csv")
    assert capture["logic 1"] is capture["D3"]
    assert capture["logic 2"] is capture["D5"]


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.parametrize(("precision", "tolerance"), [("single", 1e-3), ("double", 1e-6)])
def test_firmware_builds_on_a_new_export_and_gives_its_numbers(command, precision, tolerance):
    """In single precision the misfit is a difference of volts in millivolts, which leaves it three or four digits."""
    found, released = second_surface.firmware_numbers(command, precision), RELEASED["firmware"][precision]
    assert list(found) == list(released)
    for label, numbers in released.items():
        assert_allclose(found[label], numbers, rtol=tolerance, err_msg=label)
