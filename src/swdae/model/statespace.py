"""Conversion from and to python-control."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae.model.given import StateSpace
from swdae.model.modes.mode import Mode, descriptor_of
from swdae.model.modes.named import NamedMode, Names
from swdae.model.system import SwitchedSystem

_CANCELLED = 1e-11
"""A sum below this share of its terms is taken for rounding."""
_LABELS = {"states": ("state_labels", "x"), "inputs": ("input_labels", "u"), "outputs": ("output_labels", "y")}
"""Where python-control keeps each kind of name, and the letter of those that it makes up."""


def from_statespace(model: StateSpace) -> Mode:
    """Make a mode from a continuous-time `control.StateSpace`, or SciPy's. Names that were given to signals stay."""
    if not all(hasattr(model, name) for name in "ABCD"):
        raise SwdaeError(f"Expected a state-space model, not {type(model).__name__}. Convert it with control.ss.")
    if getattr(model, "dt", None):
        raise SwdaeError("This state-space model is in discrete time, but a mode must be in continuous time.")
    sizes = {"states": len(model.A), "inputs": np.shape(model.D)[1], "outputs": len(model.D)}
    names = {}
    for kind, (attribute, letter) in _LABELS.items():
        labels = tuple(getattr(model, attribute, ()))
        made_up = labels == tuple(f"{letter}[{k}]" for k in range(len(labels)))
        if len(labels) == sizes[kind] and not made_up and "time" not in labels:
            names[kind] = labels
    matrices = {letter: getattr(model, letter) for letter in "ABCD"}
    if names:
        return NamedMode(matrices, names)
    return Mode(**matrices)


def to_statespace(mode: Mode | SwitchedSystem, name: Hashable | None = None) -> Any:
    """Give the continuous-time `control.StateSpace` with a mode's transfer function.

    Give a mode, or a system and the `name` of one of its modes, whose signals then keep their names. A dot in a name
    becomes an underscore, as python-control allows none.

    An ODE keeps its state. Otherwise the state is the slow coordinates, and the outputs must not depend on the inputs'
    derivatives.
    """
    try:
        import control
    except ImportError:
        raise SwdaeError("to_statespace needs python-control. Install it with: pip install control") from None
    mode, names = _with_names(mode, name)
    A, B, C, D = _ode(mode)
    if "outputs" in names:  # a circuit's further rows are its diodes' guards
        C, D = C[: len(names["outputs"])], D[: len(names["outputs"])]
    labels = {kind: [word.replace(".", "_") for word in words] for kind, words in names.items() if words}
    if mode.index > 0 or len(labels.get("states", ())) != len(A):
        labels.pop("states", None)
    return control.ss(*_filled(A, B, C, D), dt=0, remove_useless_states=False, **labels)


def _with_names(model: Any, name: Hashable | None) -> tuple[Mode, Names]:
    if isinstance(model, SwitchedSystem):
        if name is None and len(model.modes) != 1:
            raise SwdaeError(f"Give the name of the mode to convert. Known: {listing(model.modes)}.")
        if name is None:
            (name,) = model.modes
        if (mode := model.modes.get(name)) is None:
            raise SwdaeError(f"The system has no mode {name!r}. Known: {listing(model.modes)}.")
        return mode, {"states": model.states, "inputs": model.inputs, "outputs": model.outputs}
    if not isinstance(model, Mode):
        raise SwdaeError(f"Expected a Mode or a SwitchedSystem, not {type(model).__name__}.")
    if isinstance(model, NamedMode):
        return model, model.names
    return model, {}


def _ode(mode: Mode) -> tuple[Any, ...]:
    n = len(mode.A)
    if mode.index == 0:
        return np.linalg.solve(mode.E, mode.A), np.linalg.solve(mode.E, mode.B), mode.C, mode.D
    reduction = descriptor_of(mode).reduce("This mode", n)
    if (np.abs(reduction.F[1:, n:]) > _CANCELLED * np.abs(mode.C) @ np.abs(reduction.F[1:, :n])).any():
        raise SwdaeError("This mode has no state-space form: its outputs depend on derivatives of its inputs.")
    return reduction.J, reduction.G, reduction.R[n:], reduction.F[0, n:]


def _filled(A: Any, B: Any, C: Any, D: Any) -> tuple[Any, ...]:
    """python-control needs an input and an output, so a mode with none gets one that is zero."""
    p, m = (int(not size) for size in D.shape)
    return A, np.pad(B, ((0, 0), (0, m))), np.pad(C, ((0, p), (0, 0))), np.pad(D, ((0, p), (0, m)))
