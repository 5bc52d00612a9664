"""Keeping a second run out of a folder, where the file system allows."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from .._support.warn import warn


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Only the system's own locks count. A file that stands for one would outlive a crash on another node."""
    if not _has_locks(path.parent):
        path.touch()
        warn(f"the file system of {path.parent} has no locks, so nothing keeps a second run from writing there too")
        yield
        return
    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise BlockingIOError(f"another run is writing to {path.parent}") from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Tried on a file that nobody else can hold, as not every version of filelock tells "busy" from "impossible"."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.NamedTemporaryFile(dir=folder, prefix=".twinart-") as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
