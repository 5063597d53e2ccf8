"""Open text files in whatever encoding they were saved."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from swdae._errors import SwdaeError, warn

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS = (b"PK", b"\xd0\xcf")
_BYTES_PER_HIGH_ZERO = 3
"""Latin text in UTF-16 has a zero in every second byte. One in three leaves room for other letters."""
_BYTES_PER_LOW_ZERO = 50
"""The other byte of each pair is hardly ever zero, as it often is in binary data."""


@contextmanager
def open_binary(path: PathLike) -> Iterator[BinaryIO]:
    """Open a regular file, turning the system's errors into ours."""
    try:
        if not Path(path).exists():
            raise SwdaeError(f"{path}: no such file.")
        if not Path(path).is_file():
            raise SwdaeError(f"{path}: this is not a regular file.")
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise SwdaeError(f"{path}: cannot be read: {error.strerror or error}.") from None


def _encoding(head: bytes, path: PathLike) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    many_on_one_side = max(even, odd) > len(head) // _BYTES_PER_HIGH_ZERO
    few_on_the_other = min(even, odd) <= len(head) // _BYTES_PER_LOW_ZERO
    if many_on_one_side and few_on_the_other:
        return "utf-16-le" if odd > even else "utf-16-be"
    if 0 in head.rstrip(b"\0"):
        message = f"{path}: this is not a text file."
        if head.startswith(_WORKBOOK_MARKS):
            message += " Save a workbook as CSV."
        raise SwdaeError(message)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        if re.search(rb"[\x80-\xff]{3}", head):
            warn(f"{path} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8.")
        return "cp1252"
    return "utf-8"


@contextmanager
def open_text(path: PathLike, sniff: int = 2**20) -> Iterator[TextIO]:
    """Open UTF-8, UTF-16, UTF-32 or Windows-1252 text, with any kind of line end."""
    with open_binary(path) as file:
        encoding = _encoding(file.read(sniff), path)
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            yield text


def read_text(path: PathLike, most_bytes: int) -> str:
    """Read a whole file of limited size."""
    with open_text(path, most_bytes) as file:
        if os.fstat(file.fileno()).st_size > most_bytes:
            raise SwdaeError(f"{path}: the file is larger than the limit of {most_bytes // 2**20} MB.")
        return file.read().rstrip("\0\x1a").replace("\ufeff", "")
