"""Running a job's slabs on Dask distributed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._core import __version__
from .._support.extras import import_extra
from .job import Job

#: Seconds to wait for the scheduler, and for its first worker.
_PATIENCE = 10, 300
#: Times that a slab is tried again after an error, such as a shared file system's hiccup.
_RETRIES = 3


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """Passes a client or None through, and connects to an address."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "submit"):
            raise TypeError(f"client must be a distributed.Client or a scheduler's address, not {client!r}")
        yield client
        return
    distributed = import_extra("distributed", "cluster")
    try:
        own = distributed.Client(client, timeout=_PATIENCE[0], set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {client}: {error}") from None
    with own:
        yield own


def _same(job: Job) -> Job:
    return job


def _slab(job: Job, start: int, threads: int, version: str) -> int:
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


def run_slabs(client: Any, job: Job, starts: list[int], threads: int) -> Iterator[int]:
    """Yields each slab's height as it is stored. The scheduler gives a lost worker's slabs to the others."""
    distributed = import_extra("distributed", "cluster")
    try:
        client.wait_for_workers(1, timeout=_PATIENCE[1])
    except TimeoutError:
        raise ConnectionError(
            f"no Dask worker joined in {_PATIENCE[1]} s; start one with 'dask worker ADDRESS'"
        ) from None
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
