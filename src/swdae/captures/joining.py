"""Name the channels of several files that are read together."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from swdae._errors import SwdaeError
from swdae._text import PathLike
from swdae.captures.columns import Columns

_WORD = re.compile(r"[^\W\d_]+\d*|\d+|.")


def name_by_file(parts: Sequence[Columns], paths: Sequence[PathLike]) -> None:
    """Rename the channels whose name is in several files. Each also answers to a short name."""
    counts = Counter(name for part in parts for name in part.channels)
    aliased = Counter(alias for part in parts for alias in part.aliases)
    stems = [Path(path).stem for path in paths]
    taken = set()
    for path, stem, short, part in zip(paths, stems, _differences(stems), parts, strict=True):
        names = {}
        for old in part.channels:
            name = old
            if counts[old] > 1:
                ending = "" if len(part.channels) == 1 else f".{old}"
                name = stem + ending
                part.aliases[short + ending] = name
            if name in taken:
                raise SwdaeError(f"{path}: the channel {name} comes twice. Give the files different names.")
            taken.add(name)
            names[name] = old
        renamed = {old: name for name, old in names.items()}
        part.aliases = {alias: renamed.get(old, old) for alias, old in part.aliases.items() if aliased[alias] <= 1}
        part.channels = {name: part.channels[old] for name, old in names.items()}
        part.units = {name: part.units.get(old, "") for name, old in names.items()}


def _differences(stems: list[str]) -> list[str]:
    """Drop the words that all names start or end with, if that leaves them distinct."""
    words = [_WORD.findall(stem) for stem in stems]
    start = _shared(words)
    end = _shared([each[::-1] for each in words])
    short = ["".join(each[start : len(each) - end]).strip(" -_.") for each in words]
    if all(short) and len(set(map(str.casefold, short))) == len(short):
        return short
    return stems


def _shared(words: list[list[str]]) -> int:
    """Count the words with which all lists start."""
    return len(list(takewhile(lambda alike: len(set(alike)) == 1, zip(*words, strict=False))))
