"""What the template of the update's `replay` program is filled with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swdae._names import find_name
from swdae.export.update.designing.design import UpdateDesign
from swdae.export.update.designing.timing import Timing
from swdae.export.writing import heading_of
from swdae.jobs.settings import by_name, pairs_in
from swdae.options.config import config_in_use
from swdae.options.given import NumbersByName

_LATEST_PHASE = 0.9
"""A log's rounded times may put a later trigger on the period's end."""


def replay_context(design: UpdateDesign) -> dict[str, Any]:
    """Say where a log has each channel and duty, and how its rows fall into periods."""
    board, timing = design.survey.working.board, design.survey.timing
    settings = board.settings
    columns = {**board.measured, **board.inputs}
    channels = {name: columns[name] for name in (*design.augmented.sensors, *design.augmented.measured_inputs)}
    duties = {each.name: each.column for each in timing.modulator.commands}
    read = [*channels.values(), *duties.values()]
    in_percent = {column: 0.01 for column in pairs_in(settings.duty).values() if column.endswith("%")}
    scales = in_percent | _by_column(settings.scale, read, "--scale")
    offsets = _by_column(settings.offset, read, "--offset")

    def source(name: str, column: str) -> tuple[str, str, float, float]:
        return name, column, float(scales.get(column, 1.0)), float(offsets.get(column, 0.0))

    return {
        "channel_columns": [source(*each) for each in channels.items()],
        "duty_columns": [source(*each) for each in duties.items()],
        "is_duty": [int(each.is_duty) for each in timing.modulator.commands],
        "units": (timing.terms.units * np.where(timing.terms.inverse, -1, 1)).tolist(),
        "stretch": timing.terms.stretch.tolist(),
        "knows_loads": bool(settings.loads) or timing.loads > 1,
        "trigger_lines": np.pad(timing.triggers, ((0, 0), (0, 2 + 2 * timing.commands - timing.terms.count))).tolist(),
        "starts_on_a_trigger": any(not line.any() for line in timing.triggers) and _ends_clear(timing),
        "first_phases": _even_phases(timing),
        "other_columns": [*_others(settings.scale, read), *_others(settings.offset, read)],
        "lag": settings.duty_lag,
        "shift": float(settings.shift or 0.0),
        "heading": heading_of(design.signal_names),
    }


def _others(given: NumbersByName | None, read: list[str]) -> list[str]:
    """A config may serve a log with more columns. Like `estimate`, replay refuses a log that lacks them."""
    if not isinstance(given, Mapping) or not config_in_use():
        return []
    return [name for name in given if name != "*" and not find_name(name, read)]


def _by_column(given: NumbersByName | None, read: list[str], option: str) -> dict[str, float]:
    if isinstance(given, Mapping):
        given = {name: value for name, value in given.items() if name not in _others(given, read)}
    return by_name(given, read, option, "column")


def _even_phases(timing: Timing) -> list[float]:
    return [(k + 0.5) / timing.moving for k in range(timing.moving)]


def _ends_clear(timing: Timing) -> bool:
    """Whether no trigger comes near the period's end, so that a row there is the next period's first."""
    return (
        not timing.moving and not timing.triggers[:, 1:].any() and bool((timing.triggers[:, 0] < _LATEST_PHASE).all())
    )
