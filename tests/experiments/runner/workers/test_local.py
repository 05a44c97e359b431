"""Real worker processes, with deaths among them."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from contextlib import closing

import psutil
import pytest
from small_studies import ONE_LAYER, POLAR, channel_that, counts, dying_once, quick_study

from cachecast import InputError, Study, gap, load, run
from cachecast.experiments.code_registry import CODES
from cachecast.experiments.footprint import IDLE_BYTES
from cachecast.experiments.runner import entry_points
from cachecast.experiments.runner.workers import Task, local
from cachecast.experiments.runner.workers.local import LocalWorkers, usable_cores, usable_memory

WINDOWS = sys.platform == "win32"
needs_process_groups = pytest.mark.skipif(WINDOWS, reason="it signals a POSIX process group")


def test_two_workers_give_the_counts_of_one_though_one_of_them_dies(tmp_path, capsys):
    before = set(psutil.Process().children())
    channel = dying_once(tmp_path / "died")
    shared = run(POLAR, workers=2, channel=channel)
    assert (tmp_path / "died").exists()
    assert counts(shared) == counts(run(POLAR, workers=1, channel=channel))
    assert ("A worker died" if WINDOWS else "A worker died with SIGKILL") in capsys.readouterr().err
    started = set(psutil.Process().children()) - before
    assert all("resource_tracker" in " ".join(process.cmdline()) for process in started)


def test_every_code_gives_the_same_counts_on_workers():
    # Only a run with workers compiles its kernels beforehand, with a setting of its own.
    study = Study(
        subfile_rates=[0.25],
        noise=[1],
        blocklength=32,
        margin_db=3,
        code=list(CODES),
        max_frames=64,
    )
    shared = run(study, workers=2)
    assert set(shared.points["code"]) == set(CODES)
    assert counts(shared) == counts(run(study, workers=1))


@pytest.fixture
def without_kernels(monkeypatch):
    """Workers that do not load Numba ahead of their first task."""
    monkeypatch.setattr(local, "_prepare", abs)


@pytest.mark.usefixtures("without_kernels")
def test_a_task_that_kills_every_worker_is_given_up():
    message = r"3 workers in turn died( with EXIT\(3\))? on one task"
    with closing(LocalWorkers(1)) as workers, pytest.raises(InputError, match=message):
        result_of(workers, lambda: os._exit(3))


def test_a_workers_error_arrives_with_its_traceback_and_blas_has_one_thread(monkeypatch):
    monkeypatch.setattr(entry_points, "_start_workers", lambda *_: LocalWorkers(1))

    def report_threads():
        import threadpoolctl

        raise LookupError({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with pytest.raises(LookupError) as caught:
        run(POLAR, channel=channel_that(report_threads))
    assert caught.value.args == ({1},)
    assert "report_threads" in caught.value.__notes__[0]


@pytest.mark.usefixtures("without_kernels")
def test_what_cannot_travel_is_refused_with_the_fix():
    with closing(LocalWorkers(1)) as workers, pytest.raises(InputError, match="workers=1"):
        result_of(workers, threading.Lock().locked)


def write_control_groups(root, groups, limits):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 5 * 10**8}),
        (
            "5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/",
            {
                "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
                "memory/job/memory.limit_in_bytes": 5 * 10**8,
                "memory/other/memory.limit_in_bytes": 1,
            },
        ),
        # A container sees its own group at the root, though under the host's name for it.
        ("9:memory:/docker/1f3a", {"memory/memory.limit_in_bytes": 5 * 10**8}),
    ],
    ids=["version 2", "version 1", "version 1 in a container"],
)
def test_a_jobs_memory_limit_is_read(tmp_path, groups, limits):
    write_control_groups(tmp_path, groups, limits)
    assert usable_memory(tmp_path) == 5 * 10**8 - IDLE_BYTES


@pytest.mark.parametrize(
    ("groups", "limits", "cores"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ("0::/job/step", {"job/step/cpu.max": "5000 100000", "job/cpu.max": "800 100"}, 1),
        ("0::/job", {"job/cpu.max": "max 100000", "other/cpu.max": "1 1"}, 64),
        (
            "5:cpu,cpuacct:/job/step\n4:cpuset:/other\n0::/",
            {
                "cpu,cpuacct/job/step/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/job/step/cpu.cfs_period_us": 100000,
                "cpu,cpuacct/job/cpu.cfs_quota_us": 200000,
                "cpu,cpuacct/job/cpu.cfs_period_us": 50000,
            },
            4,
        ),
    ],
    ids=["above", "under one core", "none", "version 1"],
)
def test_a_nested_cpu_quota_is_read(tmp_path, monkeypatch, groups, limits, cores):
    monkeypatch.setattr(local.loky, "cpu_count", lambda: 64)
    write_control_groups(tmp_path, groups, limits)
    assert usable_cores(tmp_path) == cores


def result_of(workers, function):
    workers.submit(Task(function, (), print))
    while not (ended := workers.collect(0.1)):
        pass
    return ended[1].value


@pytest.mark.usefixtures("without_kernels")
def test_a_free_worker_gets_the_next_task_and_is_replaced_if_it_died_while_idle():
    with closing(LocalWorkers(2)) as workers:
        pid = result_of(workers, os.getpid)
        assert result_of(workers, os.getpid) == pid
        psutil.Process(pid).kill()
        while psutil.pid_exists(pid):
            time.sleep(0.01)
        assert result_of(workers, os.getpid) not in (pid, None)


def test_a_worker_that_dies_as_it_starts_is_noticed(monkeypatch):
    # Python refuses to start with this in its environment.
    monkeypatch.setattr(local, "_ENVIRONMENT", {"PYTHONHASHSEED": "no number"})
    monkeypatch.setattr(local, "_ATTEMPTS", 1)
    with closing(LocalWorkers(1)) as workers, pytest.raises(InputError, match="on one task"):
        workers.submit(Task(abs, (-3,), print))
        workers.collect(60)


@pytest.mark.usefixtures("without_kernels")
def test_large_points_get_fewer_workers():
    before = set(psutil.Process().children())
    workers = LocalWorkers(3, memory=600_000_000)

    def count():
        started = set(psutil.Process().children()) - before
        return sum("resource_tracker" not in " ".join(process.cmdline()) for process in started)

    try:
        assert count() == 2
        workers.fit(10**9)
        assert count() == 1
    finally:
        workers.close()


@needs_process_groups
def test_ctrl_c_ends_a_script_without_a_guard_and_leaves_no_process(tmp_path):
    keys = ONE_LAYER | {"margin_db": 3, "max_errors": 10**12, "max_frames": 10**12}
    keys |= {"code": "gaussian-ensemble"}
    script = f"""
        import signal
        import cachecast
        from cachecast.experiments.runner import main_loop

        signal.signal(signal.SIGINT, signal.default_int_handler)
        main_loop._CHECKPOINT_SECONDS, main_loop._CHECKPOINT_SHARE = 0.1, 1.0
        try:
            cachecast.run(cachecast.Study(**{keys}), output="a.h5", workers=2)
        except KeyboardInterrupt:
            print("interrupted")
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, process_group=0, **pipes
    )
    try:
        while process.poll() is None and not (tmp_path / "a.h5").exists():
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        # The pipes close only when the last process that inherited them has ended.
        out, err = process.communicate(timeout=60)
    finally:
        process.kill()
    assert out == "interrupted\n"
    assert all(line.startswith(("Compiling", "Progress", "The point")) for line in err.splitlines())
    assert sorted(os.listdir(tmp_path)) == ["a.h5", "script.py"]
    assert load(tmp_path / "a.h5").points["frames"][0] > 0


@needs_process_groups
@pytest.mark.parametrize(
    ("simulate", "keys", "workers"),
    [
        (run, {"margin_db": [2, 3, 4], "max_frames": 3001}, 2),
        (gap, {"target_error": 0.1, "precision_db": 0.2}, 1),
    ],
)
def test_a_kill_inside_a_checkpoint_changes_no_count(tmp_path, simulate, keys, workers):
    study, path = quick_study(**keys), tmp_path / "a.h5"
    script = f"""
        import os, signal
        import cachecast
        from cachecast.experiments.runner import main_loop

        def kill_once_frames_are_saved(file):
            if os.path.exists("a.h5") and len(cachecast.load("a.h5").points):
                os.kill(os.getpid(), signal.SIGKILL)

        os.fsync = kill_once_frames_are_saved
        main_loop._CHECKPOINT_SECONDS, main_loop._CHECKPOINT_SHARE = 0.0, 1.0
        study = cachecast.Study(**{ONE_LAYER | keys}, code="gaussian-ensemble")
        cachecast.{simulate.__name__}(study, output="a.h5", workers={workers})
    """
    # The pipes close only when the workers, which inherited them, have ended by themselves.
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == -signal.SIGKILL, done.stderr
    assert load(path).points["frames"].sum() > 0
    simulate(study, output=path, workers=1)
    assert counts(load(path)) == counts(simulate(study, workers=1))
    assert os.listdir(tmp_path) == ["a.h5"]
