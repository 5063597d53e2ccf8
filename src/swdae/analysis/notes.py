"""Notes that every route to a verdict shares."""

from swdae._arrays import Array
from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.analysis.coordinates import Coordinates
from swdae.analysis.directions import ROUGHLY, name_directions
from swdae.analysis.visibility import PATIENCE


def weakness_note(coordinates: Coordinates, left: Array, rate: float, period: float) -> str:
    """Say why real sensors leave the directions `left` unknown, when what is hidden decays at `rate`."""
    if rate * period * PATIENCE >= 1:
        why = f"is seen too weakly: real sensors would not find it in {PATIENCE} periods"
    elif rate > 0:
        constant = format_quantity(1 / rate, "s")
        why = f"is hidden and decays too slowly, with a time constant of {constant} or {1 / rate / period:.2g} periods"
    else:
        why = "is hidden and decays too slowly for its rate to be computed"
    return f"{listing(name_directions(left, coordinates, ROUGHLY))} {why}. Treat it as not detectable."
