"""A disk cache that loads kernels without preparing the compiler. It leans on Numba's private classes."""

from pickle import UnpicklingError
from typing import Any

from numba.core.caching import FunctionCache

_LATE_SYMBOLS = (b"NRT_", b"_numba_hashsecret", b".numba.unresolved")
"""What machine code can link to only once the compiler is prepared: the allocator, hashing and recursion."""


class QuickCache(FunctionCache):
    """Numba imports all that it can compile before it loads anything, which takes as long as a small simulation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            stored = self._cache_file.load(self._index_key(sig, target_context.codegen()))
            if stored is not None and _stands_alone(stored):
                return self._impl.rebuild(target_context, stored)
        except OSError:
            pass  # Numba knows which of these to ignore
        except (UnpicklingError, EOFError):  # a file that a full disk or a power cut left short
            self.flush()
            return None
        return super().load_overload(sig, target_context)


def _stands_alone(stored: Any) -> bool:
    _name, _kind, (machine_code, _bitcode) = stored[0]
    return not any(symbol in machine_code for symbol in _LATE_SYMBOLS)


def use_quick_cache(dispatcher: Any) -> None:
    """Replace the cache of a function that was declared with ``cache=True``."""
    dispatcher._cache = QuickCache(dispatcher.py_func)  # noqa: SLF001
