"""Tables of switching times and of impulses."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from swdae._arrays import Array, real_number
from swdae._errors import SwdaeError, listing, muted_warnings, warn
from swdae._names import find_name, match_name
from swdae._text import PathLike
from swdae.captures.stamps import is_stamp
from swdae.captures.text.cells import is_number
from swdae.captures.units import read_unit, split_heading, time_rank
from swdae.files.output import as_text, staged, write_table
from swdae.files.rows import Row, Rows, is_error, read_rows
from swdae.model.family import LazyModes
from swdae.model.impulses import Impulses
from swdae.model.schedules.rescheduling import renamed_modes
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem


def read_switching(path: PathLike, end: float) -> Switching:
    """Read a ``time,mode`` table. Each mode holds until the next row's time, and the last until `end`."""
    cells = None
    # The reader of captures speaks for the file as a whole, and takes larger files and more formats.
    with suppress(SwdaeError), muted_warnings():
        cells = read_rows(path, _is_heading)
    if cells:
        _check_no_row_is_lost(cells, path)
        _check_no_unit_is_lost(cells, path)
    from swdae.captures.capture import origin_of, read_capture  # its readers are slow to load

    table = read_capture(path)
    rows = origin_of(table).modes
    if rows is None:
        raise SwdaeError(
            f"{path}: there is no column named mode. The columns are: {listing(['time', *table.channels])}."
        )
    if table.channels:
        warn(f"{path}: these columns are not used for the switching: {listing(table.channels)}.")
    return Switching.from_times(*rows, real_number(end, "end"))


def write_switching(path: PathLike, switching: Switching) -> None:
    """Write one pass of a schedule as a ``time,mode`` table, which `read_switching` and ``--switching`` take."""
    starts = schedule_of(switching).segments(0, len(switching.durations))[0]
    with staged(Path(path)) as draft:
        write_table(draft, [{"time": starts, "mode": mode_column(switching, starts)}])


def mode_column(switching: Switching, time: Array) -> np.ndarray:
    """Give the mode at each time, as text."""
    schedule = schedule_of(switching)
    starts, codes, _ = schedule.segments(0, schedule.count(time[-1]))
    labels = np.array([as_text(str(each)) for each in schedule.labels])
    return labels[codes[np.maximum(starts.searchsorted(time, "right") - 1, 0)]]


def _time_ranks(heading: Row) -> list[int]:
    return [time_rank(split_heading(cell)[0]) for cell in heading]


def _is_heading(row: Row) -> bool:
    return "mode" in map(str.lower, row) and any(_time_ranks(row))


def _check_no_row_is_lost(table: Rows, path: PathLike) -> None:
    """A capture may pass over a line that has no time, as a note. Here that would drop a mode."""
    time_column = int(np.argmax(_time_ranks(table.heading)))
    mode_column = [cell.lower() for cell in table.heading].index("mode")
    blanks, modeless = [""] * len(table.heading), []
    for line, row in table.body.items():
        time, mode = ((row + blanks)[column] for column in (time_column, mode_column))
        is_comment = row[0].startswith(("#", "%")) and not is_error(row[0])
        if is_comment or read_unit(time).base == "s":
            continue
        is_timed = is_number(time) or is_stamp(time)
        if mode and not is_timed:
            raise SwdaeError(f"{path}, line {line}: the time {time[:40]!r} of the mode {mode[:40]!r} is not a number.")
        if is_timed and not mode:
            modeless.append(line)
    if modeless:
        warn(
            f"{path}: these lines have no mode, and are not used: {listing(modeless)}. If no switch is closed there, "
            "write none."
        )


def _check_no_unit_is_lost(table: Rows, path: PathLike) -> None:
    """The times take their unit from their heading alone."""
    columns = [k for k, cell in enumerate(table.heading) if cell.lower() in ("unit", "units")]
    for line, row in table.body.items():
        for unit in (read_unit(row[k]) for k in columns if k < len(row)):
            if unit.base == "s" and unit.power:
                raise SwdaeError(
                    f"{path}, line {line}: a column of units is not read. Delete it, and write the heading as "
                    f"time ({unit.text})."
                )


def in_modes_of(system: SwitchedSystem, switching: Switching, place: str) -> Switching:
    """Spell a table's modes as the system does, whatever their letter case, and with 1.0 as 1."""
    if isinstance(system.modes, LazyModes):
        return switching
    known = {str(name): name for name in system.modes}
    schedule = schedule_of(switching)

    def spelled(name: Hashable) -> Hashable:
        first = schedule.edges[int(np.argmax(schedule.codes == schedule.labels.index(name)))]
        whole = find_name(str(name).removesuffix(".0"), known)
        return known[find_name(name, known) or whole or match_name(name, known, "mode", f"{place}, at t = {first:.9g}")]

    return renamed_modes(switching, spelled)


def impulse_column(output: str, order: int) -> str:
    """Name the column of an output's impulses: one prime for each derivative of δ."""
    return output + "'" * order


def read_impulses(path: PathLike, outputs: Mapping[str, str]) -> Impulses:
    """Read impulse weights. `outputs` gives each output's capture column, which may name it too.

    A column named ``weight`` serves if there is one output. ``std(NAME)`` columns give the weights' deviations.
    """
    from swdae.captures.capture import read_capture

    table = read_capture(path)
    orders = 1 + max((len(name) - len(name.rstrip("'")) for name in table.channels), default=0)
    weights, std = np.full((2, len(table.time), orders, len(outputs)), np.nan)
    used = set()
    for k, names in enumerate(outputs.items()):
        for order in range(orders):
            for name in (*names, *["weight"] * (len(outputs) == 1)):
                for target, heading in (
                    (weights, impulse_column(name, order)),
                    (std, f"std({impulse_column(name, order)})"),
                ):
                    if column := find_name(heading, table.channels):
                        target[:, order, k] = table[column]
                        used.add(column)
    if not used:
        raise SwdaeError(
            f"{path}: no column is named after an output ({listing(outputs)}). The columns are: "
            f"{listing(table.channels)}."
        )
    if unused := [name for name in table.channels if name not in used]:
        warn(f"{path}: these columns are named after no measured output, and are not used: {listing(unused)}.")
    return Impulses(table.time, weights, std)
