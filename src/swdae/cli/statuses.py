"""The command's exit statuses. Only sensors that do not suffice give 1."""

import sys
import traceback
from contextlib import suppress

from swdae._errors import SwdaeError

NOT_DETECTABLE, BAD_INPUT = 1, 2
INTERNAL_ERROR = 70
"""EX_SOFTWARE of sysexits.h."""
INTERRUPTED, BROKEN_PIPE = 130, 141
"""What a shell reports for SIGINT and SIGPIPE."""


def report(error: BaseException) -> int:
    """Tell the user why the command failed, and give the status."""
    if _interrupted(error):
        return INTERRUPTED
    if isinstance(error, BrokenPipeError):
        return BROKEN_PIPE
    if isinstance(error, MemoryError):
        complain("Error: there is not enough memory. Use fewer samples or a smaller model.")
        return BAD_INPUT
    if isinstance(error, SwdaeError | OSError):
        complain(f"Error: {error}")
        return BAD_INPUT
    complain("".join(traceback.format_exception(error)))
    complain("Internal error: this is a fault in swdae. Please report it with the lines above.")
    return INTERNAL_ERROR


def complain(message: str) -> None:
    """Write to standard error, if anyone still reads it."""
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)


def _interrupted(error: BaseException | None) -> bool:
    """Libraries may answer an interrupt with an error of their own."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
