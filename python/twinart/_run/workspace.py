"""The folder OUT.partial, which holds a run until it is whole. docs/volumes.md describes its format."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from .._io.writers import FOLDERS, holds_only_slices
from .._support.files import is_zarr, require_writable
from .lock import locked
from .record import FILE as _RECORD

_LOCK = "lock"
#: Marks a run that is worth resuming before any slab is done: one that is tuned, and waits for a cluster.
KEPT = "submitted"


def require_free(output: Path, format_name: str, overwrite: bool, resume: bool) -> Path:
    """Checks that the run may write `output`, and returns its folder."""
    require_writable(output, overwrite or _is_empty(output, format_name))
    if output.is_dir() and format_name in FOLDERS:
        if not holds_only_slices(output, format_name):
            raise IsADirectoryError(f"cannot write {output}: the folder holds other files than an earlier run's slices")
    elif output.is_dir() and not ("zarr" in format_name and (is_zarr(output) or not any(output.iterdir()))):
        raise IsADirectoryError(f"cannot write {output}: it is a folder, and not a Zarr store")
    folder = output.with_name(output.name + ".partial")
    if (folder / _RECORD).exists():
        if not (overwrite or resume):
            raise FileExistsError(
                f"{folder} holds an unfinished run; pass --resume to go on, or --overwrite to start again"
            )
    elif folder.exists() and not (folder.is_dir() and ((folder / _LOCK).exists() or _is_debris(folder))):
        raise FileExistsError(f"{folder} is in the way, and is no unfinished run of twinart")
    return folder


def _is_debris(folder: Path) -> bool:
    """Whether it holds at most what Zarr's threads went on writing after a failed run was cleared away."""
    return all(re.fullmatch(r"unfinished|attempt-\d+", entry.name) and entry.is_dir() for entry in folder.iterdir())


def _is_empty(output: Path, format_name: str) -> bool:
    return format_name in FOLDERS and output.is_dir() and not any(output.iterdir())


@contextmanager
def occupied(folder: Path) -> Iterator[None]:
    """Keeps other runs out. On leaving, removes the folder unless it has work to resume from."""
    folder.mkdir(exist_ok=True)
    is_ours = False
    try:
        with locked(folder / _LOCK):
            is_ours = True
            yield
    finally:
        marks = (folder.glob(within + name) for within in ("", "attempt-*/") for name in ("*.done", KEPT))
        if is_ours and (not (folder / _RECORD).exists() or not any(chain(*marks))):
            shutil.rmtree(folder, ignore_errors=True)
        elif is_ours:
            clear_copies(folder)


def clear(folder: Path) -> None:
    (folder / _RECORD).unlink(missing_ok=True)
    for entry in folder.iterdir():
        if entry.name != _LOCK:
            shutil.rmtree(entry) if entry.is_dir() and not entry.is_symlink() else entry.unlink()


def clear_copies(folder: Path) -> None:
    for copy in folder.glob("*.unpacked"):
        copy.unlink()


def publish(finished: Path, output: Path, format_name: str, folder: Path, overwrite: bool) -> None:
    """Renames the finished output into place, and ends the run."""
    require_free(output, format_name, overwrite, True)
    if os.path.lexists(output) and finished.is_dir():
        output.rename(folder / "replaced")
    finished.replace(output)
    (folder / _RECORD).unlink()
