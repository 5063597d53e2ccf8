"""What an estimate rests on: the external reliability of geodesy (Baarda's), for the stated values.

A stated value that is wrong by b prior deviations adds b² r to the fit's cost, where the redundancy r is the share of
its prior that the capture tests. It passes unseen up to b = δ / √r, and then moves a signal by S C Σ⁻¹ b. Here S are
the signal's sensitivities, and C and Σ the covariances of the normalised parameters after and before the fit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._names import split_mean
from swdae.fitting.model.parameters import DEAD_TIME, DETERMINED, FAR, TIMING_KINDS, Parameter, correlation_factor
from swdae.fitting.solving.objective import Solution
from swdae.fitting.solving.refine import Fit
from swdae.model.system import physics_of

_DETECTED = 4.1
"""δ: a test with one false alarm in a thousand finds such an error four times in five."""
_SLIP: dict[str, float] = {
    DEAD_TIME: np.log(3),
    "gain": 0.0,
    "offset": 0.0,
    "lag": 0.0,
    **dict.fromkeys(TIMING_KINDS, 0.0),
}
_SLIP_OF_A_PART = float(np.log(2))
"""How wrong a netlist may be, as a logarithm. A sensor is taken to keep within `FAR` of its deviations."""
_IN_DOUBT = 1.1 * DETERMINED
"""In prior deviations: a little more than a value that is determined has left."""
_MOST_ROWS = 256
"""Of each stretch. An RMS needs no more."""


class Reliability:
    """Adds up, stretch by stretch, how far each signal follows each stated value."""

    def __init__(self, parameters: Sequence[Parameter], solution: Solution, signals: int) -> None:
        prior = correlation_factor(parameters)
        precision = np.linalg.pinv(prior @ prior.T, hermitian=True) if len(prior) else prior
        self._parameters, self._pull = parameters, solution.factor.T @ precision
        self._redundancy = np.diag(precision - self._pull.T @ self._pull).clip(1e-12)
        self._squares, self._rows = np.zeros((signals, len(parameters))), 0

    def add(self, moves: Array) -> None:
        """Take each signal's move at each row, for a deviation along each axis of the solution's factor."""
        if len(moves):
            taken = moves[:: -(-len(moves) // _MOST_ROWS)]
            self._squares += len(moves) * np.mean((taken @ self._pull) ** 2, axis=0)
            self._rows += len(moves)

    def effects(self) -> list[dict[str, float]]:
        """Give, for each signal, the RMS error that each value could cause with no misfit to show it."""
        slips = [
            max(FAR, _SLIP.get(each.kind, _SLIP_OF_A_PART) * each.relative / each.deviation)
            for each in self._parameters
        ]
        unseen = np.minimum(_DETECTED / np.sqrt(self._redundancy), slips)
        return [
            {each.name: float(error) for each, error in zip(self._parameters, row, strict=True) if each.kind != "start"}
            for row in np.sqrt(self._squares / max(self._rows, 1)) * unseen
        ]


def with_load_in_doubt(fit: Fit) -> Fit:
    """Keep an unknown load from being determined by voltages alone.

    They stay the same if every impedance is scaled alike. So all that such a fit knows of the load's size comes from
    the other stated values, of which the resistances are often guesses.
    """
    model, (normalised, cost, covariance) = fit.hypothesis.model, fit.solution
    units = physics_of(model.plant.system).units
    if any(units.get(split_mean(name)[0]) != "V" for name in (*model.sensing.sensors, *model.sensing.inputs)):
        return fit
    for k in np.flatnonzero([each.is_load for each in fit.hypothesis.parameters]):
        along = covariance[k] / covariance[k, k]
        covariance = covariance + max(_IN_DOUBT**2 - covariance[k, k], 0.0) * np.outer(along, along)
    return replace(fit, solution=Solution(normalised, cost, covariance))
