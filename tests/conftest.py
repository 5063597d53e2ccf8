import os
import shutil
import signal
import subprocess
import textwrap
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow down small matrices
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import settings

import swdae
from swdae.cli.app import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=int(os.environ.get("EXAMPLES", 40))
)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    """Write a file in a fresh folder, and give its path."""

    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).encode(encoding))
        return path

    return write


@pytest.fixture
def netlist(write):
    """Read a netlist from its lines after the title. Its notices are not errors."""

    def netlist(text, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", swdae.SwdaeWarning)
            return swdae.read_netlist(write("circuit.cir", "title\n" + textwrap.dedent(text).strip("\n")), **options)

    return netlist


@pytest.fixture
def ngspice(tmp_path):
    """Run a netlist in ngspice with tight tolerances, and give its .raw file's path."""
    if not shutil.which("ngspice"):
        if os.environ.get("SWDAE_REQUIRE_NGSPICE"):
            pytest.fail("ngspice is required, but is not installed")
        pytest.skip("ngspice is not installed, so there is no reference to compare with")

    def ngspice(text, ascii=False):
        path, raw = tmp_path / "reference.cir", tmp_path / "reference.raw"
        path.write_text(f"title\n.options method=gear reltol=1e-6\n{textwrap.dedent(text)}\n.end\n")
        environment = os.environ | {"SPICE_ASCIIRAWFILE": str(int(ascii))}
        subprocess.run(["ngspice", "-n", "-b", "-r", raw, path], check=True, capture_output=True, env=environment)
        return raw

    return ngspice


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command line in a fresh folder. Give the exit status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)

    def command(*arguments):
        monkeypatch.setattr("sys.argv", ["swdae", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    yield command
    signal.signal(signal.SIGTERM, handler)
