"""What LTspice adds to a circuit without being told."""

from collections.abc import Iterable
from fractions import Fraction

from swdae.spice.text.cards import Card
from swdae.spice.text.dialect import LTSPICE, Dialect

INDUCTOR_RESISTANCE = Fraction(1, 1000)
"""LTspice's help gives this to an inductor that has no Rser, and that no K line names."""
INDUCTOR_NOTICE = (
    "As in LTspice, an inductor with no Rser and no K has 1 mΩ in series. Write Rser=0 for none. "
    "The damping that LTspice may put across an inductor with no Rpar is left out."
)


def defaults_apply(dialect: Dialect, title: str, cards: Iterable[Card]) -> bool:
    """Whether LTspice made the file, or the user asked for its reading.

    A lesser sign, like Rser on one part, is common in netlists that were written by hand and never met LTspice.
    """
    if dialect.name != LTSPICE:
        return False
    named_by_user = not dialect.sign
    exported = any(card.keyword == ".backanno" for card in cards)
    return named_by_user or exported or title.lower().endswith(".asc")
