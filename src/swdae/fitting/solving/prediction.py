"""The filter's innovations under a hypothesis, and their Jacobian."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.fitting.channels.given import NoiseModel
from swdae.fitting.channels.noise import SwitchTimes
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.hypothesis import Realisation
from swdae.model.system import physics_of

_STEP_NOISE_FACTOR = 20.0
"""For the values' fit, an unknown is taken to move this many times as fast as was said. A load may make its whole move
in one step, and a fit that relied on a slow walk would bend the parts to smooth that step."""


@dataclass(frozen=True, eq=False)
class Weighting:
    """Which samples count, and the noise that the filter assumes.

    A sensor's innovations count as `inflation` times as large as the filter expects, where they are not independent.
    """

    kept: np.ndarray
    noise: NoiseModel
    inflation: Array

    @property
    def for_fitting(self) -> "Weighting":
        """The same for the fit of the values."""
        if not self.noise.stepping.any():
            return self
        process = self.noise.process * np.where(self.noise.stepping, _STEP_NOISE_FACTOR, 1.0)
        return replace(self, noise=replace(self.noise, process=process))


class Prediction(NamedTuple):
    """Each sample less its prediction from those before it, and that difference's standard deviation.

    Samples that the filter was not given have an error too.

    Attributes
    ----------
    impulses
        The same two, as columns, for the measured impulses.
    jacobian
        The derivatives by the normalised parameters of the predictions of the kept samples, and then of the impulses.
    commutations
        The times at which a diode switched by itself.
    """

    realisation: Realisation
    states: Array
    errors: Array
    deviations: Array
    impulses: Array
    log_likelihood: float
    jacobian: Array
    commutations: Array

    def switch_times(self, until: float) -> SwitchTimes:
        """Give the times at which anything switches."""
        timeline = self.realisation.hypothesis.timeline
        edges = timeline.edges(self.realisation.values, timeline.begin, until)
        return SwitchTimes(edges.times[1:], edges.codes[1:], self.commutations)


def predict(realisation: Realisation, samples: Samples, weighting: Weighting) -> Prediction:
    """Run the filter."""
    run, kept, noise = realisation.run(weighting.noise), weighting.kept, weighting.noise.sensors
    has_diodes = physics_of(run.model.system).commutation is not None
    if has_diodes:
        run.keep_events()
    stretch = run.whole(samples.keeping(kept), predicted=bool(realisation.accuracy))
    out = stretch.results
    if samples.noise_factors is not None:
        noise = noise * samples.noise_factors
    errors = np.where(kept, out.innovations, samples.values - out.outputs)
    deviations = np.where(kept, out.innovation_std, np.hypot(out.output_std, noise))
    jacobian = np.zeros((0, 0))
    if realisation.accuracy:
        mixing = realisation.mixing(run)
        jacobian = (stretch.predicted.reshape(kept.size, -1) @ mixing)[kept.ravel()]
        if len(stretch.impulses):
            jacobian = np.vstack([jacobian, stretch.of_impulses @ mixing])
    commutations = run.commutations() if has_diodes else np.zeros(0)
    likelihood = run.filter.log_likelihood
    return Prediction(realisation, out.states, errors, deviations, stretch.impulses, likelihood, jacobian, commutations)
