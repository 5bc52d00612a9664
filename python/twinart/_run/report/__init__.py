"""A picture or a web page of a finished run: what `gather` finds, as `png` draws it or `page` lays it out."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..._scan.sinograms import Sinograms
from ..._support.files import require_writable
from .contents import Contents, gather
from .study import Entry

__all__ = ["draw", "gather", "require_file", "write", "write_study"]


def require_file(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".png", ".html") or path.is_dir():
        raise ValueError(f"the report must be a .png or .html file, not {path}")
    require_writable(path, overwrite)


def draw(path: Path, scan: Sinograms, name: str, lines: Sequence[str]) -> None:
    """The geometry, before any reconstruction."""
    from . import drawing

    drawing.write(path, scan, name, lines)


def write(path: Path, contents: Contents, name: str, notes: Sequence[str], warnings: Sequence[str]) -> None:
    # Matplotlib is slow to import.
    from . import page, png

    (page if path.suffix.lower() == ".html" else png).write(path, contents, name, notes, warnings)


def write_study(path: Path, entries: Sequence[Entry]) -> None:
    from . import side_by_side

    side_by_side.write(path, entries)
