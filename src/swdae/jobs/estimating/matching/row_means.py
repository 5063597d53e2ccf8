"""Replace the rows of an estimate by the means of blocks of them, part by part."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae.observers.result import Estimate

_BY_ROW = ("time", "states", "outputs", "std", "output_std", "innovations", "innovation_std", "means", "mean_std")


def rows_of(part: Estimate) -> dict[str, Array]:
    """Give those of an estimate's fields that have a row for each sample."""
    return {name: values for name in _BY_ROW if (values := getattr(part, name, None)) is not None}


def means_of(array: Array, size: int) -> Array:
    """Give the mean of each `size` rows, leaving out NaN. A shorter rest at the end is dropped."""
    if size == 1:
        return array
    total, count = _sums(array, size)
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)


def averaged_parts(parts: Iterable[Estimate], size: int) -> Iterator[Estimate]:
    """Give one row for each `size` rows, wherever the parts are cut. A shorter rest at the end is dropped.

    A mean's deviation is the mean of the deviations. That is exact if the rows err together, and else too large.
    The last part keeps what the last of `parts` says about the whole run.
    """
    if size == 1:
        yield from parts
        return
    ready: Estimate | None = None
    waiting: dict[str, Array] = {}
    for part in parts:
        rows = {name: np.concatenate([waiting.get(name, new[:0]), new]) for name, new in rows_of(part).items()}
        used = len(rows["time"]) // size * size
        waiting = {name: values[used:] for name, values in rows.items()}
        if used:
            if ready is not None:
                yield ready
            ready = _with_rows(part, _means(rows, size))
        elif ready is not None:
            ready = _with_rows(part, rows_of(ready))
    if ready is not None:
        yield ready


def _with_rows(part: Estimate, rows: dict[str, Array]) -> Estimate:
    return replace(part, **rows)  # type: ignore[arg-type]


def _means(rows: dict[str, Array], size: int) -> dict[str, Array]:
    means = {name: means_of(values, size) for name, values in rows.items()}
    if "innovation_std" in rows:  # unlike the errors, innovations are independent
        variance, count = _sums(rows["innovation_std"] ** 2, size)
        means["innovation_std"] = np.sqrt(variance) / np.where(count > 0, count, np.nan)
    return means


def _sums(array: Array, size: int) -> tuple[Array, Array]:
    """Give each block's sum, and its count of numbers."""
    count = len(array) // size
    blocks = array[: count * size].reshape(count, size, *array.shape[1:])
    known = ~np.isnan(blocks)
    return blocks.sum(axis=1, where=known, dtype=float), known.sum(axis=1)
