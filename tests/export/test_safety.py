"""An export loses no work, compiles wherever it is written, and replays what `estimate` reads."""

import re
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest
from boards import CASES, WINDING
from support import FLYING

import swdae

pytestmark = [
    pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler"),
    pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning"),
]
STRICT = ["cc", "-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-pedantic"]
BUCK = CASES["buck"]


def export_filter(write, folder, **options):
    return swdae.export_observer(write("a.cir", WINDING), folder, measure="i(L1)", noise=0.01, **options)


def test_only_our_own_unedited_files_are_replaced(write, tmp_path):
    own = write("main.c", "int main(void) { return 0; }\n")
    with pytest.raises(swdae.SwdaeError, match=r"main\.c: this file was not written by this export"):
        export_filter(write, tmp_path, name="main")
    assert own.read_text().startswith("int main") and not (tmp_path / "main.h").exists()
    header, source, _ = export_filter(write, tmp_path).paths
    header.write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))
    export_filter(write, tmp_path, max_step=2e-6)
    source.write_text(source.read_text().replace("#define RUN 8", "#define RUN 9"))
    with pytest.raises(swdae.SwdaeError, match="edited since"):
        export_filter(write, tmp_path)
    assert "#define RUN 9" in source.read_text()


def test_a_read_only_result_is_left_alone(write, tmp_path):
    export_filter(write, tmp_path).paths[0].chmod(0o444)
    with pytest.raises(swdae.SwdaeError, match="read-only"):
        export_filter(write, tmp_path)


@pytest.mark.parametrize("seed", range(3))
def test_an_export_that_is_blind_at_some_duties_compiles(tmp_path, seed):
    random = np.random.default_rng(seed)
    phases = (np.arange(4) + [0, 0.5, random.uniform()][seed]) / 4
    options = {"measure": ["i(L1)", "v(sw)", ["i(L1)", "v(out)"]][seed], "noise": 10 ** random.uniform(-2, -1)}
    swdae.export_observer(FLYING / "five-level-buck.cir", tmp_path, duty="duty", sample=phases.tolist(), **options)
    assert not re.search(r"\b(inf|nan)f?\b|\bint8_t", (tmp_path / "observer.c").read_text())
    subprocess.run([*STRICT, "-c", "observer.c", "replay.c"], cwd=tmp_path, check=True)


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    swdae.export_observer(BUCK.netlist, folder, config=BUCK.config)
    subprocess.run([*STRICT, "observer.c", "replay.c", "-lm", "-o", "replay"], cwd=folder, check=True)

    def replay(table, **form):
        table.write_csv(folder / "log.csv", **form)
        return subprocess.run(["./replay", "log.csv"], cwd=folder, capture_output=True, text=True)

    replay.folder = folder
    return replay


def test_replay_reads_the_clocks_and_units_that_estimate_reads(replay):
    log = pl.read_csv(BUCK.log())[:300].filter(pl.int_range(300) != 100)

    def current(table, **form):
        return pl.read_csv(replay(table, **form).stdout.encode())["i(L1)"].to_numpy()

    expected, micro = current(log), log.with_columns((pl.col("time") * 1e6).round(3))
    in_millivolts = log.with_columns(pl.col("vout") * 1e3).rename({"vout": "vout (mV)"})
    for table in (log.rename({"time": "time [s]"}), log.rename({"time": "t"}), micro.rename({"time": "t_us"})):
        assert current(table) == pytest.approx(expected, abs=1e-4)
    assert current(in_millivolts, separator=";") == pytest.approx(expected, abs=1e-3)
    wrapping = micro.with_columns((pl.col("time") + 65000) % 2**16).rename({"time": "time [us]"})
    assert current(wrapping) == pytest.approx(expected, abs=1e-4)
    assert "name this column time" in replay(log.rename({"time": "uptime"})).stderr


def test_unsafe_arithmetic_does_not_compile(replay):
    command = [*STRICT, "-funsafe-math-optimizations", "-c", "observer.c"]
    assert "#error" in subprocess.run(command, cwd=replay.folder, capture_output=True, text=True).stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"every": 100_000}, "limit of 1000"),
        ({"duty_lag": 10**9}, "limit of 100"),
        ({"scale": {"vuot": 2}}, "unknown column 'vuot'"),
    ],
)
def test_limits_and_slips_are_refused(write, tmp_path, options, cause):
    with pytest.raises(swdae.SwdaeError, match=cause):
        export_filter(write, tmp_path, sample=0.3, duty="duty", **options)
