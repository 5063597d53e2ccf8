"""Test whether "detectable" rests on the last digits of the matrices."""

import numpy as np

from swdae._arrays import EPS, Array
from swdae.analysis import visibility
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.window import Window
from swdae.model.family import LazyModes
from swdae.model.modes.mode import Mode
from swdae.model.system import SwitchedSystem, family_of
from swdae.pencil.subspaces import norm
from swdae.pencil.thresholds import DECAYS, SMALL

_ROUNDINGS = 30
"""Each entry is moved by about so many. A matrix that was computed has gathered a few."""
_TRIALS, _SAFETY = 3, 30
"""A few trials give only the size of an error, so a figure counts if it is this many times larger."""


def doubt_about_yes(period: Window) -> str:
    """Say why, if a motion that may last is seen only as faintly as a change of those digits matters."""
    own, system = period.coordinates, period.coordinates.system
    labels = dict.fromkeys(period.modes)
    if isinstance(system.modes, LazyModes) or period.size > SMALL:
        return ""
    if all(family_of(system).reduction(label).certain for label in labels):
        return ""
    rng = np.random.default_rng(0)

    def moved(mode: Mode) -> Mode:
        entries = {name: getattr(mode, name) for name in "EAC"}
        return Mode(
            **{name: each * rng.normal(1, _ROUNDINGS * EPS, each.shape) for name, each in entries.items()},
            tolerance=mode.tolerance,
        )

    multipliers, seen = _motions(period)
    drift, change = np.zeros((2, len(seen)))
    for _ in range(_TRIALS):
        coordinates = Coordinates(
            SwitchedSystem({label: moved(system.modes[label]) for label in labels}),
            own.duration,
            None,
            own.impulses,
            own.outputs,
        )
        others, seen_there = _motions(
            Window.through(coordinates, period.modes, np.array([each.duration for each in period.segments]))
        )
        nearest = np.abs(multipliers[:, None] - others).argmin(1)
        drift = np.maximum(drift, np.abs(others[nearest] - multipliers))
        change = np.maximum(change, np.abs(seen_there[nearest] - seen))
    if ((np.abs(multipliers) > 1 - DECAYS - _SAFETY * drift) & (_SAFETY * change > seen)).any():
        return "a motion that lasts shows no more than the last digits of the matrices would make it"
    return ""


def _motions(period: Window) -> tuple[Array, Array]:
    """Give the multipliers, and how strongly a period's outputs show each one's motion."""
    rows, transition = visibility.joined(visibility.segment_blocks(period))[0], period.transitions[-1]
    if not (np.isfinite(rows).all() and np.isfinite(transition).all()):
        return np.zeros(1), np.ones(1)
    multipliers, vectors = np.linalg.eig(transition)
    return multipliers, np.linalg.norm(rows @ vectors, axis=0) / (norm(rows) or 1.0)
