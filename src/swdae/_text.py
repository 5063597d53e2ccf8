"""Open text files in whatever encoding they were saved."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

import charset_normalizer

from swdae._errors import SwdaeError

PathLike = str | os.PathLike[str]

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be", "cp1252"]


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
    """Valid UTF-8 is hardly ever meant as anything else, however short the text. No text holds a zero."""
    matches = charset_normalizer.from_bytes(head, cp_isolation=_ENCODINGS, threshold=1.0)
    texts = [each for each in matches if "\0" not in str(each).rstrip("\0")]
    if not texts:
        raise SwdaeError(f"{path}: this is not a text file. Save a workbook as CSV, and any text as UTF-8.")
    return max(texts, key=lambda each: each.encoding == "utf_8").encoding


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
