"""Sensors that are stuck, or whose triggers lie where they show nothing."""

import numpy as np

from swdae._errors import listing
from swdae._names import split_mean
from swdae.analysis.sampling.triggers import trigger_notices
from swdae.fitting.channels.noise import least_noise
from swdae.fitting.channels.samples import MOST_ROWS
from swdae.fitting.hypotheses.setup import OwnTiming, Setup
from swdae.fitting.model.run import ParametricRun
from swdae.jobs.estimating.matching.triggers import fixed_phases
from swdae.model.schedules.switching import Switching

_STUCK_ROWS = 64
"""Noise of over half an ADC's step repeats one value so often with a chance below 1e-13."""
_LEAKAGE = 1e-4
"""A sensor whose response at every row is below this share of its strongest sees only leakage."""
_STRONG = 0.1
"""A sensor shows a state if it responds to it by this share of its strongest response."""


def stuck_sensors(setup: Setup) -> list[str]:
    """Name each sensor that holds one value for longer than its stated noise allows. A filter may well follow it."""
    samples, found = setup.samples, []
    for k in np.flatnonzero(setup.given.noise.sensors > 2 * least_noise(samples)):
        column = samples.values[:, k]
        blocks = column[: len(column) // _STUCK_ROWS * _STUCK_ROWS].reshape(-1, _STUCK_ROWS)
        is_flat = (blocks == blocks[:, :1]).all(1)
        if is_flat.any():
            row = _STUCK_ROWS * int(is_flat.argmax())
            found.append(
                f"{samples.names[k]} reads exactly {column[row]:g} for {_STUCK_ROWS} rows or more, near t = "
                f"{samples.time[row]:.9g}, with none of its stated noise. If the sensor is dead or clips, "
                "the estimate is wrong there: leave those cells empty."
            )
    return found


def badly_placed(setup: Setup, run: ParametricRun) -> list[str]:
    """Name a log's triggers that lie at an edge, and the sensors that show nothing at them."""
    if not (setup.is_log and setup.switches) or setup.average:
        return []
    found = []
    if isinstance(setup.timing, OwnTiming) and setup.timing.aligned:
        start = setup.first // setup.period * setup.period
        once = setup.timing.running(start, start + setup.period)
        phases = fixed_phases(setup.samples.time[:MOST_ROWS] / setup.period)
        found += trigger_notices(phases, Switching(once.modes, once.durations, periodic=True), setup.drivers.dead_time)
    return found + _blind(setup, run)


def _blind(setup: Setup, run: ParametricRun) -> list[str]:
    system, table = setup.plant.system, run.table
    own = np.flatnonzero(~setup.unknown)
    sensed = [len(run.model.system.states) + system.outputs.index(split_mean(name)[0]) for name in setup.samples.names]
    places = table.places
    responses = (
        np.array([np.abs(table.state_maps(place).readout[sensed][:, own]) for place in places]) * setup.sizes[own]
    )
    is_sampled = run.filter.belief.sums["count"][table.maps.number[places]].any(1)
    at_any_time, at_rows = responses.max(0), responses[is_sampled].max(0, initial=0.0)
    strongest = at_any_time.max(1, keepdims=True)
    blind = (at_rows < _LEAKAGE * strongest).all(1) & [not split_mean(name)[1] for name in setup.samples.names]
    if not blind.any():
        return []
    unseen = (at_any_time > _STRONG * strongest)[blind].any(0) & ~(at_rows > _STRONG * strongest).any(0)
    return [
        f"At the log's triggers, {listing(np.array(setup.samples.names)[blind])} shows nothing of the state. So the "
        f"estimate of {listing(np.array(system.states)[own][unseen])} rests on the model alone. Move the triggers: "
        "swdae check --sweep sample=0:1 finds the best."
    ]
