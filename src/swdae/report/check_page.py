"""The report of a check."""

import numpy as np

from swdae._errors import SwdaeError
from swdae.jobs.checking.result import Check
from swdae.jobs.user_model import UserModel
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem
from swdae.report.drawing import Scene
from swdae.report.page import render_report
from swdae.simulation.simulate import simulate
from swdae.studies.sweep_point import SweptModel

_SHOWN_PERIODS, _SHOWN_EDGES, _SHOWN_SAMPLES = 3, 25, 2500
"""What the report's picture holds: few enough modes to tell apart, and about a sample for each pixel."""


def check_page(found: Check, model: UserModel, operation: SweptModel | None, command: str) -> str:
    """Give the page."""
    scene = _scene(model, operation.system, operation.switching) if operation else None
    return render_report(f"Check of {model.name}", command, found.verdict, scene, found.notices, check=found)


def _scene(user_model: UserModel, system: SwitchedSystem, schedule: Switching | None) -> Scene | None:
    """Simulate a few periods, to show the modes and the impulses."""
    if schedule is None:
        return None
    edges = schedule_of(schedule).edges
    if schedule.period:
        end = edges[schedule.lead] + _SHOWN_PERIODS * schedule.period
    else:
        end = edges[:_SHOWN_EDGES][-1]
    start = np.ones(len(system.states))
    try:
        if (circuit := user_model.circuit) is not None:
            if schedule.start > 0:
                state = circuit.simulate([schedule.start], ideal=user_model.ideal).states[0]
            else:
                state = circuit.initial_state
            start[: len(circuit.states)] = state
        time = np.linspace(schedule.start, end, _SHOWN_SAMPLES)
        return Scene(simulate(system, schedule, time, initial_state=start), switching=schedule)
    except SwdaeError:
        return None  # an unstable model still gets its verdict
