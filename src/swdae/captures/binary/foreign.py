"""Formats that are not read, each with a way to one that is."""

from dataclasses import dataclass

from swdae._errors import SwdaeError
from swdae._text import open_binary
from swdae.captures.columns import Columns
from swdae.captures.request import Request

_SIGNATURE_BYTES = 4096


@dataclass(frozen=True)
class _Format:
    name: str
    remedy: str
    signatures: tuple[bytes, ...] = ()
    suffixes: tuple[str, ...] = ()


_FROM_THE_SOURCE = "Save the samples as CSV from the instrument or program that made it"
_FORMATS = (
    _Format(
        "an NI TDMS file", "Export it as CSV from LabVIEW, DIAdem or the Python package npTDMS", (b"TDSm", b"TDSh")
    ),
    _Format("an ASAM MDF file", "Export it as CSV with the Python package asammdf", (b"MDF     ", b"UnFinMF ")),
    _Format("an HDF5 file", "Save its vectors as CSV, or as .npz with h5py and NumPy", (b"\x89HDF",)),
    _Format("a PicoScope file", "Open it in PicoScope, and save it as CSV", suffixes=(".psdata",)),
    _Format("a Saleae file", "Export its raw data as CSV from Logic", (b"<SALEAE>",), (".sal", ".logicdata")),
    _Format("a sigrok session", "Export it as CSV from PulseView", suffixes=(".sr",)),
    _Format(
        "a value change dump", "Import it in PulseView, and export it as CSV", (b"$date", b"$version", b"$timescale")
    ),
    _Format("a Yokogawa binary file", "Open it in Xviewer, and save it as CSV", suffixes=(".wdf", ".wvf")),
    _Format("a Dewesoft file", "Export it as CSV from DewesoftX", suffixes=(".dxd", ".dxz", ".d7d")),
    _Format("a PSIM binary file", "Open it in Simview, and save it as text", suffixes=(".smv",)),
    _Format("a WAV or other RIFF file", _FROM_THE_SOURCE, (b"RIFF",)),
    _Format("a picture or a document", _FROM_THE_SOURCE, (b"\x89PNG", b"\xff\xd8\xff", b"%PDF-"), (".bmp", ".tif")),
    _Format("an archive", "Unpack it, or save a workbook as CSV", (b"PK\3\4", b"\x1f\x8b", b"7z\xbc\xaf")),
)


def _format_of(head: bytes, suffix: str) -> _Format | None:
    is_binary = b"\0" in head  # text may have any name
    for candidate in _FORMATS:
        if head.startswith(candidate.signatures) or (is_binary and suffix in candidate.suffixes):
            return candidate
    return None


def recognises(head: bytes, suffix: str) -> bool:
    """Whether this is one of those formats."""
    return _format_of(head, suffix) is not None


def read(request: Request) -> Columns:
    """Refuse the file, and say how to export it."""
    with open_binary(request.path) as file:
        found = _format_of(file.read(_SIGNATURE_BYTES), request.suffix)
    assert found is not None
    raise SwdaeError(f"{request.place}: this is {found.name}, which swdae does not read. {found.remedy}.")
