"""The two examples of Tanwani and Trenn."""

import numpy as np

from swdae.model.modes.mode import Mode
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem


def example_1() -> tuple[SwitchedSystem, Switching]:
    """A switched ODE whose output shows x1 only between its changes, and never x3."""
    rest = Mode(A=np.zeros((3, 3)), C=[[1, 0, 0]])
    move = Mode(A=[[0, 1, 0], [0, 0, 0], [0, 1, -1]])
    return SwitchedSystem({"rest": rest, "move": move}), Switching(["rest", "move", "rest"], [1, 1, 1], periodic=True)


def example_2() -> tuple[SwitchedSystem, Switching]:
    """A switched DAE whose output is zero but for its impulses."""
    build = Mode(A=[[0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, -1]])
    dump = Mode(
        E=[[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
        A=[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 1, -1]],
        C=[[0, 1, 0, 0]],
    )
    return SwitchedSystem({"build": build, "dump": dump}), Switching(["build", "dump"], [1, 1], periodic=True)
