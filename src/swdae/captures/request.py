"""What every reader of captures is given."""

import importlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from swdae._errors import SwdaeError, listing
from swdae._text import PathLike


@dataclass
class Request:
    """A file and the user's options. It records which of them were used, so that none is ignored in silence."""

    path: PathLike
    interval: float | None
    run: int | None
    progress: Callable[[float], None]
    used_interval: bool = False
    used_run: bool = False
    left_out: list[str] = field(default_factory=list)
    """The file's columns and variables that were not used."""

    @property
    def place(self) -> str:
        """The file, as messages name it."""
        return str(self.path)

    @property
    def suffix(self) -> str:
        """The file's ending, in lower case."""
        return Path(self.path).suffix.lower()

    def leave_out(self, names: Iterable[str]) -> None:
        """Have these named in a notice, once the file has been read."""
        self.left_out += [name for name in names if name not in self.left_out]

    def take_interval(self, cause: str) -> float:
        """Give the user's interval, or ask for it. `cause` says why the file has no times."""
        if self.interval is None:
            raise SwdaeError(
                f"{self.place}: {cause}. Give the time between samples with --interval T, or interval= in Python."
            )
        self.used_interval = True
        return self.interval

    def take_run(self, labels: Sequence[str], kind: str = "runs") -> int:
        """Give the position in `labels` of the run that the user chose, or ask for one."""
        if len(labels) == 1:
            return 0
        if self.run is None or self.run > len(labels):
            runs = listing(f"{number} ({label})" for number, label in enumerate(labels, 1))
            raise SwdaeError(
                f"{self.place}: this file holds {len(labels)} {kind}: {runs}. "
                "Choose one with --run N, or run= in Python."
            )
        self.used_run = True
        return self.run - 1


def optional_library(name: str, path: PathLike, kind: str) -> ModuleType:
    """Import a library of the extra `formats`."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise SwdaeError(f"{path}: reading {kind} needs the extra 'formats': pip install 'swdae[formats]'") from None
