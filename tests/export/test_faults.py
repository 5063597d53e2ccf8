"""What the exported filter makes of faulty sensors, and of a compiler that breaks its arithmetic."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest

import swdae

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
LEVEL, NOISE, ALARM = 5.0, 0.01, 2.0
ROOM = 4096
"""More bytes than the filter's struct has."""


def export(folder, **options):
    """Two sensors on a value that settles at LEVEL."""
    mode = swdae.Mode(A=[[-0.1]], B=[[0.1]], C=[[1.0], [1.0]])
    system = swdae.SwitchedSystem({"only": mode}, input_values={"u1": LEVEL})
    swdae.export_c(system, swdae.KalmanFilter(NOISE, 10.0, 1e-3, **options), folder, max_step=1.0)
    subprocess.run(["cc", "-shared", "-fPIC", "observer.c", "-lm", "-o", "filter.so"], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return export(tmp_path_factory.mktemp("plain"))


@pytest.fixture
def samples():
    return np.random.default_rng(0).normal(LEVEL, NOISE, (2000, 2))


def follow(folder, samples):
    """Give the misfit and the estimate after each row of samples. Every call must succeed."""
    library = ctypes.CDLL(str(folder / "filter.so"))
    library.observer_misfit.restype = ctypes.c_float
    memory, state, found = ctypes.create_string_buffer(ROOM), ctypes.c_float(), []
    assert library.observer_start(memory, 0, None) == 0
    for row in samples:
        assert library.observer_advance(memory, ctypes.c_float(1.0)) == 0
        assert library.observer_sample(memory, (ctypes.c_float * 2)(*row)) == 0
        assert library.observer_states(memory, ctypes.byref(state), None) == 0
        found.append((library.observer_misfit(memory), state.value))
    return np.transpose(found)


@pytest.mark.parametrize("reading", [np.nan, 0.0])
@pytest.mark.parametrize("dead", [[0], [0, 1]])
def test_a_dead_sensor_shows_soon_and_keeps_showing(plain, samples, reading, dead):
    samples[1000:, dead] = reading
    misfit, _ = follow(plain, samples)
    assert misfit[:1000].max() < ALARM < misfit[1008:].min()


def test_a_stuck_sensor_shows_though_its_values_are_dropped(tmp_path, samples):
    samples[1000:, 0] = 0
    misfit, state = follow(export(tmp_path, gate=3.0), samples)
    assert misfit[:1000].max() < ALARM < misfit[1013:].min()
    assert np.abs(state[1000:] - LEVEL).max() < NOISE


def test_sensors_that_never_worked_show(plain):
    misfit, _ = follow(plain, np.full((20, 2), np.nan))
    assert misfit[8:].min() > ALARM


def test_a_sensor_that_comes_back_is_trusted_at_once(plain, samples):
    samples[500:1000, 0] = np.nan
    misfit, _ = follow(plain, samples)
    assert misfit[1000:].max() < ALARM < misfit[999]


@pytest.mark.parametrize("every", [2, 50, 5000])
def test_a_sensor_may_be_seldom_sampled(plain, samples, every):
    samples[np.arange(len(samples)) % every > 0, 0] = np.nan
    samples[::2, 1] = np.nan
    misfit, _ = follow(plain, samples)
    assert misfit.max() < ALARM


@pytest.mark.parametrize("error", [50 * NOISE, 1000 * NOISE, 1e6])
def test_one_wild_sample_raises_no_alarm(plain, samples, error):
    samples[1000, 0] += error
    misfit, state = follow(plain, samples)
    assert misfit.max() < ALARM
    assert np.abs(state[1030:] - LEVEL).max() < NOISE


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only", "-Ofast"])
def test_fast_math_does_not_compile(plain, flag):
    done = subprocess.run(["cc", flag, "-fsyntax-only", "observer.c"], cwd=plain, capture_output=True, text=True)
    assert done.returncode
    assert "without -ffast-math" in done.stderr


@pytest.mark.parametrize("file", ["observer.c", "replay.c"])
def test_every_branch_and_loop_has_braces(plain, file):
    code = re.sub(r" */\*.*?\*/", "", (plain / file).read_text(), flags=re.DOTALL)
    heads = re.findall(r"^ *(?:\} )?(?:if|else|for|while|FOR|DOWN)\b.*", code, re.MULTILINE)
    assert heads
    assert [head for head in heads if not head.endswith("{") and not head.lstrip().startswith("} while")] == []
