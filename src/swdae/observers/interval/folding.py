"""Keep a long window's memory bounded, by folding its rows into triangular factors with the same least squares."""

import numpy as np

from swdae._arrays import Array
from swdae.flow.records import Table, new_table
from swdae.observers.interval.layout import Pool, RowTag
from swdae.pencil.subspaces import compressed


def fold(pool: Pool, n: int, before: float) -> None:
    """Replace each segment's samples up to the time `before` by at most n rows for each output."""
    pool.segments[pool.counts.segments].first_row = pool.counts.rows
    rows, tags = pool.rows[:, :n].copy(), pool.tags.copy()
    top = 0
    for k in range(pool.counts.segments):
        segment = pool.segments[k]
        first, first_sample, stop = segment.first_row, segment.first_sample, pool.segments[k + 1].first_row
        impulses, samples = np.arange(first, first_sample), np.arange(first_sample, stop)
        is_old = tags["time"][samples] <= before
        old, recent = samples[is_old], samples[~is_old]
        parts = [(rows[impulses], tags[impulses])]
        for channel in range(len(pool.sensed)):
            own = old[tags["channel"][old] == channel]
            parts.append(_folded(rows[own], tags["mismatch"][own], channel))
        parts.append((rows[recent], tags[recent]))

        segment.first_row, segment.first_sample = top, top + len(impulses)
        for part_rows, part_tags in parts:
            place = slice(top, top + len(part_rows))
            pool.rows[place, :n], pool.tags[place] = part_rows, part_tags
            top = place.stop
        segment.folded += (stop - first) - (top - segment.first_row)
    pool.counts.rows = top


def _folded(rows: Array, mismatch: Array, channel: int) -> tuple[Array, Table]:
    n = rows.shape[1]
    factor = compressed(np.column_stack([rows, mismatch]))[:n]  # a further row would hold only the residual
    tags = new_table(RowTag, len(factor))
    tags["time"], tags["channel"], tags["mismatch"] = -np.inf, channel, factor[:, n]
    return factor[:, :n], tags
