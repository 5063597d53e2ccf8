"""Each command once, and its commonest slips. `make oldest` runs these with each dependency at its lower bound."""

import polars as pl
import pytest
from boards import WINDING, winding

COMMANDS = ["check", "simulate", "estimate", "study", "export", "netlist"]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_and_a_missing_or_unknown_argument(command, name):
    status, out, _ = command(name, "--help")
    assert (status, "--config" in out) == (0, True)
    status, _, err = command(name)
    assert (status, "MODEL" in err) == (2, True)
    status, _, err = command(name, "board.cir", "--no-such-option")
    assert (status, "--no-such-option" in err) == (2, True)


def test_a_missing_option(command):
    status, _, err = command("simulate", "board.cir")
    assert (status, "--output" in err) == (2, True)


def test_from_a_netlist_to_a_report(command, tmp_path):
    netlist, capture, result = tmp_path / "winding.cir", tmp_path / "capture.csv", tmp_path / "result.parquet"
    netlist.write_text(WINDING)
    assert command("check", netlist, "--measure", "i(L1)", "--sample", "0", "--noise", "10m")[0] == 0
    assert command("simulate", netlist, "--stop", "1m", "-o", capture)[0] == 0
    assert (
        command("estimate", netlist, capture, "--measure", "i(L1)", "-o", result, "--report", tmp_path / "r.html")[0]
        == 0
    )
    expected, _ = winding([0.6] * 21, [0.0])
    assert pl.read_parquet(result)["i(L1)"][-1] == pytest.approx(expected[-1], abs=1e-3)
