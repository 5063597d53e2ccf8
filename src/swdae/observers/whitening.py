"""Correlated sensor noise: with R = L Lᵀ, the outputs L⁻¹ y have independent noise of deviation one."""

from dataclasses import replace

import numpy as np

from swdae._errors import SwdaeError
from swdae.model.family import LazyModes
from swdae.model.laws.record import require_linear
from swdae.model.modes.mode import Mode, descriptor_of
from swdae.model.system import SwitchedSystem
from swdae.observers.kalman.settings import KalmanFilter, split_covariance
from swdae.observers.problem import Problem
from swdae.observers.result import Estimate

_LEAST_LEVEL = 1e-7
"""Of the correlation's root. Below it, some combination of the outputs has no noise but rounding."""


class Whitened:
    """A problem and its filter in the white outputs. The system's own follow them, and are not measured."""

    def __init__(self, problem: Problem, observer: KalmanFilter) -> None:
        system, p = problem.system, len(problem.system.outputs)
        assert observer.measurement_covariance is not None
        std, mixing = split_covariance(observer.measurement_covariance, p, "measurement_covariance")
        missing = np.isnan(problem.values)
        require_linear(system, "measurement_covariance", "Give measurement_std.")
        if not std.all() or np.linalg.eigvalsh(mixing).min() < _LEAST_LEVEL:
            raise SwdaeError("measurement_covariance must be positive definite.")
        if isinstance(system.modes, LazyModes) or problem.impulses.orders or (missing.any(1) != missing.all(1)).any():
            raise SwdaeError(
                "measurement_covariance needs a model of matrices, no impulses, and rows that have all outputs or "
                "none. Give measurement_std."
            )
        self._given, self._root = (problem, observer), std[:, None] * mixing
        stacked = np.vstack([np.linalg.inv(self._root), np.eye(p)])
        modes = {
            label: Mode(
                **{name: descriptor_of(mode).matrix(name) for name in "EAB"},
                C=stacked @ mode.C,
                D=stacked @ mode.D,
                tolerance=mode.tolerance,
            )
            for label, mode in system.modes.items()
        }
        outputs = [*(f"whitened {name}" for name in system.outputs), *system.outputs]
        white = SwitchedSystem(modes, system.states, system.inputs, outputs, input_values=system.input_values)
        values = np.hstack([problem.values @ stacked[:p].T, np.full(problem.values.shape, np.nan)])
        self.problem = replace(
            problem, system=white, values=values, impulses=problem.impulses.rematched(white, problem.switching)
        )
        self.observer = replace(observer, measurement_covariance=None, measurement_std=1.0)

    def restored(self, found: Estimate) -> Estimate:
        """Give the estimate in the system's own outputs. The innovations stay those of the white ones."""
        (problem, observer), p = self._given, len(self._root)
        assert isinstance(found.observer, KalmanFilter) and found.log_likelihood is not None
        rows = np.count_nonzero(~np.isnan(problem.values[:, 0]))
        return replace(
            found,
            system=problem.system,
            observer=replace(
                found.observer, measurement_covariance=observer.measurement_covariance, measurement_std=None
            ),
            log_likelihood=found.log_likelihood - rows * float(np.linalg.slogdet(self._root)[1]),
            **{name: getattr(found, name)[:, p:] for name in ("outputs", "output_std")},
            **{name: getattr(found, name)[:, :p] for name in ("innovations", "innovation_std")},
        )
