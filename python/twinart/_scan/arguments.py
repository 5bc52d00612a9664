"""The arguments of `load`, kept so that a scan can be opened again."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Arguments:
    path: Path
    angles: Any
    values: str
    flats: Path | None
    darks: Path | None
    axes: str | None
    entry: str | None
    rings: bool | None
    hardening: float | str
    phase: float | str | None
    energy: float | None
    distance: float | None
    corrections: bool
    binning: int
    rhs: Path | None
    beam: str | None
    roll: float | None
    align: bool
    skip_views: Any
    mask: Any
    rise: float | None
    tilt: float | None
    vectors: Any
    volume: tuple[int, ...] | None
    #: For the geometry's constructor, with None for what is left open.
    geometry: dict[str, Any]
