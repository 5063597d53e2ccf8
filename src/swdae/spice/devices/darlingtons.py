"""Bipolar transistors whose driver lies between base and collector, as in a Darlington or an IGBT's subcircuit."""

from collections.abc import Sequence

from swdae.spice.elements import GROUND
from swdae.spice.groups import Groups
from swdae.spice.text.cards import Card

_TERMINALS = 3


def _nodes(card: Card, count: int) -> list[str]:
    return card.text.lower().replace("(", " ").replace(")", " ").replace(",", " ").split()[1 : count + 1]


def _of(cards: Sequence[Card], letters: str) -> list[Card]:
    return [card for card in cards if card.text[0].upper() in letters]


def driver_of(transistor: Card, cards: Sequence[Card]) -> Card | None:
    """Find the transistor whose closing joins this one's base to its collector, and so keeps it from saturating."""
    collector_and_base = set(_nodes(transistor, 2))
    others = (card for card in _of(cards, "MQ") if card is not transistor)
    return next((card for card in others if set(_nodes(card, _TERMINALS)[::2]) == collector_and_base), None)


def beside_an_igbt(ports: Sequence[str], cards: Sequence[Card]) -> list[Card]:
    """If a subcircuit is an IGBT, list the elements that only shape its edges: all but its resistors and diodes."""
    bipolars = _of(cards, "Q")
    if len(ports) != _TERMINALS or len(bipolars) != 1:
        return []
    channel = driver_of(bipolars[0], cards)
    if channel is None:
        return []
    core = {*_nodes(bipolars[0], _TERMINALS), *_nodes(channel, _TERMINALS)}
    leads = Groups()
    for card in filter(_is_lead, _of(cards, "RLV")):
        leads.join(*_nodes(card, 2))
    reached = {leads.root(node) for node in core}
    if not reached.issuperset(map(leads.root, ports)):
        return []
    kept = [card for card in _of(cards, "RVD") if reached.issuperset(map(leads.root, _nodes(card, 2)))]
    return [card for card in cards if not card.text.startswith(".") and card not in (*kept, channel, *bipolars)]


def leaving_out(cards: Sequence[Card], left_out: Sequence[Card]) -> list[Card]:
    """Drop these elements. A lead's inductance becomes a microhm, as an abrupt switch would put kilovolts across it."""
    kept = [card for card in cards if card not in left_out]
    for card in filter(_is_lead, _of(left_out, "L")):
        kept.append(Card(f"R{card.text.split()[0]} {' '.join(_nodes(card, 2))} 1u", card.file, card.line))
    return kept


def _is_lead(card: Card) -> bool:
    nodes = _nodes(card, 2)
    return len(nodes) == 2 and GROUND not in nodes
