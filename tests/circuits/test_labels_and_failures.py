"""Labels and failures are read as values."""

import pickle

import pytest

from swdae import SwdaeError
from swdae._errors import ChatteringError, NoOperatingPointError, SlidingError
from swdae.circuits.devices.trial_run import TrialRun
from swdae.circuits.labels import closed_switches, label, read_label


@pytest.mark.parametrize("closed", [(), ("S1",), ("S2", "D1", "X1.S+")])
def test_a_label_reads_back(closed):
    assert closed_switches(label(closed)) == closed
    assert read_label(label(closed), ["S1", "S2", "D1", "X1.S+"]) == closed


def test_a_typed_label_may_have_plus_signs_and_any_case():
    assert read_label("s1+d1", ["S1", "D1"]) == ("S1", "D1")
    assert read_label("None", ["S1"]) == ()
    for wrong in ("", "S3"):
        with pytest.raises(SwdaeError, match="unknown mode"):
            read_label(wrong, ["S1"])


@pytest.mark.parametrize(
    ("error", "seen"),
    [
        (ChatteringError("", ["M1"]), (True, False, False)),
        (ChatteringError("M1", ["M2"]), (False, False, False)),
        (SlidingError("", ["M1"]), (True, True, False)),
        (NoOperatingPointError(""), (False, False, True)),
        (SwdaeError("Chattering M1 back and forth, no operating point.cir"), (False, False, False)),
    ],
)
def test_a_trial_run_knows_a_failure_by_its_type_and_not_its_words(error, seen):
    def fail(*_):
        raise pickle.loads(pickle.dumps(error))  # as from a worker

    run = TrialRun.of(fail, [], 0.0, 1.0)
    assert (run.chatters("M1"), run.slides, run.has_no_start) == seen
