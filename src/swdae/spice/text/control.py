"""What an ngspice .control block does to the circuit before its first transient."""

import re
from collections.abc import Sequence
from dataclasses import replace

from swdae.spice.text.cards import Card

ALTER, ALTERED_PARAMETER = ".alter?", ".alterparam?"
"""No netlist can have these commands. Each is followed by a name and a value."""

_CHANGES = re.compile(r"alter|option|source |circbyline|set +(temp|tnom|scale)\b", re.IGNORECASE)
_VALUE = r"(?:dc|r|resistance|c|capacitance|l|inductance)"
_ALTER = re.compile(rf"alter\s+(?:@(\w+)\[{_VALUE}\]|(\w+)(?:\s+{_VALUE}\b)?)[\s=]+([-+]?[\d.][\w.+-]*)", re.IGNORECASE)
_ALTER_PARAMETER = re.compile(r"alterparam\s+(\w+)\s*=\s*([^\s$]+)", re.IGNORECASE)
_OPTION = re.compile(r"(?:options?|set)\s+([^$]+)", re.IGNORECASE)
_BRANCHES = ("if", "while", "dowhile", "repeat", "foreach")


def commands_of(lines: Sequence[Card], notices: list[str]) -> list[Card]:
    """Write the block's transients, and the changes before the first, as a netlist's commands."""
    runs = [k for k, card in enumerate(lines) if card.keyword in ("tran", "run")]
    first = runs[0] if runs else len(lines)
    commands: list[Card] = []
    waiting: list[Card] = []
    depth = 0
    for card in lines[:first]:
        depth += (card.keyword in _BRANCHES) - (card.keyword == "end")
        if card.keyword == "reset":  # which reads the circuit anew, with the altered parameters
            commands, waiting = [each for each in commands if each.keyword != ALTER] + waiting, []
        elif _CHANGES.match(card.text):
            command = _command(card, is_certain=not depth)
            (waiting if command.keyword == ALTERED_PARAMETER else commands).append(command)
    for card in lines[first:]:
        if _CHANGES.match(card.text):
            notices.append(f"{card.place}: the first run alone is made, so this later change does not act.")
    transients = [card for card in lines if card.keyword == "tran"]
    return commands + [replace(card, text="." + card.text.replace(" ", "? ", 1)) for card in transients]


def _command(card: Card, is_certain: bool) -> Card:
    if is_certain:
        if match := _ALTER.fullmatch(card.text):
            return replace(card, text=f"{ALTER} {match[1] or match[2]} {match[3]}")
        if match := _ALTER_PARAMETER.fullmatch(card.text):
            return replace(card, text=f"{ALTERED_PARAMETER} {match[1]} {match[2]}")
        if match := _OPTION.fullmatch(card.text):
            return replace(card, text=f".options {match[1]}")
    raise card.error(
        "this command changes the circuit in a way that needs ngspice's own scripts. Write the value into the netlist, "
        "or remove the command and give the value with --set."
    )
