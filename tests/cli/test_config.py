"""Config files, for the commands and for Python, and the help's topics."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import scope

import swdae
from swdae.options.keywords import configurable
from swdae.options.table import COMMANDS, TOPICS

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

LOWPASS = "lowpass\nVin in 0 1\nR1 in out 1k\nC1 out 0 1u\nIload out 0 0\n.tran 0.1m 2m UIC\n"
BOARD = """
# One board, for every command. 1 kΩ.
measure = "v(out)=vout"
process_noise = 0
runs = 2
workers = 1
[noise]
vout = 1e-3
[estimate]
output = "estimate.csv"
[export]
output = "firmware"
"""
TIME = np.arange(1, 41) * 50e-6


@pytest.fixture
def lowpass(write, tmp_path):
    volts = scope.Probe(1e-3)(-np.expm1(-TIME / 1e-3))
    scope.write_capture(tmp_path / "log.csv", swdae.Capture(TIME, {"vout": volts}))
    (tmp_path / "board").mkdir()
    return write("lowpass.cir", LOWPASS)


@configurable("estimate", workers="executor")
def received(
    start=None, *, measure=None, gates=None, values=None, noise=None, unknown=None, sample=None, dead_time=None,
    between=(None, None), libraries=None, ideal=False, impulses=True, executor=None,
):  # fmt: skip
    return locals()


def test_one_file_serves_every_command(command, write, lowpass):
    config = "--config", write("board/board.toml", BOARD)
    for arguments in (["check"], ["study"], ["export"], ["estimate", "log.csv"], ["simulate", "-o", "run.csv"]):
        status, _, errors = command(arguments[0], lowpass, *arguments[1:], *config)
        assert status == 0, errors
    assert Path("board/firmware/observer.c").is_file()
    shutil.move("board/estimate.csv", "by-command.csv")
    found = swdae.estimate_capture(lowpass, "log.csv", config="board/board.toml")
    np.testing.assert_allclose(swdae.read_capture("by-command.csv")["v(C1)"], found["v(C1)"])
    # With a known decay and no process noise, the filter is the least-squares fit of one amplitude.
    assert found["std(v(C1))"][-1] == pytest.approx(1e-3 / np.linalg.norm(np.exp((TIME[-1] - TIME) / 1e-3)), rel=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_the_command_line_wins(command, write, lowpass, encoding):
    text = 'stop = "1000µ"\r\nstep = 5e-4\r\nideal = false\r\noutput = "run.csv"\r\n[set]\r\nVin = 5\r\n'
    config = write("board/board.toml", text, encoding)
    for options, volts in ([], 5), (["--set", "Vin=2"], 2):
        assert command("simulate", lowpass, *options, "--config", config)[0] == 0
        assert swdae.read_capture("board/run.csv")["v(C1)"][-1] == pytest.approx(volts * -np.expm1(-1))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('dead-time = "50n"', {"dead_time": 50e-9}),
        ("dead_time = 5e-8\nideal = true", {"dead_time": 50e-9, "ideal": True}),
        ('measure = ["v(out)=vout", "i(L1)"]', {"measure": {"v(out)": "vout", "i(L1)": "i(L1)"}}),
        ('[measure]\n"v(a,b)" = 2\n"i(L1)" = ""', {"measure": {"v(a,b)": "2", "i(L1)": "i(L1)"}}),
        ('gate = "S2=!S1"', {"gates": {"S2": "!S1"}}),
        ('noise = [0.1, "vout=4m"]', {"noise": {"*": 0.1, "vout": 0.004}}),
        ('[set]\nS1.Ron = "5m"\nduty = 0.4', {"values": [{"S1.Ron": 0.005}, {"duty": 0.4}]}),
        ('unknown = {Iload = "3/1m"}', {"unknown": ["Iload=3/1m"]}),
        ('sample = [0, 0.5, "2/3"]', {"sample": "0,0.5,2/3"}),
        ('to = "2m"', {"between": (None, 0.002)}),
        ("workers = 2.0", {"executor": 2}),
        ("no-impulses = true", {"impulses": False}),
        ('impulses = "weights.csv"\nruns = 3', {"impulses": True}),
        ('start = "rest"\n[estimate]\nstart = "free"\n[simulate]\nstart = "steady"', {"start": "free"}),
    ],
)
def test_stored_forms(write, text, expected):
    found = received(config=write("board.toml", text))
    assert {name: found[name] for name in expected} == expected


def test_arguments_win_and_paths_start_at_the_file(write, tmp_path):
    config = write("board.toml", 'start = "rest"\nideal = true\nset = "parts.csv"\nlibrary = "../models"')
    found = received("free", ideal=False, config=config)
    assert (found["start"], found["ideal"]) == ("free", False)
    assert (found["values"], found["libraries"]) == ([tmp_path / "parts.csv"], [tmp_path / ".." / "models"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('deadtime = "50n"', "no command takes the key 'deadtime'. Did you mean 'dead-time'?"),
        ("[study]\nseeds = 3", "Did you mean 'seed'?"),
        ("dead-time = 50n", "not valid TOML"),
        ('dead-time = "soon"', "dead-time: 'soon' is not a number"),
        ("dead-time = [1, 2]", "takes one value"),
        ("dead-time = 0\ndead_time = 0", "given twice"),
        ("runs = 2.5", "runs: '2.5' is not a whole number"),
        ('ideal = "no"', "true or false"),
        ("measure = true", "a number or a text"),
        ('[noise]\nvout = 1\ndead-time = "50n"', "Move it above the first table"),
        ('switching = "logs\\new.csv"', "Write paths with /"),
        ("check = 1", "check is a command"),
    ],
)
def test_a_bad_file_is_named(command, write, lowpass, text, message):
    write("board.toml", text)
    status, _, errors = command("check", lowpass, "--config", "board.toml")
    assert status == 2 and errors.startswith("Error: board.toml: ") and message in errors
    with pytest.raises(swdae.SwdaeError, match=r"board\.toml: "):
        received(config="board.toml")


def test_no_result_replaces_the_config_or_measured_impulses(command, write, lowpass):
    text = 'measure = "v(out)=vout"\nimpulses = "weights.csv"'
    config = write("board.toml", text)
    os.link(config, "link.csv")
    for target in ("board.toml", "link.csv"):
        status, _, errors = command("simulate", lowpass, "--config", config, "-o", target)
        assert status == 2 and "must not overwrite" in errors
    with pytest.raises(swdae.SwdaeError, match="must not overwrite"):
        swdae.estimate_capture(lowpass, "log.csv", config=config, report=config)
    assert command("simulate", lowpass, "--config", config, "-o", "run.csv")[0] == 0
    assert config.read_text() == text and not Path("weights.csv").exists()


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_lists_each_option_under_its_topic(command, name):
    sections = command(name, "--help")[1].split("\n\n")
    for topic, options in TOPICS.items():
        for flag in (option.flag for option in options if name in option.uses):
            assert any(each.startswith(f"{topic}:") and f" {flag} " in each for each in sections), flag
