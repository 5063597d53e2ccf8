"""Each value of --method reaches an estimator of its own, in every command that takes it."""

import numpy as np
import pytest

import swdae
from swdae.jobs.benches import _observer
from swdae.options.table import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")


@pytest.fixture(scope="module")
def kinds(tmp_path_factory):
    """The class of the observer that `estimate_capture` runs for each method."""
    system = swdae.SwitchedSystem({"on": swdae.Mode(E=[[1.0]], A=[[-1.0]], C=[[1.0]])})
    time = np.linspace(0, 4, 400)
    measured = np.exp(-time) + np.random.default_rng(0).normal(0, 0.01, len(time))
    path = tmp_path_factory.mktemp("methods") / "decay.csv"
    np.savetxt(path, np.column_stack([time, measured]), delimiter=",", header="time,CH1", comments="")
    measure = {system.outputs[0]: "CH1"}
    found = {method: swdae.estimate_capture(system, path, measure=measure, method=method) for method in METHODS}
    return {method: type(estimate.observer) for method, estimate in found.items()}


def test_no_two_methods_run_the_same_estimator(kinds):
    assert len(set(kinds.values())) == len(METHODS)


@pytest.mark.parametrize("method", METHODS)
def test_a_study_means_the_same_estimator_by_a_method(kinds, method):
    assert type(_observer(method, 0.01, None)) is kinds[method]
