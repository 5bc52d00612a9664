"""How reading fails."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class ScanError(ValueError):
    """A scan cannot be read, or something that it needs is missing."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """File libraries raise almost any exception on a damaged file. This names the file and the likely cause."""
    try:
        yield
    except (ScanError, MemoryError, ImportError, PermissionError, FileNotFoundError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split()) or type(error).__name__
        if "imagecodecs" in detail:
            raise ImportError(f"{path} has a compression that needs: pip install 'twinart[codecs]'") from error
        raise ScanError(f"cannot read {path}, which may be truncated or corrupt: {detail}") from error
