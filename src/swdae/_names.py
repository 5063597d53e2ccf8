"""Match names as people type them."""

import re
from collections.abc import Iterable

from swdae._errors import SwdaeError, at_place, listing, unknown


def _plain(name: object) -> str:
    return "".join(str(name).split()).casefold()


def find_name(name: object, known: Iterable[str], place: str = "") -> str | None:
    """Give the known name that equals `name`, or else the one that differs only in letter case and spaces."""
    names = list(known)
    if name in names:
        return str(name)
    alike = [each for each in names if _plain(each) == _plain(name)]
    if len(alike) > 1:
        message = f"{name!r} could mean any of {listing(alike)}. Write it in the same letter case."
        raise SwdaeError(at_place(place, message))
    return next(iter(alike), None)


def match_name(name: object, known: Iterable[str], kind: str, place: str = "") -> str:
    """Like `find_name`, but a name that matches nothing is an error."""
    names = list(known)
    found = find_name(name, names, place)
    if found is None:
        raise unknown(kind, name, names, place)
    return found


def split_mean(name: str) -> tuple[str, bool]:
    """Give the signal in ``mean(SIGNAL)`` or in a plain name, and say whether it was the former."""
    if match := re.fullmatch(r"mean\s*\((.+)\)", name.strip(), re.IGNORECASE):
        return match[1], True
    return name, False


def mean_name(signal: str) -> str:
    """Name a signal's mean over the last whole period."""
    return f"mean({signal})"
