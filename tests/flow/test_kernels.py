"""Kernels answer interrupts, and survive changes inside Numba."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import swdae
from swdae.flow.arithmetic import lanes, vector_lanes
from swdae.flow.compiling import compiled
from swdae.observers.kalman.filter_kernel import filter_samples
from swdae.observers.live_sample import _entry_point

BROKEN_NUMBA = """
import sys
import numba.core.cgutils, numpy as np
sys.modules["swdae.flow.compiling.pipeline"] = None
real = numba.core.cgutils
numba.core.cgutils = object()
from swdae.flow.compiling import compiled
from swdae.flow.arithmetic import dense
from swdae.flow.arithmetic import lanes
numba.core.cgutils = real
assert "plain" in lanes.load.__module__
assert "pipeline_class" not in compiled._KERNEL

@numba.njit
def product(out, left, right):
    dense.apply(out, left, right, 12, 12)
    return dense.dot(out, left, 12)

left, right, out = np.arange(12.0), np.arange(144.0).reshape(12, 12), np.zeros(12)
assert product(out, left, right) == left @ right @ left
"""


def delay_of_interrupt(work):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer, start = threading.Timer(0.3, _thread.interrupt_main), time.monotonic()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            work()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    return time.monotonic() - start - 0.3


def test_an_interrupt_between_two_samples(netlist):
    circuit = netlist("V1 i 0 SIN(0 0.5 1Meg)\nD1 i o d\n.model d d(ron=1 vfwd=.7)\nR1 o 0 1k\nC1 o 0 1n")
    circuit.simulate([0, 1e-6])
    assert delay_of_interrupt(lambda: circuit.simulate([0, 9.0])) < 2


@pytest.mark.parametrize("kind", [swdae.KalmanFilter, swdae.KalmanSmoother])
def test_an_interrupt_with_many_states(kind):
    mode = swdae.Mode(A=-np.diag(np.arange(1.0, 101)), C=np.ones(100))

    def run(samples):
        return swdae.estimate(mode, None, np.arange(samples) / 8, np.zeros(samples), observer=kind(1.0, 1.0, 1.0))

    run(200)
    assert delay_of_interrupt(lambda: run(100_000)) < 2


def test_a_run_that_yields_is_exact():
    rates, times = np.arange(1.0, 101), np.linspace(0, 1, 400) ** 2
    run = swdae.simulate(swdae.Mode(A=-np.diag(rates)), None, times, initial_state=np.ones(100))
    np.testing.assert_allclose(run.states, np.exp(-np.outer(times, rates)), atol=1e-12)


def test_without_numbas_private_interfaces(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    ended = subprocess.run([sys.executable, "-c", BROKEN_NUMBA], env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_a_live_sample_without_the_compiled_entry_point(monkeypatch):
    def public_only(*arguments):
        return filter_samples(*arguments)

    monkeypatch.setattr("swdae.observers.live_sample.filter_samples", public_only)
    assert _entry_point(public_only, ()) is public_only
    live = swdae.LiveEstimator(swdae.Mode(A=[[0]], C=[[1]]), swdae.KalmanFilter(1.0, 1.0))
    means = [live.step(float(k), 6.0).state[0] for k in range(3)]
    assert means == pytest.approx([3, 4, 4.5])


def test_the_fast_way_works_with_this_numba():
    """A fallback would hide a fault in it."""
    assert "pipeline_class" in compiled._KERNEL
    assert lanes.load is vector_lanes.load
