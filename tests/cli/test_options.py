"""An option is the same thing on the command line and in the Python call."""

import inspect

import pytest
import typer

import swdae
from swdae.cli.options import with_options
from swdae.options.option import keyword_of
from swdae.options.table import OPTIONS


def keywords_of(command):
    return {keyword_of(flag) for flag, option in OPTIONS.items() if command in option.uses}


def test_the_command_estimate_and_its_python_call_have_the_same_options():
    keywords = set(inspect.signature(swdae.estimate_capture).parameters)
    assert keywords_of("estimate") - {"from", "to"} == keywords - {"model", "capture", "progress", "between", "config"}


@pytest.mark.parametrize(
    ("command", "call", "spelt_otherwise"),
    [
        ("check", swdae.check, {"json", "no_impulses", "sweep"}),
        ("study", swdae.study, {"initial", "output", "plot", "scheduler", "workers"}),
        ("export", swdae.export_observer, set()),
    ],
)
def test_the_other_commands_have_no_option_that_their_calls_lack(command, call, spelt_otherwise):
    assert keywords_of(command) - set(inspect.signature(call).parameters) == spelt_otherwise


def test_a_wrong_keyword_is_named_with_the_call():
    with pytest.raises(TypeError, match=r"estimate_capture\(\) got an unexpected keyword argument 'nois'"):
        swdae.estimate_capture("buck.cir", "scope.csv", nois=1)


def test_options_are_read_in_their_forms():
    seen = {}

    def estimate(given):
        seen.update(given)

    app = typer.Typer()
    app.command()(with_options(estimate))
    line = "-o x.csv --gate S1=CH2 --input Vin --noise 2 --noise CH1=50% --shift 1/4 --every 3 --method smoother"
    app(line.split(), standalone_mode=False)
    assert "gate_delay" not in seen
    expected = {"gates": {"S1": "CH2"}, "inputs": {"Vin": "Vin"}, "noise": {"*": 2.0, "CH1": 0.5}}
    expected |= {"shift": 0.25, "every": 3, "method": "smoother", "start": "auto", "hold": False}
    assert {name: seen[name] for name in expected} == expected


@pytest.mark.parametrize("flag", ["--average", "--interval", "--spike-width"])
def test_a_length_of_time_must_be_positive(command, flag):
    status, _, errors = command("estimate", "buck.cir", "scope.csv", "-o", "x.csv", flag, "0")
    assert status == 2
    assert f"{flag} must be positive, not 0" in errors
