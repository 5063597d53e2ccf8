"""Firmware that was written against an earlier export builds on a new one, and gives the same answers."""

import shutil
import subprocess

import pytest
from release.surface import SHARING, STORED

pytestmark = [
    pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning"),
    pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler"),
]

FILTER = {
    "statuses": [0, 1, 2, 3],
    "sizes": [2, 2, 2, 2, 2],
    "inputs": [0, 1],
    "modes": [-1, 0, 1],
    "named": [1, -1],
    "gated": [0, 1],
    "no_mode": [1],
    "started": [0, 8, 3, 10, 10],
    "sampled": [0, 8.42, 1.88, 8.61, 0.000783],
    "misfit": [1.02],
    "joined": [0, 4.15, 4.15, 0.0455, 0.0455],
    "outputs": [4.16, 0.325],
    "bad_mode": [1],
    "bad_step": [2],
    "bad_number": [3],
    "unchanged": [0, 4.16, 4.16, 0.0446, 0.0446],
}
"""Nothing here is fitted: every level is given, so these are the Kalman filter's own numbers."""


def assert_prints(command, firmware, arguments, expected, tolerance):
    """Each line that the firmware prints is a label and its numbers."""
    status, _, errors = command("export", *arguments, "-o", ".")
    assert status == 0, errors
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run(["cc", *strict, "-I.", STORED / firmware, "observer.c", "-lm", "-o", "firmware"], check=True)
    printed = subprocess.run(["./firmware"], check=True, capture_output=True, text=True).stdout
    found = {label: [float(number) for number in numbers] for label, *numbers in map(str.split, printed.splitlines())}
    assert found == {label: pytest.approx(numbers, rel=tolerance) for label, numbers in expected.items()}


@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_filter(command, precision):
    board = [SHARING, "--ideal", "--measure", "v(C2)", "--measure", "i(Vsense)", "--input", "Vin"]
    levels = ["--noise", "1m", "--initial-std", "10", "--process-noise", "1", "--impulse-noise", "1m"]
    assert_prints(command, "filter-firmware.c", [*board, *levels, "--precision", precision], FILTER, 0.01)


def test_the_update(command):
    """The period starts at the current's valley, which is the load's current less half the ripple."""
    board = [STORED / "buck.cir", "--measure", "v(out)", "--duty", "duty", "--sample", "0", "--noise", "10m"]
    voltage, ripple = 4.78, 12 * 0.4 * 0.6 * 10e-6 / 47e-6
    answers = {"not_started": [1], "fits": [1], "dead_sensor": [1], "bad_number": [1]}
    assert_prints(command, "update-firmware.c", board, {"states": [voltage, voltage / 5 - ripple / 2], **answers}, 0.05)
