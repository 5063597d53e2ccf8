"""Where to look for the files and models that a netlist names but does not hold."""

import os
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from swdae._errors import SwdaeError

VARIABLE = "SWDAE_LIBRARY_PATH"
STANDARD_FILES = tuple(f"{owner}.{kind}" for owner in ("user", "standard") for kind in ("dio", "mos", "bjt"))
"""The models that LTspice finds without being told. The user's own come before the stock ones."""
_WITHIN = ("", "cmp", "sub", "lib", "lib/cmp", "lib/sub")
"""The folders below a given one that are searched too, as LTspice lays them out."""
_IN_A_PROFILE = ("AppData/Local/LTspice", "Documents/LTspiceXVII", "My Documents/LTspiceXVII", "Documents/LTspice")
_ON_A_DRIVE = ("Program Files/ADI/LTspice", "Program Files/LTC/LTspiceXVII", "Program Files (x86)/LTC/LTspiceIV")
_ON_MACOS = "Library/Application Support/LTspice"


@dataclass(frozen=True)
class Libraries:
    """The folders to search, in order, and whether a generic part may stand in for a model that none of them has."""

    folders: tuple[Path, ...] = ()
    generic: bool = False

    @classmethod
    def of(cls, given: Any = None, generic: bool = False) -> "Libraries":
        """Take the user's folders, then those of the environment variable, then LTspice's."""
        listed = [Path(each) for each in os.environ.get(VARIABLE, "").split(os.pathsep) if each]
        roots = [*_given_folders(given), *listed, *_ltspice_folders()]
        folders = [root / within for root in roots for within in _WITHIN]
        return cls(tuple(filter(os.path.isdir, folders)), bool(generic))

    def locate(self, name: str, beside: Path) -> Path | None:
        """Find a file in the folder of the one that names it, or else in the libraries."""
        found = (in_folder(name, folder) for folder in (beside, *self.folders))
        return next(filter(None, found), None)


def _given_folders(given: Any) -> list[Path]:
    if given is None:
        return []
    if isinstance(given, str | os.PathLike):
        given = [given]
    try:
        folders = [Path(each) for each in given]
    except TypeError:
        raise SwdaeError(f"libraries must be a folder or a list of folders, not {given!r}.") from None
    for folder in folders:
        if not os.path.isdir(folder):
            raise SwdaeError(f"--library {folder}: this is no folder. Give the folder that holds the library files.")
    return folders


def _ltspice_folders() -> list[Path]:
    """List where LTspice keeps its libraries on Windows, on macOS and under Wine."""
    home = Path(os.path.expanduser("~"))
    wine = Path(os.environ.get("WINEPREFIX") or home / ".wine") / "drive_c"
    profiles = [home, *sorted(wine.glob("users/*"))]
    drives = [wine]
    if system_drive := os.environ.get("SYSTEMDRIVE"):
        drives.append(Path(system_drive + os.sep))
    return [
        *(profile / folder for profile in profiles for folder in _IN_A_PROFILE),
        home / _ON_MACOS,
        *(drive / folder for drive in drives for folder in _ON_A_DRIVE),
    ]


def in_folder(name: str, folder: Path) -> Path | None:
    """Find a file as written, or by its last part in any letter case, since the path may be another machine's."""
    try:
        if (path := folder / name.replace("\\", "/")).exists():
            return path
        wanted = PureWindowsPath(name).name.lower()
        return next((path for path in sorted(folder.iterdir()) if path.name.lower() == wanted), None)
    except (OSError, ValueError):
        return None
