import os
import signal
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import rlbridge as rl
from tests.simulate.studies.toys import ESTIMATORS, run

GRID = {"n": [5, 20]}


def surroundings(data):
    return {"process": os.getpid(), "threads": max(p["num_threads"] for p in threadpool_info())}


def test_workers_change_nothing():
    assert run(grid=GRID, workers=2).replicates.equals(run(grid=GRID).replicates)


@pytest.mark.parametrize("workers", [1, 2])
def test_each_worker_has_one_blas_thread(workers, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with threadpool_limits(2):
        table = run(estimators=surroundings, truth={}, workers=workers, replicates=4).replicates
        assert surroundings(None)["threads"] == 2
    values = table.groupby("term")["estimate"].agg(set)
    assert values["threads"] == {1}
    assert (os.getpid() in values["process"]) == (workers == 1)


def test_a_fault_in_the_generator_stops_the_study():
    with pytest.raises(ZeroDivisionError):
        run(lambda rng: 1 // 0, float, workers=2)


@pytest.fixture
def cluster_client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_cluster_that_loses_a_worker_midway_changes_nothing(cluster_client, tmp_path):
    folder, marker, parent = tmp_path / "study", tmp_path / "killed", os.getpid()

    def fatal_once(data):
        time.sleep(0.005)
        if os.getpid() != parent and len(list(folder.glob("batch-*"))) >= 3:
            try:
                with marker.open("x") as file:
                    file.write(str(os.getpid()))
            except FileExistsError:
                pass
            else:
                os.kill(os.getpid(), signal.SIGKILL)
        return {"centre": data[0]}

    options = {"estimators": {**ESTIMATORS, "fatal": fatal_once}, "grid": GRID, "replicates": 100}
    processes = set(cluster_client.run(os.getpid).values())
    on_cluster = run(**options, workers=None, client=cluster_client, checkpoint=folder)
    assert int(marker.read_text()) in processes
    assert on_cluster.replicates.equals(run(**options).replicates)
    assert on_cluster.failures.empty

    with pytest.raises(rl.InputError, match="cannot be read"):
        run(estimators=lambda data: None, workers=None, client=cluster_client)
