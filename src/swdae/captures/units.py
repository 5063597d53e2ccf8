"""Units in column headings."""

import re
from dataclasses import dataclass

from swdae._quantities import PREFIXES

WORD, LETTER = 2, 1  # how surely a name means time
MEGA, MILLI = 6, -3
FRACTION = "1"  # the unit of cells like 10%, once they are divided by 100

_BASES = {
    "s": "s sec secs second seconds sekunde sekunden",
    "V": "v volt volts",
    "A": "a amp amps ampere amperes",
    "W": "w watt watts",
    "Ω": "ω ohm ohms",
    "Hz": "hz",
    "%": "%",
    "": "value values sequence u div °c db dbv dbm",
}
_BASE = {word: base for base, words in _BASES.items() for word in words.split()}
_WORDS = {"pico": -12, "nano": -9, "micro": -6, "milli": -3, "kilo": 3}
_SHOUTED = {"U": -6, "Μ": -6, "N": -9, "P": -12}
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_BRACKETED = re.compile(r"(.*?)(\s*)(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_PROPER = re.compile(r"[pnuµμmk]?(?:[VAWs]|Ω|Ohm|Hz)|[A-Za-z]{4,}|%|°C|dB\w?")
_TRAILING = re.compile(r"(.+?)(?:\s*/\s*|\s+in\s+|\s*,\s*)(\S+)", re.IGNORECASE)
TIME_NAMES = ("time", "zeit", "temps", "tiempo", "tempo", "tijd", "tid", "czas", "aika", "timestamp", "seconds")
_TIME = re.compile(rf"{'|'.join(TIME_NAMES)}|second|time tags?|elapsed time|relative time|tout")
_CLOCK_WORD = re.compile(rf"{_TIME.pattern}|t|today|uptime|elapsed|since|boot|start|stamp|clock|sys|system|run|in")
_TICKS = {"millis": "ms", "micros": "us", "nanos": "ns"}


@dataclass(frozen=True)
class Unit:
    """`base` times ten to the `power`. An unknown unit has the base None."""

    base: str | None
    power: int = 0
    text: str = ""


def read_unit(text: str) -> Unit:
    """Read a unit such as ``mV``, ``(µs)`` or ``Second``. There are no megaseconds: ``MS`` is milli."""
    word = text.strip().strip("()[]").strip()
    if word.lower() in _BASE:
        return Unit(_BASE[word.lower()], 0, word)
    for prefix, power in (*_WORDS.items(), *PREFIXES.items(), *_SHOUTED.items()):
        head, base = word[: len(prefix)], _BASE.get(word[len(prefix) :].lower())
        if len(prefix) > 1:
            head = head.lower()
        if head == prefix and base and base != "%":
            if power == MEGA and base == "s":
                power = MILLI
            return Unit(base, power, word)
    return Unit(None, 0, word)


def split_heading(heading: str) -> tuple[str, Unit | None]:
    """Split ``Zeit [µs]``, ``Time / s`` or ``CH1(V)`` into name and unit, but leave ``v(a)`` and ``std(A)`` whole."""
    heading = heading.translate(_WIDE_BRACKETS)
    heading = re.sub(r"^'(?=[-=+@])", "", " ".join(heading.split()))
    if heading.lower().startswith("in ") and read_unit(heading[3:]).base == "s":
        return "time", read_unit(heading[3:])  # Rohde & Schwarz leave out the name
    if match := re.fullmatch(r"(?i)X\((CH\d+)\)", heading):
        return match[1], None  # Rigol's older scopes write a channel so
    if match := _BRACKETED.fullmatch(heading):
        name, space, square, curved = match.groups()
        unit = read_unit(square or curved or "")
        is_signal = square is None and _names_a_signal(name, space, unit)
        if name and unit.base is not None and not is_signal:
            return name, unit
        if time_rank(name):
            is_remark = unit.base is None and " " in unit.text
            if is_remark:
                return name, None
            return name, unit
    match = _TRAILING.fullmatch(heading) or re.fullmatch(r"(time|t|zeit)[_ ](\S*s)", heading, re.IGNORECASE)
    if match and (unit := read_unit(match[2])).base:
        return match[1], unit
    return heading, None


def _names_a_signal(name: str, space: str, unit: Unit) -> bool:
    """Whether round brackets hold a node or a device that only looks like a unit, as in ``v(a)`` or ``Id(Ma)``."""
    proper, heading = bool(_PROPER.fullmatch(unit.text)), name + unit.text
    if name.lower() in ("v", "i", "std", "offset") and not space:
        return not (unit.power and proper)
    return bool(re.fullmatch(r"[VvIi][a-z]{0,3}", name)) and not (proper or heading.isupper() or heading.islower())


def unit_in_name(name: str) -> Unit | None:
    """Give the unit of time that is one of a name's words, as in ``host_ms`` or ``TimeUS``."""
    return next(filter(None, map(_unit_of_time, _words(name))), None)


def clock_unit(name: str) -> Unit | None:
    """Give that unit if the other words mean a clock, as in ``ms_today`` but not ``dead_time_ns``."""
    if all(_unit_of_time(word) or _CLOCK_WORD.fullmatch(word) for word in _words(name)):
        return unit_in_name(name)
    return None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _unit_of_time(word: str) -> Unit | None:
    unit = read_unit(_TICKS.get(word, word))
    if unit.base != "s" or not unit.power or unit.power > 0:
        return None
    return unit


def time_rank(name: str) -> int:
    """How surely a name means time: WORD, LETTER, or 0 for neither."""
    plain = name.lower().lstrip("#% ")
    if _TIME.fullmatch(plain):
        return WORD
    if plain in ("t", "x", "x-axis", "x_value"):
        return LETTER
    return 0
