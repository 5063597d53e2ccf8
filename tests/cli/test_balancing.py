"""The demo in which the exported C closes the loop."""

import shutil

import numpy as np
import pytest

import swdae


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_capacitors_end_balanced(command, tmp_path):
    status, out, _ = command("demo", "balancing", "--out", ".")
    assert status == 0
    assert (tmp_path / "balancing.png").read_bytes().startswith(b"\x89PNG")
    log = swdae.read_capture("balancing.csv")
    for column, share in (("vC1_true", 1 / 3), ("vC2_true", 2 / 3)):
        imbalance = np.abs(log[column] - share * log["vin"])
        assert imbalance[0] > 50
        assert imbalance[-120:].max() < 6  # the ripple alone is 4 V from peak to peak
    left_alone = next(line for line in out.splitlines() if "without balancing" in line)
    assert min(float(word) for word in left_alone.split() if word[0].isdigit()) > 20


def test_a_missing_compiler_is_named(command, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, _, err = command("demo", "balancing")
    assert status == 2
    assert "needs a C compiler" in err
