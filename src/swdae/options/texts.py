"""From the text of an option to the value that a Python call takes."""

from pathlib import Path
from typing import Any

from swdae._errors import SwdaeError
from swdae._quantities import parse_quantity

Many = list[str] | None
"""The texts of an option that may be repeated."""


def whole(text: str, name: str) -> int:
    """Read an option's count."""
    try:
        return int(text)
    except ValueError:
        raise SwdaeError(f"{name}: {text!r} is not a whole number.") from None


def quantity(text: str | None, name: str, positive: bool = False) -> float | None:
    """Read an option's number, which may be a percentage or a fraction like 1/850."""
    if text is None:
        return None
    if text.endswith("%"):
        value = parse_quantity(text[:-1], name) / 100
    elif "/" in text:
        above, below = (parse_quantity(part, name) for part in text.split("/", 1))
        if not below:
            raise SwdaeError(f"{name}: {text} divides by zero.")
        value = above / below
    else:
        value = parse_quantity(text, name)
    if positive and value <= 0:
        raise SwdaeError(f"{name} must be positive, not {text}.")
    return value


def pair(text: str) -> tuple[str, str]:
    """Split NAME=VALUE at its first equals sign. Without one, the value is empty."""
    name, _, value = text.partition("=")
    return name.strip(), value.strip()


def pairs(texts: Many) -> dict[str, str]:
    """Read NAME=VALUE options. A name alone is its own value."""
    return {name: value or name for name, value in map(pair, texts or ())}


def numbers(texts: Many, name: str) -> dict[str, Any] | None:
    """Read NAME=NUMBER options. A number alone goes under "*", and serves for every name not given."""
    if not texts:
        return None
    parts = [text.rpartition("=") for text in texts]
    return {key.strip() or "*": quantity(value, name) for key, _, value in parts}


def given_values(texts: Many) -> list[Any]:
    """Read --set options, each of which is NAME=VALUE or a file."""
    entries: list[Any] = []
    for text in texts or ():
        name, equals, value = text.rpartition("=")
        if equals and not Path(text).is_file():
            entries.append({name.strip(): quantity(value.strip(), f"--set {name}")})
        else:
            entries.append(Path(text))
    return entries
