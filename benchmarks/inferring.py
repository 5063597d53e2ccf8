"""Inferring the modes of a switched ODE, against filterpy's interacting multiple models."""

import warnings

import numpy as np
import scipy
from filterpy.kalman import IMMEstimator, KalmanFilter

import swdae
from benchmarks.timing import Table, alternate, warm_seconds
from swdae.files.schedules import mode_column

_STEP, _ROWS, _DWELL, _NOISE, _DISTURBANCE = 0.05, 30_000, 2.0, 0.1, 0.02
_TIMED = 3000
"""The IMM takes the same time for each row, so it is timed on these."""
_MATRICES = {"up": ([[-0.2, 1], [-1, -0.2]], [[2], [0]]), "down": ([[-0.5, 0.3], [-0.3, -0.5]], [[-2], [1]])}
_SYSTEM = swdae.SwitchedSystem(
    {name: swdae.Mode(A=A, B=B, C=[[1, 0]]) for name, (A, B) in _MATRICES.items()}, input_values={"u1": 1}
)


def _by_imm(measured: np.ndarray) -> np.ndarray:
    """It is given the true noise, and the true rate of edges."""
    filters = []
    for A, B in _MATRICES.values():
        step = scipy.linalg.expm(np.pad(np.hstack([A, B]), ((0, 1), (0, 0))) * _STEP)
        each = KalmanFilter(dim_x=2, dim_z=1, dim_u=1)
        each.F, each.B, each.H = step[:2, :2], step[:2, 2:], np.array([[1.0, 0]])
        each.Q, each.R, each.P = np.eye(2) * _DISTURBANCE**2 * _STEP, np.eye(1) * _NOISE**2, np.eye(2) * 9
        filters.append(each)
    edge = _STEP / _DWELL
    imm, modes = IMMEstimator(filters, np.full(2, 0.5), np.array([[1 - edge, edge], [edge, 1 - edge]])), []
    for value in measured:
        imm.predict(np.ones((1, 1)))
        imm.update(value)
        modes.append(imm.mu.argmax())
    return np.array(list(_MATRICES))[modes]


def measure(table: Table) -> None:
    """Compare the time, and the share of the rows whose mode is right."""
    rng, time = np.random.default_rng(5), np.arange(_ROWS) * _STEP
    switching = swdae.Switching(list(_MATRICES) * 500, rng.exponential(_DWELL, 1000))
    measured = rng.normal(swdae.simulate(_SYSTEM, switching, time).outputs, _NOISE)

    def ours() -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            found = swdae.infer_switching(_SYSTEM, time, measured, observer=swdae.KalmanFilter(_NOISE, 3, _DISTURBANCE))
        return mode_column(found.switching, time)

    right, theirs = (np.mean(each == mode_column(switching, time)) for each in (ours(), _by_imm(measured)))
    costs = alternate(
        lambda: warm_seconds(ours) / _ROWS, lambda: warm_seconds(lambda: _by_imm(measured[:_TIMED])) / _TIMED, 3
    )
    table.faster("Inferring two modes, 30,000 rows", "filterpy's IMM", costs, 20, known_miss=True)
    table.row(
        "The same: rows in the right mode",
        f"{right:.1%}",
        f"filterpy's IMM, {theirs:.1%}",
        "",
        "as many",
        right >= theirs,
    )


if __name__ == "__main__":
    measure(Table())
