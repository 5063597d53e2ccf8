"""A model of matrices with values of the user's own."""

import numpy as np
import pytest

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")


def lag(rate, on):
    """x' = rate (1 − x) for the time `on`, and x' = −rate x for the rest of each second."""
    modes = {
        name: swdae.Mode(E=[[1]], A=[[-rate]], B=[[rate * level]], C=[[1]]) for name, level in (("on", 1), ("off", 0))
    }
    system = swdae.SwitchedSystem(modes, ["x"], ["u"], ["y"], input_values={"u": 1.0})
    return system, swdae.Switching(["on", "off"], [on, 1 - on], periodic=True)


def closed_form(time, rate, on):
    edges = [(k + phase, sign) for k in range(int(time[-1]) + 1) for phase, sign in ((0, 1), (on, -1))]
    return sum(sign * -np.expm1(-rate * np.maximum(time - edge, 0)) for edge, sign in edges)


def pair(coupling):
    """The first state shows the second, which does not decay, through the coupling alone."""
    return swdae.Mode(E=np.eye(2), A=[[-1, coupling], [0, 0]], C=[[1, 0]])


def test_a_rate_and_a_switching_time_are_fitted():
    time = np.arange(400) / 50
    capture = swdae.Capture(time, {"y": np.random.default_rng(0).normal(closed_form(time, 2.2, 0.37), 2e-3)})
    model = swdae.ParametricSystem(lag, {"rate": 2.0, "on": 0.4})
    found = swdae.estimate_capture(model, capture, shift=0, tolerance={"rate": 0.3, "on": 0.2})
    for name, truth in (("rate", 2.2), ("on", 0.37)):
        assert abs(found.parts[name].value - truth) < 3 * found.parts[name].std < 0.02 * truth


def test_a_sweep_finds_the_value_that_hides_a_state():
    found = swdae.sweep(swdae.ParametricSystem(pair, {"coupling": 1.0}), "coupling", -1, 2)
    assert [each.value for each in found.blind] == pytest.approx([0], abs=1e-6)


def test_a_study_draws_the_values_and_the_fit_finds_them():
    model = swdae.ParametricSystem(lag, {"rate": 2.0, "on": 0.4})
    options = {
        "measure": ["y"],
        "noise": 0.01,
        "tolerance": {"rate": 0.2, "on": 0.2},
        "runs": 6,
        "stop": 6,
        "step": 0.02,
    }
    stated, fitted = (swdae.study(model, fit=fit, **options) for fit in (False, True))
    assert fitted.errors.mean() < stated.errors.mean() / 2


@pytest.mark.parametrize(
    ("build", "message"), [(lambda rate: 1 / 0, "build fails"), (lambda rate: [rate], "must give a system")]
)
def test_a_bad_build_is_refused(build, message):
    with pytest.raises(swdae.SwdaeError, match=message):
        swdae.check(swdae.ParametricSystem(build, {"rate": 1.0}))
