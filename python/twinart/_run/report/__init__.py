"""A picture or a web page of a finished run: what `gather` finds, as `png` draws it or `page` lays it out."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from .contents import Contents, gather

__all__ = ["gather", "write"]


def write(path: Path, contents: Contents, name: str, notes: Sequence[str], warnings: Sequence[str]) -> None:
    # Matplotlib is slow to import.
    from . import page, png

    (page if path.suffix.lower() == ".html" else png).write(path, contents, name, notes, warnings)
