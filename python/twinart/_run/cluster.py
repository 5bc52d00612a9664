"""Running a job's slabs on Dask distributed."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from .._core import __version__
from .._support.activity import tick
from .._support.extras import import_extra
from . import workspace

#: Seconds to wait for the scheduler. Workers may take as long as their queue does.
_PATIENCE = 10
#: Times that a slab is tried again after an error, such as a shared file system's hiccup.
_RETRIES = 3
#: The activity while there is no worker.
WAITING = "waiting"


class Work(Protocol):
    """A job, whose slabs a worker knows by their starts."""

    @property
    def folder(self) -> Path: ...

    def run(self, start: int, threads: int) -> int: ...


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """Passes a client or None through, and connects to an address or by a scheduler file."""
    if not isinstance(client, str | os.PathLike):
        if client is not None and not hasattr(client, "submit"):
            raise TypeError(f"client must be a distributed.Client or a scheduler's address or file, not {client!r}")
        yield client
        return
    distributed = import_extra("distributed", "cluster")
    try:
        opened = distributed.Client(_address_of(os.fspath(client)), timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {client}: {error}") from None
    with opened:
        yield opened


def _address_of(name: str) -> str:
    """A scheduler that has only just been started may not have written its file yet."""
    if "://" in name or not (name.endswith(".json") or Path(name).is_file()):
        return name
    end = time.monotonic() + _PATIENCE
    while True:
        try:
            return str(json.loads(Path(name).read_text("utf-8-sig"))["address"])
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() > end:
                problem = "has no address in it" if Path(name).exists() else "does not exist"
                raise ValueError(f"that scheduler file {problem}") from None
            time.sleep(0.2)


def memory_for_a_slab(client: Any) -> int | None:
    """The least bytes that a worker has for each of its threads. None if there are no workers yet, and the cluster
    does not say what they will be."""

    # Being nested, this is sent whole.
    def of_the_workers(dask_scheduler: Any) -> list[tuple[int, int]]:
        return [(worker.memory_limit, worker.nthreads) for worker in dask_scheduler.workers.values()]

    sizes, cluster = client.run_on_scheduler(of_the_workers), getattr(client, "cluster", None)
    if not sizes and (coming := (getattr(cluster, "new_spec", None) or {}).get("options")):
        limit = coming.get("memory_limit", coming.get("memory"))  # Local workers, or those of dask-jobqueue.
        limit = import_extra("dask.utils", "cluster").parse_bytes(limit) if limit not in (None, "auto") else 0
        sizes = [(limit, coming.get("nthreads") or coming.get("cores") or 1)]
    return min((int(limit // threads) for limit, threads in sizes if limit), default=None)


def _same(job: Work) -> Work:
    return job


def _slab(job: Work, start: int, threads: int, version: str) -> int:
    """Checks the version again, for a worker that joined late."""
    _require_version("a worker", __version__, version)
    return job.run(start, threads)


def _require_version(worker: str, found: str | None, wanted: str) -> None:
    if found != wanted:
        has = f"twinart {found}" if found else "no twinart"
        raise ConnectionError(f"{worker} has {has}, and this machine has version {wanted}; install the same on all")


def _require_same_versions(client: Any) -> None:
    # Being nested, this is sent whole, and so runs where the package is another or is missing.
    def version() -> str | None:
        try:
            return str(__import__("twinart").__version__)
        except ImportError:
            return None

    for address, found in client.run(version, on_error="ignore").items():
        _require_version(f"the worker {address}", found, __version__)


def run_slabs(client: Any, job: Work, starts: list[int], threads: int) -> Iterator[int]:
    """Yields each slab's height as it is stored. The slabs wait for workers, and an adaptive cluster starts some
    for them. The scheduler gives a lost worker's slabs to the others."""
    distributed = import_extra("distributed", "cluster")
    if not client.nthreads():
        (job.folder / workspace.KEPT).touch()
        tick(WAITING)
    _require_same_versions(client)
    # A task's result, unlike scattered data, can be made again when the worker that held it is lost.
    shared = client.submit(_same, job, pure=False, retries=_RETRIES)
    futures = [
        client.submit(_slab, shared, start, threads, __version__, pure=False, priority=-start, retries=_RETRIES)
        for start in starts
    ]
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        cause = str(error).partition(". ")[0]
        raise ConnectionError(f"the cluster gave up ({cause}); the finished slabs are kept for --resume") from None
    finally:
        if client.status == "running":
            client.cancel(futures)
