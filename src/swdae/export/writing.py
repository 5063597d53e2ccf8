"""Fill the templates, and put the files in their folder."""

import csv
import hashlib
import io
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from swdae import __version__
from swdae._errors import SwdaeError
from swdae._text import open_binary
from swdae.captures.units import TIME_NAMES
from swdae.export import spelling
from swdae.export.precision import Precision
from swdae.files.output import as_text, check_targets, staged

_LONGEST_NAME = 24
_TAKEN_NAMES = {"replay", "math", "ctype", "stdio", "stdint", "stdlib", "string", "features"}
"""A header of one of these names would hide a file that the build needs."""
_COMMENT_WIDTH = 114
_SEAL = "/* swdae replaces this file only while it has this digest: "


class Provenance(NamedTuple):
    """What the header says of where the filter came from, and the files that it must not overwrite."""

    model: str = ""
    command: str = ""
    files: Sequence[Path] = ()


def checked_name(name: str) -> str:
    """Give the name of the files, which also starts each name in them."""
    safe = spelling.identifier(str(name))[:_LONGEST_NAME].rstrip("_")
    if not safe[:1].isalpha() or safe.lower() in _TAKEN_NAMES:
        raise SwdaeError(
            f"The name {name!r} cannot serve in C. Start with a letter, and avoid those of C's own headers."
        )
    return safe


def record_of(facts: Mapping[str, str], command: str) -> list[str]:
    """Give the lines of a header that say what was exported. An empty fact is left out."""
    said = [f"{key}: {value}" for key, value in facts.items() if value]
    lines = [line for each in said for line in textwrap.wrap(each, _COMMENT_WIDTH, subsequent_indent="    ")]
    return [*lines, f"Command: {command}"]


def heading_of(signals: Sequence[str]) -> str:
    """Give the first line of the table that a replay prints."""
    heading = io.StringIO()
    csv.writer(heading).writerow(["time", *map(as_text, signals), *(f"std({name})" for name in signals)])
    return heading.getvalue().removesuffix("\r\n")


def write_files(
    templates: Sequence[str],
    context: Mapping[str, Any],
    folder: Path,
    name: str,
    precision: Precision,
    inputs: Iterable[Path],
) -> tuple[Path, ...]:
    """Write a header, its source and `replay.c` from their templates. No file is replaced until all three are ready."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("swdae.export"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=spelling.comment,
        string=spelling.string,
        number=partial(spelling.number, precision=precision),
        initialiser=partial(spelling.initialiser, precision=precision),
    )
    environment.globals.update(name=name, NAME=name.upper(), version=__version__, real=precision.c_type)
    environment.globals.update(f=precision.suffix, largest=precision.largest, digits=precision.digits)
    environment.globals.update(clock_names=(*TIME_NAMES, "t"))
    paths = [folder / file for file in (f"{name}.h", f"{name}.c", "replay.c")]
    texts = [environment.get_template(f"{template}.j2").render(context) for template in templates]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SwdaeError(f"{folder}: this cannot be made a folder: {error.strerror}.") from None
    check_targets(paths, inputs)
    for path in filter(Path.exists, paths):
        _require_ours(path)
    with ExitStack() as drafts:
        for path, text in zip(paths, texts, strict=True):
            drafts.enter_context(staged(path)).write_text(_sealed(text), "ascii")
    return tuple(paths)


def _sealed(text: str) -> str:
    digest = hashlib.sha256(text.encode()).hexdigest()[:16]
    return f"{text}{_SEAL}{digest} */\n"


def _require_ours(path: Path) -> None:
    """Refuse to replace a file that somebody wrote or edited. Other line ends are no edit."""
    with open_binary(path) as file:
        text = file.read().replace(b"\r\n", b"\n").decode("latin-1")
    if text != _sealed(text.rpartition(_SEAL)[0]):
        raise SwdaeError(
            f"{path}: this file was not written by this export, or was edited since, so it is left alone. Move it "
            "away, or choose another folder or --name."
        )
