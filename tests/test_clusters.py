"""Shared file systems, batch systems' limits, and Dask as it is found."""

import errno
import functools
import os

import numpy as np
import pytest
from defects import Beamline, specimen

import twinart as ta
from twinart._run import cluster
from twinart._run.job import Job
from twinart._support import cgroups, checks, memory

SCAN = Beamline.of([specimen(seed=k) for k in range(4)], np.arange(0, 180, 6.0))


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_file_system_without_locks_runs_and_resumes(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    scan, output = SCAN.load(tmp_path), tmp_path / "out.npy"
    with pytest.warns(UserWarning, match="no locks"), pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, output, method="fbp", slab=2, progress=stop)
    (tmp_path / "out.npy.partial/lock").write_text("4321\nanother-node\n")
    with pytest.warns(UserWarning, match="no locks"):
        assert ta.reconstruct_volume(scan, output, method="fbp", resume=True).resumed == 2
    assert np.array_equal(np.load(output), ta.reconstruct(scan, method="fbp").x)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "5:memory:/slurm/job/step\n3:cpu,cpuacct:/slurm/job/step\n2:cpuset:/other\n",
            {
                "memory/slurm/job/step/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/job/memory.limit_in_bytes": 10**9,
                "memory/other/memory.limit_in_bytes": 5,
                "cpu,cpuacct/slurm/job/step/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/slurm/job/step/cpu.cfs_period_us": 100000,
                "cpu,cpuacct/slurm/cpu.cfs_quota_us": 50000,
                "cpu,cpuacct/slurm/cpu.cfs_period_us": 100000,
            },
        ),
        (
            "0::/a/b\n",
            {"a/b/memory.max": "max", "a/memory.max": 10**9, "a/b/cpu.max": "max 100000", "cpu.max": "80 100"},
        ),
    ],
    ids=["version 1", "version 2"],
)
def test_nested_control_groups(tmp_path, monkeypatch, membership, files):
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(checks, "_cpu_quotas", functools.cache(cgroups.cpu_limits))
    assert min(cgroups.memory_limits()) == 10**9 > memory.free_memory()
    assert checks.thread_count(None) == 1


@pytest.fixture
def client():
    from distributed import Client

    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **local) as client:
        yield client


def test_a_failed_task_is_tried_again(tmp_path, monkeypatch, client):
    hiccups, run = [OSError("Stale file handle")] * 2, Job.run

    def flaky(*arguments):
        if hiccups:
            raise hiccups.pop()
        return run(*arguments)

    monkeypatch.setattr(Job, "run", flaky)
    scan = SCAN.load(tmp_path)
    ta.reconstruct_volume(scan, tmp_path / "out.npy", client=client, method="fbp")
    assert not hiccups and np.array_equal(np.load(tmp_path / "out.npy"), ta.reconstruct(scan, method="fbp").x)


def test_a_worker_of_another_version_is_refused(tmp_path, monkeypatch, client):
    monkeypatch.setattr(ta, "__version__", "0.1.0")
    with pytest.raises(ConnectionError, match=r"has twinart 0\.1\.0"):
        ta.reconstruct_volume(SCAN.load(tmp_path), tmp_path / "out.npy", client=client, method="fbp")


def test_a_slab_with_no_sound_value_fails_on_a_worker(tmp_path, client):
    scan = Beamline.of([specimen()] * 40, SCAN.degrees)
    scan.counts[:, 39] = np.nan
    with pytest.raises(ta.ScanError, match="row 39"):
        ta.reconstruct_volume(scan.load(tmp_path), tmp_path / "out.npy", client=client, method="fbp")
    assert not (tmp_path / "out.npy").exists()


def test_an_adaptive_cluster_starts_its_workers_and_sets_the_memory(tmp_path):
    from distributed import Client, LocalCluster

    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=0, threads_per_worker=2, memory_limit="6GB", **local) as own, Client(own) as client:
        own.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
        summary = ta.reconstruct_volume(scan := SCAN.load(tmp_path), tmp_path / "a.npy", client=client, method="fbp")
    assert "Memory: 2000M, to fit the workers" in " ".join(summary.notes)
    assert np.array_equal(np.load(tmp_path / "a.npy"), ta.reconstruct(scan, method="fbp").x)


def test_a_run_that_waits_for_workers_keeps_its_tuning(tmp_path, monkeypatch):
    from distributed import Client

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with Client(n_workers=0, **local) as client, pytest.raises(KeyboardInterrupt):
        monkeypatch.setattr("distributed.as_completed", interrupt)
        ta.reconstruct_volume(scan := SCAN.load(tmp_path), tmp_path / "a.npy", client=client, method="tv")
    monkeypatch.setattr("twinart._run.start.decide", interrupt)
    assert ta.reconstruct_volume(scan, tmp_path / "a.npy", method="tv", resume=True).weight > 0


def test_a_scheduler_file_and_a_run_that_began_on_one_machine(tmp_path, monkeypatch, client):
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    scan, output, file = SCAN.load(tmp_path), tmp_path / "a.npy", tmp_path / "scheduler.json"
    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, output, method="fbp", slab=1, progress=stop)
    monkeypatch.setattr(cluster, "_PATIENCE", 1)
    with pytest.raises(ConnectionError, match="scheduler file does not exist"):
        ta.reconstruct_volume(scan, output, method="fbp", resume=True, client=file)
    monkeypatch.undo()
    client.write_scheduler_file(file)
    assert ta.reconstruct_volume(scan, output, method="fbp", resume=True, client=file).resumed == 1
    assert np.array_equal(np.load(output), ta.reconstruct(scan, method="fbp").x)
