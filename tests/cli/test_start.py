"""A command loads only what it needs, and explains each wait for the compiler."""

import os
import subprocess
import sys

from support import FLYING

UNNEEDED = {"matplotlib", "rich", "scipy.io", "scipy.ndimage", "scipy.optimize", "scipy.signal", "scipy.special"}
UNNEEDED |= {"scipy.sparse", "swdae.captures.formats", "swdae.observers"}
SIMULATE = """
import gc, sys
from swdae.cli import app, loading

loading.begin()
try:
    app.main()
finally:
    print(gc.isenabled(), *sys.modules)
"""
KERNELS = """
import sys
from swdae.cli import console

with console.compiling_announced():
    from swdae.flow.compiling.compiled import kernel, routine

    @routine
    def halved(value):
        return value / 2

    @kernel
    def quarter_of(value):
        return halved(halved(value))

    @kernel
    def doubled(value):
        return 2 * value

    assert quarter_of(6.0) == 1.5
    print("numba.np.linalg" in sys.modules)
    if sys.argv[1:]:
        assert doubled(7) == 14
"""
ALLOCATING = """
import numba, numpy as np
from swdae.flow.compiling.cache import use_quick_cache

@numba.njit(cache=True)
def ones(count):
    return np.ones(count)

use_quick_cache(ones)
print(ones(3).sum(), len(ones.stats.cache_hits))
"""


def python(*arguments, **environment):
    ended = subprocess.run([sys.executable, *arguments], env=os.environ | environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended


def test_a_simulation_loads_only_what_it_needs(tmp_path):
    ended = python("-c", SIMULATE, "simulate", FLYING / "converter.cir", "-o", tmp_path / "run.csv")
    collecting, *modules = ended.stdout.split()
    assert collecting == "True"
    assert not UNNEEDED.intersection(modules)


def test_each_kernel_that_compiles_is_announced(tmp_path):
    script, cache = tmp_path / "kernels.py", str(tmp_path / "cache")
    script.write_text(KERNELS)
    first = python(script, NUMBA_CACHE_DIR=cache).stderr.splitlines()
    assert first[0].startswith("Compiling the numerical kernels")
    assert first[1:] == ["Still compiling (part 2)."]

    again = python(script, NUMBA_CACHE_DIR=cache)
    assert not again.stderr
    assert again.stdout == "False\n", "loading a kernel prepared the compiler"

    assert python(script, "more", NUMBA_CACHE_DIR=cache).stderr.splitlines() == first[:1]


def test_cached_code_that_needs_the_allocator_still_loads(tmp_path):
    script = tmp_path / "allocating.py"
    script.write_text(ALLOCATING)
    printed = [python(script, NUMBA_CACHE_DIR=str(tmp_path / "cache")).stdout for _ in range(2)]
    assert printed == ["3.0 0\n", "3.0 1\n"]
