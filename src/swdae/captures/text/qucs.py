"""Datasets of Qucs, in which each variable is a block of numbers that names what it depends on."""

import re

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing
from swdae._text import open_text
from swdae.captures.columns import Columns
from swdae.captures.request import Request

_OPENING = re.compile(r"<(indep|dep) (\S+) ([^<>]*)>([^<]*)")
_UNITS = {"Vt": "V", "It": "A"}


def recognises(head: bytes, suffix: str) -> bool:
    """Whether this is such a dataset."""
    return head.removeprefix(b"\xef\xbb\xbf").startswith(b"<Qucs Dataset")


def read(request: Request) -> Columns:
    """Read the variables that depend on time. The steps of a sweep count as runs."""
    with open_text(request.path) as file:
        blocks = _OPENING.findall(file.read())
    texts = {name: text for _, name, _, text in blocks}
    axes = {name: tuple(words.split()) for kind, name, words, _ in blocks if kind == "dep"}
    timed = next((names for names in axes.values() if names[:1] == ("time",) and set(names) <= texts.keys()), None)
    if timed is None:
        raise SwdaeError(f"{request.place}: this Qucs dataset holds no transient analysis. It has: {listing(texts)}.")
    time, *sweeps = (_numbers(name, texts[name], request.place) for name in timed)
    labels = [""]
    for name, values in zip(timed[1:], sweeps, strict=True):
        labels = [f"{label} {name}={value:g}".strip() for value in values for label in labels]
    found = Columns(time, {})
    run = request.take_run(labels)
    for name in axes:
        if axes[name] == timed and "j" not in texts[name]:
            values = _numbers(name, texts[name], request.place)
            if len(values) != len(labels) * len(time):
                raise SwdaeError(f"{request.place}: {name} is damaged or cut short.")
            found.channels[name] = values.reshape(len(labels), len(time))[run]
            found.units[name] = _UNITS.get(name.rpartition(".")[2], "")
    request.leave_out(name for name in texts if name not in timed and name not in found.channels)
    return found


def _numbers(name: str, text: str, place: str) -> Array:
    words = text.split()
    try:
        float(words[0])
        return np.array(words, dtype=float)
    except (ValueError, IndexError):
        raise SwdaeError(f"{place}: {name} does not hold real numbers.") from None
