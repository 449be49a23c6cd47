"""The same results from one core, from several processes, and from a real Dask cluster on loopback."""

import os
import socket
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fleets import PLAN, QUICK, files_in, fleet
from helpers import simulated

import cbmfit
from cbmfit.core.progress import listener
from cbmfit.parallel import cluster as clusters
from cbmfit.parallel.cluster import LOST, use_cluster
from cbmfit.parallel.tasks import map_in_processes, map_tasks
from cbmfit.parallel.threads import core_count, in_threads

distributed = pytest.importorskip("distributed")


def dying_on_3():
    """A lambda is pickled whole, so its process need not import this file."""
    return lambda n: os._exit(1) if n == 3 else n * n


def local_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    )


def each_kind_of_task():
    noisy = simulated("wiener", {"drift": 1, "diffusion": 0.5, "noise_sd": 0.3}, units=6, readings=14)
    pairs = pd.DataFrame(
        np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 80), columns=[*"ab"]
    )
    Path("rig").mkdir()
    for k in range(1, 6):
        np.savetxt(f"rig/{k}.txt", k * np.sin(np.arange(200)))
    Path("rig/6.txt").write_text("broken")
    return [
        partial(cbmfit.compare, noisy, noise="none", log=False, onset=False),
        partial(cbmfit.fit, "copula", pairs, increments=False, family="gumbel", replicates=100),
        partial(cbmfit.backtest, noisy, kind="wiener", noise="none", failure_level=10, at=[0.5]),
        partial(cbmfit.features, "rig"),
    ]


def test_a_cluster_gives_the_same_results_and_outlives_a_worker(tmp_path, monkeypatch):
    """The workers start before the change of folder, so the relative paths here mean nothing to them."""
    with local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        monkeypatch.chdir(tmp_path)
        address, killed = cluster.scheduler_address, []
        fleet([f"site{k}" for k in range(7)]).to_csv("fleet.csv", index=False)
        run = partial(cbmfit.analyze, "fleet.csv", by="site", plan=PLAN, **QUICK)
        alone = run(jobs=1)

        def kill_a_busy_worker(task, done, total):
            if task == "Analysing the groups" and done == 1:
                busy = next(worker for worker, tasks in client.processing().items() if tasks)
                killed.append(client.run(os.getpid, workers=[busy])[busy])
                os.kill(killed[0], 9)

        token = listener.set(kill_a_busy_worker)
        try:
            shared = run(scheduler=address)
        finally:
            listener.reset(token)
        assert killed and shared.summary().status.eq("done").all()
        assert (shared.to_dict(), shared.models, shared.policies) == (alone.to_dict(), alone.models, alone.policies)

        for call in each_kind_of_task():
            before = cluster.scheduler.n_tasks
            assert call(scheduler=address).to_dict() == call(jobs=1).to_dict()
            assert cluster.scheduler.n_tasks > before + 2

        monkeypatch.setattr(clusters, "code_fingerprint", lambda: "another release")
        with pytest.raises(ConnectionError, match="Install this same cbmfit"):
            run(scheduler=address)


@pytest.mark.slow
def test_every_file_is_the_same_from_one_core_from_processes_and_from_a_cluster(tmp_path):
    run = partial(cbmfit.analyze, fleet(), by="site", plan=PLAN)
    run(out=tmp_path / "one", jobs=1)
    run(out=tmp_path / "two", jobs=2)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=3, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as own:
        run(out=tmp_path / "threads", scheduler=own.scheduler_address)
    assert files_in(tmp_path / "one") == files_in(tmp_path / "two") == files_in(tmp_path / "threads")


@pytest.mark.skipif(core_count(2) < 2, reason="needs two cores")
def test_a_task_that_kills_its_process_is_lost_alone():
    assert dict(map_in_processes(dying_on_3(), range(9), 2)) == {n: LOST if n == 3 else n * n for n in range(9)}


@pytest.mark.slow
def test_a_task_that_kills_every_worker_is_lost_alone():
    with local_cluster(2) as cluster, use_cluster(cluster.scheduler_address):
        assert dict(map_in_processes(dying_on_3(), range(6), None)) == {n: LOST if n == 3 else n * n for n in range(6)}


def test_a_cluster_that_is_missing_or_empty_or_goes_away_is_an_error(monkeypatch):
    for name in ("CONNECT_SECONDS", "SECONDS_WITHOUT_WORKERS", "POLL_SECONDS"):
        monkeypatch.setattr(clusters, name, 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(cbmfit.InputError, match="No Dask scheduler answers"):
            cbmfit.analyze(fleet(), by="site", scheduler=f"127.0.0.1:{closed.getsockname()[1]}")
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 10)
    with local_cluster(0) as cluster, use_cluster(cluster.scheduler_address):
        with pytest.raises(ConnectionError, match="no worker"):
            list(map_tasks(abs, [1], None))
        cluster.close()
        with pytest.raises(ConnectionError, match="no longer answers"):
            list(map_tasks(abs, [1], None))
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cbmfit.InputError, match=r"pip install '\.\[cluster\]'"):
        cbmfit.analyze(fleet(), by="site", scheduler="127.0.0.1:1")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_stray_stop_iteration_does_not_cut_the_results_short(jobs):
    with pytest.raises(RuntimeError):
        list(in_threads(lambda items: next(iter(items)), [[1], [], [3]], jobs))
