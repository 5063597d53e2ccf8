"""Dates and times of day, as seconds from the first."""

import re

import numpy as np
import polars as pl

from swdae._arrays import Array
from swdae._errors import SwdaeError

_STAMP = (
    r"(?i)^(?:(?P<date>\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4})(?:T|\s+))?"
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d):(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+))?"
    r"\s*(?P<half>[AP]M)?\s*(?:Z|UTC|(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?$"
)
_DAY = 86_400


def is_stamp(cell: str) -> bool:
    """Whether a cell is a time of day, with or without a date."""
    return bool(re.match(_STAMP, cell))


class StampClock:
    """Converts a column of stamps, a block at a time. Whole seconds are kept apart, so no nanosecond is lost."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._origin: tuple[float, float] | None = None
        self._dates: set[str | None] = set()

    def seconds(self, text: pl.Series) -> Array:
        """Give the time since the first stamp, or NaN for a cell that is none."""
        parts = text.str.extract_groups(_STAMP).struct.unnest()
        whole = self._days(parts) * _DAY + _second_of_day(parts)
        fraction = ("0." + parts["fraction"].fill_null("0")).cast(pl.Float64, strict=False).to_numpy()
        if not len(text):
            return whole
        self._origin = self._origin or (whole[0], fraction[0])
        return (whole - self._origin[0]) + (fraction - self._origin[1])

    def _days(self, parts: pl.DataFrame) -> Array:
        """Only a date that starts with its year shows which is the month. Any other must stay the same."""
        dates = parts["date"].str.replace_all("[/.]", "-")
        year_first = dates.str.contains(r"^\d{4}-\d").fill_null(False)
        stamped = parts["hour"].is_not_null()
        if year_first.any():
            self._dates.add(None)  # one entry stands for all such dates
        self._dates |= set(parts["date"].fill_null("").filter(stamped & ~year_first).unique())
        if len(self._dates) > 1:
            raise SwdaeError(
                f"{self._place}: the date changes, and its day cannot be told from its month. Write it as 2024-01-31."
            )
        days = dates.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int32).cast(pl.Float64).to_numpy()
        return np.where(year_first.to_numpy(), days, 0.0)


def _second_of_day(parts: pl.DataFrame) -> Array:
    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Float64, strict=False)

    half = pl.col("half").str.to_uppercase()
    hour = pl.when(half.is_null()).then(number("hour")).otherwise(number("hour") % 12 + 12 * (half == "PM"))
    zone = 60 * number("zone_hour").fill_null(0) + number("zone_minute").fill_null(0)
    ahead = pl.when(pl.col("sign") == "-").then(-zone).otherwise(zone)
    minutes = 60 * hour + number("minute") - ahead
    return parts.select(60 * minutes + number("second")).to_series().to_numpy()
