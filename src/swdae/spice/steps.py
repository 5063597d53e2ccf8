"""The .step lines. One run is made, with the first value of each."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

from swdae.spice.text.cards import Card
from swdae.spice.text.control import ALTER, ALTERED_PARAMETER

_FIRST = r"[\s=]+(?:list\b[\s(]*)?(\{[^}]*\}|'[^']*'|[-+]?[\d.][^\s,()]*)"
_PARAMETER = re.compile(rf"\bparam\s+(\w+){_FIRST}", re.IGNORECASE)
_OTHER = re.compile(rf"\.step\s+(?:(?:lin|dec|oct)\s+)?(temp|[VI]\S*){_FIRST}", re.IGNORECASE)


def first_steps(cards: Iterable[Card], chosen: Collection[str], notices: list[str]) -> list[Card]:
    """Give the commands that set each stepped value to its first. The user has `chosen` a value for some names."""
    commands = []
    for card in (each for each in cards if each.keyword == ".step"):
        stepped = [(ALTERED_PARAMETER, *pair) for pair in _PARAMETER.findall(card.text)]
        if not stepped and (match := _OTHER.match(card.text)):
            stepped = [(ALTER, *match.groups())]
        if not stepped:
            raise card.error("write .step for a parameter, a source or temp. To step a model, give it a .param.")
        for command, name, first in stepped:
            text = f".temp {first}" if (command, name.lower()) == (ALTER, "temp") else f"{command} {name} {first}"
            commands.append(replace(card, text=text))
            if name.lower() not in chosen:
                notices.append(
                    f"{card.place}: one run is made, with {name} at its first value, {first}. "
                    f"Choose another with --set {name}=VALUE."
                )
    return commands
