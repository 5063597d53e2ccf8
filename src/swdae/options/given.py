"""The forms in which Python calls take the options that name things."""

from collections.abc import Iterable, Mapping, Sequence
from typing import SupportsFloat

from swdae._text import PathLike

Names = str | Iterable[str]
"""One name, or several."""
Pairs = Mapping[str, str | int] | Names
"""The column of each name, or names that are their columns' names too."""
Quantity = SupportsFloat | str
"""A number, or a text like ``"100u"``."""
NumbersByName = SupportsFloat | Mapping[str, SupportsFloat]
"""One number for all, or a mapping in which ``"*"`` stands for the rest."""
Unknowns = Mapping[str, str | Sequence[float] | None] | Names
"""Names, each perhaps with how far it moves in what time: ``"Iload=3/1m"``, or ``{"Iload": (3, 1e-3)}``."""
Paths = PathLike | Iterable[PathLike]
"""One path, or several."""
Orders = int | str | Iterable[int | str]
"""Whole numbers, or a text like ``"3,5,7"``."""
Ranges = Mapping[str, str | tuple[Quantity, Quantity]] | Names
"""The ends of each range, like ``{"duty": (0.1, 0.9)}`` or ``"duty=0.1:0.9"``."""
