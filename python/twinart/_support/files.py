"""Writing files so that a failure never leaves half of one, and never costs an existing one."""

from __future__ import annotations

import errno
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

#: Bytes that go to the disk at a time.
_PIECE = 2**25


def require_writable(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} already exists; pass --overwrite to replace it")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
    try:
        probe = _temporary(path)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise PermissionError(f"cannot write {path}: its folder is not writable ({error.strerror})") from None


def unused(path: Path) -> Path:
    """`path`, or the first of name-2, name-3, … that is free."""
    names = (path if number == 1 else path.with_stem(f"{path.stem}-{number}") for number in count(1))
    return next(name for name in names if not name.exists())


def sync(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def write_through(path: Path, offset: int, content: memoryview) -> None:
    """Into an existing file, and onto the disk. Each piece then leaves the system's cache, so that the next takes the
    same memory, and a volume does not push out the scan that is still being read."""
    with path.open("rb+") as file:
        file.seek(offset)
        for first in range(0, len(content), _PIECE):
            file.write(content[first : first + _PIECE])
            file.flush()
            os.fsync(file.fileno())
            if hasattr(os, "posix_fadvise"):
                os.posix_fadvise(file.fileno(), offset + first, _PIECE, os.POSIX_FADV_DONTNEED)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Gives a hidden name to write to, which becomes `path` only once it is whole and on disk."""
    temporary = _temporary(path)
    try:
        yield temporary
        sync(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def naming_a_full_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # NumPy reports a short write without its cause.
        is_short = error.errno is None and re.search(r"requested and \d+ written", str(error))
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and not is_short:
            raise
        cause = (
            "the file is larger than is allowed there"
            if error.errno == errno.EFBIG
            else "the disk or the quota is full"
        )
        raise OSError(f"cannot write {path}: {cause}; make room, and pass --resume to keep what is finished") from error


def _temporary(path: Path) -> Path:
    return path.with_name(f".twinart-{uuid.uuid4().hex}.tmp")


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))
