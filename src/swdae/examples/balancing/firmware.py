"""Compile an exported update, and call it from Python."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError

_COMPILERS = ("cc", "gcc", "clang")
_SIZES = """#include "observer.h"
const int filter_bytes = sizeof(observer_filter), state_count = OBSERVER_STATES;
"""


def find_compiler() -> str:
    """Give the path of a C compiler."""
    for name in _COMPILERS:
        if path := shutil.which(name):
            return path
    raise SwdaeError(
        "This demo runs the exported C, so it needs a C compiler. Install gcc or clang, and put it on the PATH."
    )


def build(compiler: str, folder: Path) -> ctypes.CDLL:
    """Make a library of the folder's observer.c, and load it."""
    (folder / "sizes.c").write_text(_SIZES, "ascii")
    command = [compiler, "-std=c99", "-O2", "-shared", "-fPIC", "observer.c", "sizes.c", "-lm", "-o", "observer.so"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SwdaeError(f"{compiler} could not build the exported C:\n{done.stderr.strip()}")
    return ctypes.CDLL(str(folder / "observer.so"))


class Firmware:
    """One filter, started from a guess of zero."""

    def __init__(self, library: ctypes.CDLL) -> None:
        self._library = library
        self._filter = ctypes.create_string_buffer(ctypes.c_int.in_dll(library, "filter_bytes").value)
        self._state_count = ctypes.c_int.in_dll(library, "state_count").value
        self._call("observer_start", np.zeros(self._state_count, np.float32).ctypes)

    def update(self, duties: Array, samples: Array) -> tuple[Array, Array]:
        """Take in one period. Give the states at its last trigger, and their deviations."""
        self._call("observer_update", np.array(duties, np.float32).ctypes, np.array(samples, np.float32).ctypes)
        values, deviations = np.zeros((2, self._state_count), np.float32)
        self._call("observer_states", values.ctypes, deviations.ctypes)
        return values.astype(float), deviations.astype(float)

    def _call(self, name: str, *arguments: object) -> None:
        if status := getattr(self._library, name)(self._filter, *arguments):
            raise SwdaeError(f"{name} returned the status {status}.")
