"""A mode as the C filter needs it, in the states' coordinates: x = s + F u, where s = Π x is the slow part."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._quantities import format_quantity
from swdae.export.precision import Precision
from swdae.flow.flow_table import Exponential
from swdae.model.modes.reduction import Reduction
from swdae.pencil.balance import balance_similar

_SHORT = 0.25
"""The largest ‖A step‖ that is summed directly. A longer step is built up by doubling."""
_LEAST_TERMS = 2
_NOISE_ROUNDINGS = 100
"""The noise only weighs the samples, so it may have two digits fewer than the flow. That saves a term."""
_CHECKED_SHARES = 1.0, 0.37, 0.01
"""Of the longest step. A short one is checked too, as a fast pole has not died away by then."""


@dataclass(frozen=True, eq=False)
class ModeMatrices:
    """A row has an entry for each state's slow part, then for each input."""

    name: str
    rates: Array
    """s' = rates [s, u]."""
    output: Array
    projector: Array
    state: Array
    impulse: Array
    """Of shape (orders, outputs, columns), from [x(t⁻), u]."""
    reduction: Reduction

    @classmethod
    def of(cls, name: str, reduction: Reduction, outputs: int, inputs: Array) -> "ModeMatrices":
        """Lay a mode out. The system's inputs are `inputs` times the exported ones."""
        n, V, P = reduction.size, reduction.V, reduction.P
        direct, forcing, projector = reduction.F[0] @ inputs, reduction.G @ inputs, V @ P
        if reduction.order == n:  # rounding must not make an ODE seem to jump
            projector = np.eye(n)
        K = reduction.K[:, n : n + outputs]
        return cls(
            name,
            rates=V @ np.hstack([reduction.J @ P, forcing]),
            output=np.hstack([reduction.R[n : n + outputs] @ P, direct[n : n + outputs]]),
            projector=projector,
            state=np.hstack([np.eye(n), direct[:n]]),
            impulse=np.concatenate([-K, K @ direct[:n]], axis=2),  # as K Π = 0
            reduction=reduction,
        )

    @property
    def jumps(self) -> bool:
        return self.reduction.order < self.reduction.size

    @cached_property
    def rate(self) -> float:
        """A bound on the speed of the mode, in any units of the states."""
        return float(np.abs(balance_similar(self.rates[:, : len(self.rates)])[0]).sum(1).max())

    def doublings(self, max_step: float) -> int:
        """Say how often a short step is doubled to make the longest."""
        return math.ceil(math.log2(max(self.rate * max_step / _SHORT, 1.0)))

    def short_step(self, max_step: float) -> float:
        """Give the longest step that the series are summed for."""
        return math.ldexp(max_step, -self.doublings(max_step))

    def terms(self, max_step: float, precision: Precision) -> int:
        """Say how many terms of the flow's series reach rounding."""
        return _terms(self.rate * self.short_step(max_step), precision.epsilon)

    def noise_terms(self, max_step: float, precision: Precision) -> int:
        """Say the same of the covariance, which moves at twice the rate."""
        return _terms(2 * self.rate * self.short_step(max_step), _NOISE_ROUNDINGS * precision.epsilon)

    def change_series(self, max_step: float, terms: int) -> Array:
        """Give the coefficients of exp(A τ) − I and of its inputs' part, in powers of a short step's share."""
        first = self.rates * self.short_step(max_step)
        series = [first]
        for power in range(2, terms + 1):
            series.append(first[:, : len(first)] @ series[-1] / power)
        return np.array(series)

    def noise_series(self, max_step: float, terms: int, process_std: Array) -> Array:
        """Give the same for the covariance of the process noise."""
        short, spread = self.short_step(max_step), self.projector * process_std
        series = [spread @ spread.T * short]
        for power in range(2, terms + 1):
            moved = self.rates[:, : len(spread)] * short @ series[-1]
            series.append((moved + moved.T) / power)
        return np.array(series)

    def check(self, max_step: float, precision: Precision) -> None:
        """Refuse a mode whose steps the precision cannot take. They are tried as the C code will take them."""
        if self.rate * max_step <= precision.stiffest and self.step_error(max_step, precision) <= precision.step_error:
            return
        remedies = "Make the switches ideal with --ideal, remove the parasitic behind that pole, or shorten --max-step"
        if precision.name == "single":
            remedies += "; or use --precision double"
        raise SwdaeError(
            f"Mode {self.name!r} is too stiff for {precision.name} precision: it has a time constant near "
            f"{format_quantity(1 / self.rate, 's', 2)}, beside steps of up to {format_quantity(max_step, 's')}. "
            f"{remedies}."
        )

    def step_error(self, max_step: float, precision: Precision) -> float:
        """Give what the doublings' rounding does to one step, relative to the state."""
        doublings = self.doublings(max_step)
        if not doublings:
            return 0.0
        n, reduction = len(self.rates), self.reduction
        series = self.change_series(max_step, self.terms(max_step, precision))[:, :, :n].astype(precision.real)
        scales = balance_similar(self.rates[:, :n])[1]
        flow, errors = Exponential(reduction.J), []
        for share in _CHECKED_SHARES:
            change = np.sum([term * precision.real(share) ** power for power, term in enumerate(series, 1)], axis=0)
            with np.errstate(all="ignore"):
                for _ in range(doublings):
                    change = 2 * change + change @ change
                exact = reduction.V @ (flow(share * max_step) - np.eye(reduction.order)) @ reduction.P
                error, size = (np.abs(each * scales / scales[:, None]).max() for each in (change - exact, exact))
                errors.append(error / max(1.0, size))
        return float(np.max(errors))


def _terms(reach: float, error: float) -> int:
    count = _LEAST_TERMS
    while reach**count / math.factorial(count + 1) > error:
        count += 1
    return count
