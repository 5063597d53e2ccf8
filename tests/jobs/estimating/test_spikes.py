import numpy as np
import pytest
from support import CASES, table

import swdae

SWITCHING = swdae.Switching(["a", "b"], [10, 10], periodic=True)


def spiky(step, area=3.0, tail=0.1):
    """A sawtooth with a spike of known area after each switch."""
    time = np.arange(0.003, 99, step)
    since = time % 10
    return time, 0.1 * since + area * since * np.exp(-since / tail) / tail**2 * (time > 10)


def test_charge_sharing_weights():
    case = CASES / "charge-sharing"
    time, current = table(case / "capture.csv").T
    impulses, smooth = swdae.measure_spikes(swdae.read_netlist(case / "circuit.cir").switching(), time, current, 300e-9)
    expected = table(case / "weights.csv")
    assert impulses.time[1::2] == pytest.approx(expected[:, 0])
    assert impulses.weights[1::2].ravel() == pytest.approx(expected[:, 1], rel=0.05)
    assert np.nanmax(smooth) < 0.4


def test_the_deviations_cover_the_noise():
    time, clean = spiky(0.01, area=0.3)
    found = [
        swdae.measure_spikes(SWITCHING, time, np.random.default_rng(k).normal(clean, 0.1), 1.5).impulses
        for k in range(30)
    ]
    normalised = np.array([(each.weights[1:] - 0.3) / each.std[1:] for each in found])
    assert abs(normalised.mean()) < 0.3
    assert 0.7 < normalised.std() < 1.1


@pytest.mark.parametrize(
    ("step", "limit", "width", "message"),
    [
        (0.01, 6, 1.5, "clipped"),
        (0.2, 99, 1.5, "too coarsely sampled"),
        (0.01, 99, 0.25, "outlast"),
        (1.0, 99, 1.5, "too coarsely"),
    ],
)
def test_flawed_spikes_are_flagged(step, limit, width, message):
    time, values = spiky(step)
    with pytest.warns(swdae.SwdaeWarning, match=message):
        impulses, _ = swdae.measure_spikes(SWITCHING, time, np.minimum(values, limit), width)
    assert not (np.abs(impulses.weights - 3) > 3 * impulses.std).any()
