"""What would make an exported filter wrong is said, by the export or by replay."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import FLYING

import swdae
from swdae.examples.paper import example_2

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
PUMP = """A charge pump, whose switches join capacitors within some nanoseconds
Vin p 0 800
Cin p 0 1u
S1 p a g1 0 sw
C1 a 0 1u
S2 a o g2 0 sw
C2 o 0 3u
R1 o 0 100
V1 g1 0 PULSE(0 1 1u 1n 1n 3u 10u)
V2 g2 0 PULSE(0 1 6u 1n 1n 3u 10u)
.model sw SW(Ron=20m Roff=1G Vt=0.5)
.tran 0.7u 1m
"""


@pytest.fixture
def export(command, write):
    def run(*options, sensor="v(o)"):
        levels = ["--noise", f"{sensor}=0.05", "--initial-std", 1000]
        status, _, notices = command("export", write("pump.cir", PUMP), "-o", ".", *levels, *options)
        return status, " ".join(notices.split())

    return run


@pytest.fixture
def replay(tmp_path, write):
    def run(*tables):
        subprocess.run(["cc", "-std=c99", "observer.c", "replay.c", "-lm", "-o", "replay"], cwd=tmp_path, check=True)
        files = [write(f"table{k}.csv", table) for k, table in enumerate(tables)]
        return subprocess.run([tmp_path / "replay", *files], capture_output=True, text=True)

    return run


def test_rounding_that_the_process_noise_does_not_cover(export):
    assert "is stiff" in export("--process-noise", 0.1)[1]
    for remedy in (["--ideal"], ["--precision", "double"], ["--process-noise", 1000]):
        status, notices = export("--process-noise", 0.1, *remedy)
        assert status == 0 and "is stiff" not in notices


def test_a_longest_step_that_the_user_did_not_choose(export):
    assert "steps above 700 ns" in export("--ideal")[1]
    assert "steps above" not in export("--ideal", "--max-step", "1u")[1]


def test_a_measured_input_needs_its_column(export, replay):
    export("--ideal", "--input", "Vin=CH4")
    switching = "time,mode\n0,S1\n"
    assert replay("time,v(o),CH4\n1e-6,0,700\n", switching).stdout.splitlines()[1].split(",")[1] == "700"
    missing = replay("time,v(o),CH3\n1e-6,0,700\n", switching)
    assert missing.returncode == 2 and "no column for the input Vin" in missing.stderr


def test_a_sensor_must_not_depend_on_a_measured_inputs_slope(export):
    status, notices = export("--ideal", "--input", "Vin", sensor="i(Vin)")
    assert status == 2 and "i(Vin) depends on the slope of Vin" in notices


def test_replay_reports_a_misfit_that_has_passed(tmp_path, replay):
    swdae.export_c(swdae.Mode(A=[[-1]], C=[[1]]), swdae.KalmanFilter(1.0, 1e-3), tmp_path, max_step=1.0)
    mode = re.search(r'\.name = "(.*)"', (tmp_path / "observer.c").read_text())[1]
    rows = "".join(f"{k},{50 * (7 <= k <= 14)}\n" for k in range(1, 2000))
    notices = replay("time,y1\n" + rows, f"time,mode\n0,{mode}\n").stderr
    assert "reaches 3.7 at time 14." in notices  # each of the eight lifts the mean square by 99 / 256 of itself


def test_replay_counts_impulses_that_lie_at_no_switch(tmp_path, replay):
    system = example_2()[0]
    swdae.export_c(system, swdae.KalmanFilter(1, 1, 1, 1), tmp_path, max_step=1.0)
    first, second = system.modes
    switching = f"time,mode\n0,{first}\n1,{second}\n2,{first}\n"
    notices = replay("time,y\n3,0\n", switching, "time,weight\n0.5,1\n1,1\n2.5,1\n").stderr
    assert "at no switch: 2\n" in notices


def test_a_small_difference_of_large_states_has_their_rounding(tmp_path, replay):
    system = swdae.SwitchedSystem({"still": swdae.Mode(A=[[0, 0], [0, 0]], C=[[50, -50]])})
    swdae.export_c(system, swdae.KalmanFilter(1.0, 1e-9), tmp_path, max_step=1.0, initial_state=[800.00002, 800])
    row = replay("time,y1\n1,\n", "time,mode\n0,still\n").stdout.splitlines()[1].split(",")
    output, deviation = float(row[3]), float(row[6])
    assert abs(output - 50 * 0.00002) < deviation < 0.1


def test_the_manuals_example_compiles(tmp_path):
    system = swdae.read_netlist(FLYING / "converter.cir").system(["i(L1)"])
    swdae.export_c(system, swdae.KalmanFilter(0.05, 1000.0, 1.0), tmp_path, max_step=1e-6)
    page = (Path(__file__).parents[2] / "docs" / "guides" / "export.md").read_text("utf-8")
    (tmp_path / "example.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    assert subprocess.run(["cc", *strict, "-c", "example.c"], cwd=tmp_path).returncode == 0
