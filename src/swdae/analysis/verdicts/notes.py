"""Notes that every route to a verdict shares."""

from swdae._arrays import Array
from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.analysis.verdicts.verdict import brief_listing
from swdae.analysis.visibility import PATIENCE
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.directions import ROUGHLY, name_directions

_LONGEST_LISTING = 1000
"""In characters: about ten lines of a terminal."""
UNCONFIRMED = "it rests on double precision, as the system is too large to confirm it in more"
"""A reason for doubt."""


def weak_directions(coordinates: Coordinates, left: Array) -> str:
    """Name the directions `left` as the subject of a sentence, or count them if that would fill a screen."""
    names = name_directions(left, coordinates, ROUGHLY)
    if len(names) == 1 or len(listing(names)) <= _LONGEST_LISTING:
        return brief_listing(names)
    return f"Each of {len(names)} directions, such as {brief_listing([min(names, key=len)])},"


def weakness_note(coordinates: Coordinates, left: Array, rate: float, period: float) -> str:
    """Say why real sensors leave the directions `left` unknown, when what is hidden decays at `rate`."""
    if rate * period * PATIENCE >= 1:
        why = f"is seen too weakly: real sensors would not find it in {PATIENCE} periods"
    elif rate > 0:
        constant = format_quantity(1 / rate, "s")
        why = f"is hidden and decays too slowly, with a time constant of {constant} or {1 / rate / period:.2g} periods"
    else:
        why = "is hidden and decays too slowly for its rate to be computed"
    return f"{weak_directions(coordinates, left)} {why}. Treat it as not detectable."


def unknown_at_end_note(names: str) -> str:
    """Say that a finite schedule leaves the named directions unknown."""
    return f"{names} is seen too weakly, or decays too slowly, to be known by the end."


def coverage_note(end: float) -> str:
    """Say how far the verdict on a finite schedule reaches."""
    return f"The verdict covers the schedule up to {format_quantity(end, 's', 6)}, and nothing after it."


def moving_note(phases: list[float]) -> str:
    """Say where the triggers that the firmware places were taken to be."""
    places = listing(f"{phase:.6g}" for phase in phases)
    return f"The moving triggers were taken to lie where they show the most, within segments: at phases {places}."
