"""Exit statuses, interrupts, limits and consoles."""

import io
import json
import os
import queue
import signal
import subprocess
import sys
import time

import pytest
import typer
from support import CASES, FLYING

from swdae.cli import console
from swdae.cli.spelling import spell_on_console

CHECK = ("check", FLYING / "converter.cir", "--measure", "i(L1)")
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
STUCK = """
import sys
from pathlib import Path
from swdae.cli import app, supervisor
from swdae.files.output import staged

def stuck():
    with staged(Path("out.csv")) as draft:
        draft.write_text("half")
        print("ready", flush=True)
        {}

app.main = stuck
supervisor.main()
"""


@pytest.mark.parametrize(
    ("failure", "status"),
    [
        (IndexError(), 70),
        (EOFError(), 70),
        (SystemExit(1), 70),
        (typer.Abort(), 130),
        (typer.BadParameter(""), 2),
    ],
)
def test_no_failure_reads_as_not_detectable(command, monkeypatch, failure, status):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr("swdae.jobs.user_model.UserModel.read", fail)
    found, _, err = command(*CHECK)
    assert (found, "Internal error" in err) == (status, status == 70)


@posix
@pytest.mark.parametrize("option", ["--help", "--version"])
def test_a_broken_pipe(option):
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([sys.executable, "-m", "swdae", option], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")


@pytest.mark.skipif(sys.platform != "linux", reason="the child must inherit the patch")
@pytest.mark.parametrize(
    ("work", "sent", "status"),
    [
        ("sum(range(10**12))", signal.SIGINT, 130),
        ("sum(range(10**12))", signal.SIGHUP, 130),
        ("import signal; signal.raise_signal(signal.SIGKILL)", None, 70),
        ("import os; os._exit(1)", None, 70),
    ],
)
def test_a_stuck_or_killed_command_leaves_no_draft(tmp_path, work, sent, status):
    """`sum` keeps the interpreter's lock and looks at no signal, like a long call into a library."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with subprocess.Popen(
        [sys.executable, "-c", STUCK.format(work)],
        cwd=tmp_path,
        env=environment,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: [signal.signal(number, signal.SIG_DFL) for number in (signal.SIGINT, signal.SIGHUP)],
    ) as process:
        process.stdout.readline()
        if sent:
            time.sleep(0.1)
            process.send_signal(sent)
        assert process.wait(2) == status
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("simulate", CASES / "netlists" / "endless-sine.cir"), "V1 makes 1e+09 cycles"),
        (("simulate", "gate.cir"), "sine makes 1e+06 cycles"),
        (("simulate", "wide.toml", "--stop", "1", "--step", "10n"), "1e+08 samples of 20 states"),
        (("study", *CHECK[1:], "--noise", "1", "--runs", "1000000000"), "1000000000 runs"),
    ],
)
def test_a_refusal_names_its_cause(command, write, arguments, cause):
    write("wide.toml", f"[modes.a]\nA = {[[0] * 20] * 20}")
    write(
        "gate.cir",
        "t\nV1 a 0 1\nVg g 0 SIN(0 1 1Meg 0 1m)\nS1 a b g 0 s\n.model s sw(vt=0.5)\nR1 b c 1\nC1 c 0 1\n.tran 1m 1",
    )
    status, _, err = command(*arguments, "-o", "out.csv")
    assert status == 2
    assert cause in err


def test_symbols_are_spelled_on_a_narrow_console(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    spell_on_console()
    print("5 kΩ, α ≤ 1, µs, μs, V/√s, Φ(t₀⁻)", end="|")
    print(json.dumps("电", ensure_ascii=False), end="")
    text, quoted = stream.buffer.getvalue().decode("cp1252").split("|")
    assert text == "5 kOhm, alpha <= 1, µs, us, V/sqrt s, Phi(t0^-)"
    assert json.loads(quoted) == "电"


def test_a_long_step_is_not_silent(monkeypatch):
    said = queue.Queue()
    monkeypatch.setattr(console, "say", said.put)
    monkeypatch.setattr(console, "_FIRST_WAIT", 0.05)
    monkeypatch.setattr(console, "_SILENCE", 0.01)
    with console.progress("Reducing"):
        assert [said.get(timeout=30) for _ in range(2)] == ["Reducing..."] * 2
