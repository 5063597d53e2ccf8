import os
import subprocess
import sys

SCRIPT = """
from swdae.flow.compiling.compiled import kernel

@kernel
def tripled(value):
    return 3 * value

print(tripled(2.0), sum(tripled.stats.cache_hits.values()))
"""


def test_a_kernel_whose_cache_was_cut_short_is_compiled_and_cached_again(tmp_path):
    script = tmp_path / "tripled.py"
    script.write_text(SCRIPT)

    def printed():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True).stdout

    assert printed() == "6.0 0\n"
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert [printed(), printed()] == ["6.0 0\n", "6.0 1\n"]
