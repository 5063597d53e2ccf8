"""Names in braces in the user's timings, like the duty in ``PWM(10u {duty})``."""

import re
from collections.abc import Mapping
from typing import Any

from swdae._errors import SwdaeError

_BRACES = re.compile(r"\{[^{}]*\}")
_NAME = re.compile(r"(?<![\w.])[^\W\d][\w.]*+(?!\s*\()")
"""A word that is neither a number's suffix nor a function."""
_CONSTANTS = {"pi"}


def names_in_braces(timings: Any) -> list[str]:
    """Give the names that these timings need values for. Only a mapping can hold timings."""
    if not isinstance(timings, Mapping):
        return []
    expressions = [each for timing in timings.values() if isinstance(timing, str) for each in _BRACES.findall(timing)]
    names = [name for expression in expressions for name in _NAME.findall(expression)]
    return [name for name in dict.fromkeys(names) if name.lower() not in _CONSTANTS]


def filled(timings: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """Put the values in place of their names, in any letter case. Other names stay."""
    numbers = {name.lower(): f"({float(value)!r})" for name, value in values.items()}

    def with_numbers(braces: re.Match[str]) -> str:
        return _NAME.sub(lambda name: numbers.get(name[0].lower(), name[0]), braces[0])

    texts = {switch: timing for switch, timing in timings.items() if isinstance(timing, str)}
    return {**timings, **{switch: _BRACES.sub(with_numbers, text) for switch, text in texts.items()}}


def completed(timings: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """Fill in every name, or say which has no value."""
    done = filled(timings, values)
    for switch, timing in done.items():
        require_values(switch, timing)
    return done


def require_values(switch: str, timing: object) -> None:
    """Refuse a timing in which a name is left."""
    if names := names_in_braces({switch: timing}):
        raise SwdaeError(
            f"The timing of {switch} uses {names[0]}, which has no value. Give it one with --set {names[0]}=VALUE, or "
            "values= in Python, or a .param line."
        )
