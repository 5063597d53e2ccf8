"""The table of formats."""

from swdae._errors import listing, warn
from swdae._text import open_binary
from swdae.captures.binary import foreign, matfile, npz, parquet, rawfile, scopes, workbooks
from swdae.captures.columns import Columns
from swdae.captures.request import Request
from swdae.captures.text import ccs, delimited, qucs

# Each module has `recognises(head, suffix)` and `read(request)`. The first that recognises a file reads it.
FORMATS = (
    rawfile,
    parquet,
    matfile,
    npz,
    workbooks,
    foreign,
    scopes,
    qucs,
    ccs,
    delimited,
)

_HEAD_BYTES = 4096  # enough for every format's signature


def read_columns(request: Request) -> Columns:
    """Read a file in whichever format it has."""
    with open_binary(request.path) as file:
        head = file.read(_HEAD_BYTES)
    reader = next(module for module in FORMATS if module.recognises(head, request.suffix))
    columns = reader.read(request)
    if request.left_out:
        warn(f"{request.place}: these are not read as channels, and are left out: {listing(request.left_out)}.")
    return columns
