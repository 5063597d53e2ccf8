"""How kernels are compiled."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from swdae import _compiling


def _source_digest() -> str:
    # Numba checks only a kernel's own file against its cache, not the files of the functions that it calls.
    here = Path(__file__).parents[1]
    observers = here.parent / "observers"
    records = [*observers.rglob("layout.py"), observers / "readings.py"]
    files = sorted(
        [
            *here.rglob("*.py"),
            *here.parent.rglob("*_kernel.py"),
            *records,
            here.parent / "model" / "times.py",
            here.parent / "model" / "laws" / "formulas.py",
        ]
    )
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


_DIGEST = _source_digest()
_PUBLIC = {"error_model": "numpy", "nogil": True}


def _announce_compiling() -> None:
    """Tell the listeners whenever a kernel is not found in the cache. If Numba's events have changed, do without."""
    with suppress(ImportError, AttributeError, TypeError, ValueError):
        from numba.core import event

        class Announcer(event.Listener):
            def on_start(self, started: Any) -> None:
                function = getattr(started.data.get("dispatcher"), "py_func", None)
                if function is not None and function.__qualname__.endswith(_DIGEST):
                    for listener in _compiling.listeners:
                        listener(function.__name__)

            def on_end(self, _: Any) -> None:
                pass

        event.register("numba:compile", Announcer())


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    function.__qualname__ += f"_{_DIGEST}"
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
    if options is not _PUBLIC:
        from swdae.flow.compiling.cache import use_quick_cache

        use_quick_cache(dispatcher)
    return dispatcher


def _options() -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Give the options of kernels, routines and inlined functions. Private ones are used only if a trial works."""
    try:
        from swdae.flow.compiling.pipeline import CompactCompiler

        outer = {**_PUBLIC, "_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": CompactCompiler}
        inner = {**outer, "no_cpython_wrapper": True}
        inline = {**inner, "forceinline": True}
        globals()["_doubled"] = numba.njit(**inline)(_doubled)  # a closure would defeat the cache
        _cached(_trial, outer)(1.0)
    except Exception:  # a change inside Numba can show as an error of any kind
        return _PUBLIC, _PUBLIC, _PUBLIC
    return outer, inner, inline


def _doubled(value: float) -> float:
    return 2 * value


def _trial(value: float) -> float:
    return _doubled(value)


_announce_compiling()
_KERNEL, _ROUTINE, _INLINED = _options()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk if any place is writable. It must not allocate."""
    return _cached(function, _KERNEL)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(**_ROUTINE)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function into each kernel that calls it."""
    return numba.njit(**_INLINED)(function)


def spliced(function: Callable[..., Any]) -> Any:
    """Paste a function into its one caller before compiling. Naming a step of a loop this way costs no second pass."""
    return numba.njit(inline="always", **_INLINED)(function)
