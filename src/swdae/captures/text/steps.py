"""The runs of a .step in LTspice's text export, each of which follows a line of its own."""

import re
from typing import TextIO

from swdae.captures.request import Request

_MARKER = re.compile(r"(?im)^\"?Step Information:(.*)$")


def has_steps(head: str) -> bool:
    """Whether a file that starts so holds the runs of a .step."""
    return bool(_MARKER.search(head))


def without_markers(text: str) -> str:
    """Blank the lines that start the runs."""
    return _MARKER.sub("", text)


class OneRun:
    """Blanks the lines of every run but the chosen one, so that lines keep their numbers."""

    def __init__(self, file: TextIO, request: Request) -> None:
        position = file.tell()
        file.seek(0)
        markers = filter(None, map(_MARKER.match, iter(file.readline, "")))
        labels = [marker[1].partition("(")[0].strip() for marker in markers]
        file.seek(position)
        self._chosen = request.take_run(labels)
        self._run = -1

    def keep(self, block: str) -> str:
        """Filter the next block."""
        kept = []
        for position, text in enumerate(_MARKER.split(block)[::2]):
            self._run += position > 0
            if self._run == self._chosen:
                kept.append(text)
            else:
                kept.append("\n" * text.count("\n"))
        return "".join(kept)
