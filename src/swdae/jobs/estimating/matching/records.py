"""Read one record of a board: a capture, or several files to join."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from swdae._errors import SwdaeError
from swdae.captures.capture import Capture, CaptureLike, load_captures, origin_of
from swdae.jobs.estimating.matching.times import with_times
from swdae.jobs.settings import Settings
from swdae.jobs.user_model import UserModel


def read_record(
    capture: CaptureLike, model: UserModel, settings: Settings, progress: Callable[[float], None]
) -> Capture:
    """Give the capture. A log with no times gets those of its triggers."""
    if not isinstance(capture, Capture):
        capture = load_captures(
            paths_of(capture), progress, settings.interval, settings.run, not settings.describe_a_log
        )
    elif settings.interval is not None or settings.run is not None:
        raise SwdaeError("interval and run say how to read a file, so give them to read_capture.")
    if not origin_of(capture).is_timed and settings.describe_a_log:
        return with_times(capture, model, settings)
    return capture


def paths_of(capture: CaptureLike) -> list[Path]:
    """Give the files that make up a record."""
    if isinstance(capture, Capture):
        return []
    paths: list[Any] = [capture]
    if isinstance(capture, list | tuple):
        paths = list(capture)
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise SwdaeError(f"capture must be a path, a list of paths or a swdae.Capture, not {type(capture).__name__}.")
    return [Path(path) for path in paths]
