"""Captures in NumPy files."""

from swdae.captures.binary.containers import read_npz
from swdae.captures.binary.vectors import from_vectors
from swdae.captures.columns import Columns
from swdae.captures.request import Request


def recognises(head: bytes, suffix: str) -> bool:
    """Whether this is a NumPy file."""
    return suffix in (".npz", ".npy")


def read(request: Request) -> Columns:
    """Read its arrays."""
    return from_vectors(read_npz(request.path), request)
