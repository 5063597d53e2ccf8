"""The .step lines. One run is made, so a parameter that only such a line defines takes its first value."""

import re
from collections.abc import Collection, Iterable

from swdae.spice.expressions.parameters import Parameters
from swdae.spice.text.cards import Card

_STEPPED = re.compile(r"\bparam\s+(\w+)[\s=]+(?:list\b[\s(]*)?(\{[^}]*\}|'[^']*'|[^\s,()]+)", re.IGNORECASE)


def define_stepped(cards: Iterable[Card], parameters: Parameters, chosen: Collection[str]) -> list[str]:
    """Define the stepped parameters, and give the notices. The user has `chosen` a value for some names."""
    notices = []
    for card in (each for each in cards if each.keyword == ".step"):
        stepped = _STEPPED.findall(card.text)
        if not stepped:
            notices.append(f"{card.place}: .step is not applied. Choose one value with --set.")
        for name, first in stepped:
            outcome = "keeps its value from .param"
            if name.lower() not in parameters.declared:
                parameters.define(name.lower(), first, card)
                outcome = f"takes its first value, {first}"
            if name.lower() not in chosen:
                notices.append(
                    f"{card.place}: .step is not applied, and {name} {outcome}. Choose another with --set {name}=VALUE."
                )
    return notices
