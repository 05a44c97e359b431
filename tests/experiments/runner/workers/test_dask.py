"""A real Dask cluster on this machine, with deaths, memory limits and pauses."""

import os
import pickle
import time
from contextlib import closing

import psutil
import pytest
from small_studies import POLAR, counts, dying_once, quick_study

from cachecast import InputError, gap, run
from cachecast.experiments.runner.workers import Task, dask


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "threads_per_worker": 2,
        "memory_limit": "1.5GB",
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_dask_by_address_gives_the_same_search(client):
    study = quick_study(target_error=[0.1, 0.03], precision_db=0.1)
    assert counts(gap(study, scheduler=client.scheduler.address)) == counts(gap(study, workers=1))


def test_dask_gives_the_same_counts_though_it_loses_a_worker(client, tmp_path):
    channel = dying_once(tmp_path / "died")
    shared = run(POLAR, scheduler=client, channel=channel)
    assert (tmp_path / "died").exists()
    assert counts(shared) == counts(run(POLAR, workers=1, channel=channel))
    # The client is the caller's: it stays open, and nothing of ours stays on its cluster.
    wait_for(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def wait_for(condition):
    give_up = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.02)


def test_a_result_counts_though_its_worker_dies_before_it_is_collected(client, tmp_path):
    def first_answer():
        # Dask runs the lost task again, which must not end before the result has been collected.
        while (tmp_path / "lost").exists():
            time.sleep(0.02)
        return os.getpid()

    with closing(dask.DaskWorkers(client)) as workers:
        workers.submit(Task(first_answer, (), print))
        (future,) = workers._tasks
        wait_for(workers._ended.has_ready)
        (tmp_path / "lost").touch()
        pid = pickle.loads(future.result()[0]).value
        psutil.Process(pid).kill()
        try:
            wait_for(lambda: future.status == "lost")
            assert workers.collect(60)[1].value == pid
        finally:
            (tmp_path / "lost").unlink()


def test_a_task_that_the_cluster_cannot_run_ends_the_run_with_the_cause(client, monkeypatch):
    monkeypatch.setattr(dask, "VERSION", "0.0.0")
    with pytest.raises(InputError, match=r"could not run a task: .*this machine has 0\.0\.0"):
        run(POLAR, scheduler=client)


def test_a_scheduler_that_does_not_answer_is_one_line(monkeypatch):
    distributed = pytest.importorskip("distributed")

    class Unreachable:
        def __init__(self, address, **options):
            raise OSError("Timed out")

    monkeypatch.setattr(distributed, "Client", Unreachable)
    with pytest.raises(InputError, match=r"cannot reach the scheduler 'nowhere' \(Timed out\)"):
        run(POLAR, scheduler="nowhere")


def test_a_point_that_would_pause_a_worker_is_refused_before_it_starts(client):
    study = quick_study(
        subfile_rates=[21 / 96], noise=[1], code="gaussian", blocklength=96, margin_db=3
    )
    with pytest.raises(InputError, match=r"memory limit of 1\.5 GB.*fewer than 2 threads"):
        run(study, scheduler=client)


def set_paused(client, addresses, paused):
    """Make these workers find their memory full, or not."""

    def move_threshold(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-9 if paused else 0.8

    client.run(move_threshold, workers=addresses)
    wanted = set(addresses if paused else ())
    wait_for(lambda: dask._paused(client.scheduler_info()["workers"]) == wanted)


def test_a_cluster_that_is_all_paused_ends_the_run_with_the_reason(client, monkeypatch, capsys):
    monkeypatch.setattr(dask, "_PAUSED_SECONDS", 0.5)
    client.wait_for_workers(2)
    addresses = list(client.nthreads())
    set_paused(client, addresses, True)
    try:
        with pytest.raises(InputError, match="paused every worker"):
            run(quick_study(margin_db=1), scheduler=client)
    finally:
        set_paused(client, addresses, False)
    assert "Dask has paused the worker" in capsys.readouterr().err


def test_the_tasks_of_a_paused_worker_move_to_another(client, tmp_path):
    def hang_on(address):
        import distributed

        while distributed.get_worker().address == address and not (tmp_path / "go").exists():
            time.sleep(0.05)

    client.wait_for_workers(2)
    address, left = min(client.nthreads()), 6
    with closing(dask.DaskWorkers(client)) as workers:
        for _ in range(left):
            workers.submit(Task(hang_on, (address,), print))
        give_up = time.monotonic() + 60
        while not client.processing()[address]:
            assert time.monotonic() < give_up
        set_paused(client, [address], True)
        try:
            while left:
                assert time.monotonic() < give_up
                left -= workers.collect(0.1) is not None
        finally:
            (tmp_path / "go").touch()
            set_paused(client, [address], False)


def test_long_points_make_an_adaptive_cluster_ask_for_more_workers(client, monkeypatch):
    collect, give_up = dask.DaskWorkers.collect, time.monotonic() + 60

    def until_more_are_wanted(workers, timeout):
        assert time.monotonic() < give_up
        # This is the number that `cluster.adapt` follows.
        if client.sync(client.scheduler.adaptive_target) > 2:
            raise LookupError
        return collect(workers, timeout)

    monkeypatch.setattr(dask.DaskWorkers, "collect", until_more_are_wanted)
    with pytest.raises(LookupError):
        run(quick_study(margin_db=[20, 30], max_frames=10**12), scheduler=client)
