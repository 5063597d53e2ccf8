"""Captures in Parquet files."""

from swdae.captures.binary.containers import read_parquet
from swdae.captures.binary.vectors import from_vectors
from swdae.captures.columns import Columns
from swdae.captures.request import Request


def recognises(head: bytes, suffix: str) -> bool:
    """Whether this is a Parquet file."""
    return head.startswith(b"PAR1") or suffix == ".parquet"


def read(request: Request) -> Columns:
    """Read its columns."""
    return from_vectors(read_parquet(request.path), request)
