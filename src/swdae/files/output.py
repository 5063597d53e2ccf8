"""Write results whole or not at all, and never over an input."""

import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from swdae import _drafts
from swdae._errors import SwdaeError
from swdae.options.config import config_in_use


def check_targets(targets: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse at the outset a result that cannot be written, or that would replace an input or another result."""
    taken = [path for path in (*inputs, config_in_use()) if path]
    for target in filter(None, targets):
        try:
            if target.exists() and not target.is_file():
                raise SwdaeError(f"{target}: this is not a regular file, so a result cannot replace it.")
            if target.exists() and not target.stat().st_mode & stat.S_IWUSR:
                raise SwdaeError(f"{target}: this file is read-only, so it is left alone. Choose another name.")
            if not target.resolve().parent.is_dir():
                raise SwdaeError(f"{target}: the folder {target.parent} does not exist.")
            for path in taken:
                if path.resolve() == target.resolve() or (path.exists() and target.exists() and path.samefile(target)):
                    raise SwdaeError(
                        f"{target}: a result must not overwrite an input or another result. Choose another name."
                    )
        except OSError as error:
            raise SwdaeError(f"{target}: cannot be written: {error.strerror}.") from None
        taken.append(target)


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Give a path in a folder of its own beside `target`. It replaces `target` if the block succeeds."""
    final, folder = target.resolve(), None
    try:
        folder = final.with_name(f".swdae-{secrets.token_hex(8)}")
        for listener in _drafts.listeners:
            listener(folder)
        # On Windows a file inherits its folder's permissions and keeps them, so that folder must not be private.
        folder.mkdir(0o777 if sys.platform == "win32" else 0o700)
        draft = folder / f"draft{target.suffix}"
        yield draft
        with open(draft, "r+b") as file:
            os.fsync(file.fileno())
        if final.exists():
            shutil.copymode(final, draft)
        draft.replace(final)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise SwdaeError(
            f"{target}: cannot be written: {getattr(error, 'strerror', None) or str(error).splitlines()[0]}."
        ) from None
    finally:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return re.sub(r"^(?=\s*[-=+@])", "'", name)


def write_table(draft: Path, parts: Iterable[Mapping[str, np.ndarray]]) -> None:
    """Write consecutive parts of a table to a `staged` path: as Parquet if its name ends so, and else as CSV."""
    frames = (pl.DataFrame(dict(part)) for part in parts)
    if draft.suffix.lower() in (".parquet", ".pq"):
        pieces: list[Path] = []
        for frame in frames:
            pieces.append(draft.with_name(f"part{len(pieces)}"))
            frame.write_parquet(pieces[-1], compression="uncompressed", statistics=False)
        pl.scan_parquet(pieces, glob=False, low_memory=True).sink_parquet(draft, compression="snappy")
        return
    with open(draft, "wb") as file:
        for frame in frames:
            frame.columns = [as_text(name) for name in frame.columns]
            frame.write_csv(file, include_header=not file.tell())
