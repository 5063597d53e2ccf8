"""A mode that brings the names of its signals along."""

from collections.abc import Hashable, Mapping
from typing import Any

from swdae._arrays import freeze_fields
from swdae._errors import listing, warn
from swdae.model.modes.mode import Mode

Names = Mapping[str, tuple[str, ...]]
"""Names under "states", "inputs" and "outputs". A kind that has none is left out."""


class NamedMode(Mode):
    """A mode from a tool that names its signals."""

    names: Names

    def __init__(self, matrices: Mapping[str, Any], names: Names) -> None:
        super().__init__(**matrices)
        freeze_fields(self, names=dict(names))

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedMode, ({letter: getattr(self, letter) for letter in "EABCD"}, self.names)


def shared_names(modes: Mapping[Hashable, Mode], kind: str) -> tuple[str, ...] | None:
    """Give the names of this kind that the modes bring, if they agree."""
    found = {mode.names[kind] for mode in modes.values() if isinstance(mode, NamedMode) and kind in mode.names}
    if len(found) > 1:
        first, second, *_ = sorted(found)
        warn(
            f"The modes name their {kind} differently: {listing(first)} in one, and {listing(second)} in another. "
            f"They are matched by position and numbered. Check their order, and give {kind}=."
        )
        return None
    return next(iter(found), None)
