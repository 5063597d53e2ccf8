"""Conversion from and to python-control."""

from typing import Any

import numpy as np

from swdae._errors import SwdaeError
from swdae.model.mode import Mode


def from_statespace(model: Any) -> Mode:
    """Make a mode from a continuous-time `control.StateSpace`, or SciPy's."""
    if not all(hasattr(model, name) for name in "ABCD"):
        raise SwdaeError(f"Expected a state-space model, not {type(model).__name__}. Convert it with control.ss.")
    if getattr(model, "dt", None):
        raise SwdaeError("This state-space model is in discrete time, but a mode must be in continuous time.")
    return Mode(A=model.A, B=model.B, C=model.C, D=model.D)


def to_statespace(mode: Mode) -> Any:
    """Give the `control.StateSpace` with a mode's transfer function.

    An ODE keeps its state. Otherwise the state is the slow coordinates, and the outputs must not depend on the inputs'
    derivatives.
    """
    try:
        import control
    except ImportError:
        raise SwdaeError("to_statespace needs python-control. Install it with: pip install control") from None
    if not isinstance(mode, Mode):
        raise SwdaeError(f"Expected a Mode, not {type(mode).__name__}. Convert a system's modes one by one.")
    n = len(mode.A)
    if mode.index == 0:
        return control.ss(*_filled(np.linalg.solve(mode.E, mode.A), np.linalg.solve(mode.E, mode.B), mode.C, mode.D))
    reduction = mode._reduce("This mode", n)
    if (np.abs(reduction.F[1:, n:]) > 1e-11 * np.abs(mode.C) @ np.abs(reduction.F[1:, :n])).any():
        raise SwdaeError("This mode has no state-space form: its outputs depend on derivatives of its inputs.")
    return control.ss(*_filled(reduction.J, reduction.G, reduction.R[n:], reduction.F[0, n:]))


def _filled(A: Any, B: Any, C: Any, D: Any) -> tuple[Any, ...]:
    """python-control needs an input and an output, so a mode with none gets one that is zero."""
    p, m = (int(not size) for size in D.shape)
    return A, np.pad(B, ((0, 0), (0, m))), np.pad(C, ((0, p), (0, 0))), np.pad(D, ((0, p), (0, m)))
