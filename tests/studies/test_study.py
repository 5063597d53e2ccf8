import multiprocessing.connection
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import FLYING, dies_on_two, table

import swdae
from swdae.studies.dispatch import on_processes
from swdae.studies.trial import Trial

TIME = np.arange(1, 1001) * 1e-6


def flying(**options):
    settings = {
        "measure": ["i(L1)"],
        "noise": 0.05,
        "tolerance": {"C": 0.05},
        "initial_std": 5.0,
        "runs": 12,
        "seed": 3,
    }
    observer = swdae.KalmanFilter(0.05, 1000.0, 30.0)
    return swdae.study(
        swdae.read_netlist(FLYING / "converter.cir"), None, TIME, observer=observer, **settings | options
    )


@pytest.fixture(scope="module")
def reference():
    with ThreadPoolExecutor(1) as executor:
        return flying(executor=executor)


def test_errors_match_the_closed_form():
    """The mean of 100 samples errs by a tenth of their noise."""
    with ThreadPoolExecutor(1) as executor:
        found = swdae.study(
            swdae.Mode(A=[[0]], C=[[1]]), None, np.arange(100.0), noise=2.0, initial_std=5.0, settle=99, runs=400,
            observer=swdae.KalmanFilter(2.0, 1e4), executor=executor,
        )  # fmt: skip
    assert found.percentile(50)["x1"] == pytest.approx(0.6745 * 0.2, rel=0.15)
    assert found.percentile(95)["x1"] == pytest.approx(1.96 * 0.2, rel=0.15)
    assert found.coverage.mean() > 0.98


def test_tolerances_and_seeds_matter(reference):
    with ThreadPoolExecutor(1) as executor:
        assert (
            flying(executor=executor, tolerance={"C": 0.3}).percentile(50)["v(C1)"]
            > 2 * reference.percentile(50)["v(C1)"]
        )
        assert not np.isin(flying(executor=executor, seed=4).errors, reference.errors).any()


def test_local_processes_give_the_same(reference):
    assert np.array_equal(flying(executor=2).errors, reference.errors)


def test_a_failed_run_is_reported_and_the_rest_kept(reference, monkeypatch):
    run, calls = Trial.run, iter(range(99))
    monkeypatch.setattr(Trial, "run", lambda *arguments: 1 / 0 if next(calls) == 2 else run(*arguments))
    with ThreadPoolExecutor(1) as executor:
        found = flying(executor=executor)
    assert dict(found.failures) == {2: "division by zero"}
    assert np.array_equal(found.errors, np.delete(reference.errors, 2, 0))
    assert "Run 2 failed" in str(found)


def test_a_process_that_dies_loses_only_its_run():
    results = dict(on_processes(2, dies_on_two, 6))
    assert "worker was lost" in results.pop(2)
    assert results == {k: k * k for k in (0, 1, 3, 4, 5)}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


def test_a_dask_cluster_that_loses_a_worker_gives_the_same(cluster, reference):
    with Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        killer = threading.Thread(target=os.kill, args=(victim, 9))
        found = flying(
            executor=client.get_executor(pure=False), progress=lambda done: done == 3 / 12 and killer.start()
        )
        killer.join()
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    assert np.array_equal(found.errors, reference.errors)


def test_the_command(cluster, command, tmp_path):
    options = ("--measure", "i(L1)", "--noise", "50m", "--tolerance", "C=5%", "--stop", "1m", "--runs", "3")
    files = ("-o", "runs.csv", "--plot", "errors.png")
    status, out, _ = command(
        "study", FLYING / "converter.cir", *options, *files, "--scheduler", cluster.scheduler_address
    )
    assert (status, "v(C2)" in out, (tmp_path / "errors.png").exists()) == (0, True, True)
    assert table("runs.csv")[:, 1:3].max() < 3


def test_a_cluster_with_no_workers_says_so(command, monkeypatch):
    monkeypatch.setattr(sys.modules["swdae.cli.commands.study"], "_WORKER_WAIT", 0.1)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, **local) as empty:
        options = ("--measure", "i(L1)", "--noise", "1", "--scheduler", empty.scheduler_address)
        status, _, err = command("study", FLYING / "converter.cir", *options)
    assert (status, "has no workers" in err) == (2, True)


def test_windows_gets_at_most_61_workers(monkeypatch):
    sizes = []
    monkeypatch.setattr("swdae.studies.dispatch.sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("swdae.studies.dispatch._pool", lambda size: sizes.append(size) or ThreadPoolExecutor(1))
    assert len(dict(on_processes(128, abs, 200))) == 200
    assert sizes == [61]


def test_workers_end_with_an_abandoned_study():
    others = set(multiprocessing.active_children())
    ended = on_processes(2, time.sleep, 60)
    next(ended)
    workers, start = set(multiprocessing.active_children()) - others, time.monotonic()
    ended.close()
    assert workers
    for worker in workers:
        assert multiprocessing.connection.wait([worker.sentinel], 2)
    assert time.monotonic() - start < 2
