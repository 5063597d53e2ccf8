"""An option is the same thing in the table, in the command, in `Settings` and in the Python call."""

import dataclasses
import inspect

import pytest
import typer

import swdae
from swdae.cli.app import app
from swdae.cli.options import Method, settings_among
from swdae.jobs.settings import Settings
from swdae.options.table import FORMS, keyword_of


def test_each_setting_is_a_keyword_of_estimate_capture_with_the_same_default():
    parameters = inspect.signature(swdae.estimate_capture).parameters
    defaults = {field.name: field.default for field in dataclasses.fields(Settings)}
    assert {name: parameters[name].default for name in defaults} == defaults


def test_the_command_estimate_and_its_python_call_have_the_same_options():
    declared = typer.main.get_command(app).commands["estimate"].params
    flags = {flag for option in declared for flag in option.opts if flag.startswith("--")}
    assert flags - FORMS.keys() == {"--config"}
    keywords = set(inspect.signature(swdae.estimate_capture).parameters) - {"model", "capture", "progress", "between"}
    assert {keyword_of(flag) for flag in flags - {"--from", "--to"}} == keywords


def test_parsed_options_are_read_in_their_forms():
    parsed = {"gate": ["S1=CH2"], "inputs": ["Vin"], "noise": ["2", "CH1=50%"], "shift": "1/4", "every": 3}
    parsed |= {"method": Method.smoother, "gate_delay": None, "stop": "1", "initial": ["x=1"]}
    assert settings_among(parsed, "initial") == {
        "gates": {"S1": "CH2"},
        "inputs": {"Vin": "Vin"},
        "noise": {"*": 2.0, "CH1": 0.5},
        "shift": 0.25,
        "every": 3,
        "method": "smoother",
    }


@pytest.mark.parametrize("name", ["average", "interval", "spike_width"])
def test_a_length_of_time_must_be_positive(name):
    with pytest.raises(swdae.SwdaeError, match=f"--{name.replace('_', '-')} must be positive, not 0"):
        settings_among({name: "0"})
