"""How a netlist was read, so that it can be read anew with another value of a .param."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from swdae._errors import SwdaeError
from swdae.circuits.values import read_with_values
from swdae.spice.elements import Netlist
from swdae.spice.read_options import ReadOptions


@dataclass(frozen=True, eq=False)
class Reading:
    """The arguments of one reading, with absolute paths, and a digest of each file that it opened."""

    path: Path
    values: Mapping[str, Any]
    options: ReadOptions
    digests: Mapping[Path, bytes]

    @classmethod
    def of(cls, netlist: Netlist, values: Mapping[str, Any], options: ReadOptions) -> "Reading":
        """Record how `netlist` has just been read."""
        files = [file.absolute() for file in netlist.files]
        libraries = replace(options.libraries, folders=tuple(each.absolute() for each in options.libraries.folders))
        return cls(
            files[0], dict(values), replace(options, libraries=libraries), {file: _digest(file) for file in files}
        )

    def with_values(self, values: Mapping[str, Any]) -> "Reading":
        """Add values, which win over the earlier ones in any letter case."""
        replaced = {name.lower() for name in values}
        kept = {name: value for name, value in self.values.items() if str(name).lower() not in replaced}
        return replace(self, values={**kept, **values})

    def netlist(self) -> Netlist:
        """Read the files again. The names were checked when they were given, and some may serve only the gates."""
        return read_with_values(self.path, self.values, self.options, list(self.values))

    def require_unchanged(self) -> None:
        """Refuse files that no longer hold the circuit that was read."""
        for file, digest in self.digests.items():
            if not digest or _digest(file) != digest:
                raise SwdaeError(
                    f"{file} has changed or gone since the circuit was read, and a sweep reads it anew for each value. "
                    "Read the netlist again."
                )


def _digest(file: Path) -> bytes:
    """Empty for what cannot be read a second time, such as a pipe."""
    try:
        if file.is_file():
            return hashlib.sha256(file.read_bytes()).digest()
    except OSError:
        pass
    return b""
