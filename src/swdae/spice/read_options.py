"""What the user says about how to read a netlist."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from swdae.spice.libraries import Libraries


@dataclass(frozen=True)
class ReadOptions:
    """`omit` names parts and included files to leave out. With `sharp_edges`, a firmware's timer makes the pulses."""

    dialect: str | None = None
    libraries: Libraries = field(default_factory=Libraries)
    omit: tuple[str, ...] = ()
    sharp_edges: bool = False

    @classmethod
    def of(
        cls, dialect: str | None = None, libraries: Any = None, generic: bool = False, omit: Iterable[str] | None = None
    ) -> "ReadOptions":
        """Take the keywords of `read_netlist`."""
        names = [omit] if isinstance(omit, str) else omit or ()
        return cls(dialect, Libraries.of(libraries, generic), tuple(map(str, names)))
