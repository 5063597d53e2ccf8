"""Spell out the symbols that a console's encoding lacks."""

import codecs
import json
import sys
import unicodedata

_HANDLER = "swdae.spell"
_SYMBOLS = {
    "Ω": "Ohm", "μ": "u", "√": "sqrt ", "∞": "inf", "≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "±": "+/-", "−": "-",
    "–": "-", "—": "-", "×": "x", "·": "*", "°": "deg", "‖": "||", "′": "'", "’": "'", "←": "<-", "→": "->",
    "∩": " and ", "λ": "lambda", "Λ": "Lambda", "━": "-", "╸": "-", "╺": "-",
}  # fmt: skip


def spell(character: str) -> str:
    """Give a character in ASCII. One with no known spelling is escaped, as in JSON."""
    if character.isascii():
        return character
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if unicodedata.combining(character):
        return ""
    plain = unicodedata.normalize("NFKD", character)
    if plain != character:
        raised = unicodedata.decomposition(character).startswith("<super>")
        return "^" * raised + "".join(map(spell, plain))
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower()
    if name.startswith("GREEK CAPITAL LETTER"):
        return name.split()[-1].title()
    return json.dumps(character).strip('"')


def _replace(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(spell, error.object[error.start : error.end])), error.end


def spell_on_console() -> None:
    """Make standard output and standard error spell what they cannot encode."""
    codecs.register_error(_HANDLER, _replace)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)
