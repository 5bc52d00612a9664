"""What every reader returns: the file's contents as they are, with the pixels left on disk."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._support.types import Array
from .frames import Frames


@dataclass
class RawScan:
    format: str
    #: None for a matrix that came without its data.
    projections: Frames | None
    flats: list[Frames] = field(default_factory=list)
    #: For each set of flats, the number of projections before it. Empty if that is unknown.
    flat_positions: list[int] = field(default_factory=list)
    darks: list[Frames] = field(default_factory=list)
    angles: Array | None = None
    #: A text file of angles that lies with the scan.
    angle_list: Path | None = None
    #: As the file spells it; empty if it does not say.
    angle_unit: str = ""
    #: "counts" or "line-integrals", if the file says.
    values: str | None = None
    #: Arguments for the geometry's constructor.
    geometry: dict[str, Any] = field(default_factory=dict)
    length_unit: str | None = None
    #: A system matrix, in place of angles and a geometry.
    matrix: Any = None
    #: How the matrix's columns and rows are folded into arrays: "C", or "F" for MATLAB.
    folding: str = "C"
    notes: list[str] = field(default_factory=list)


_MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "micron": 1e-3, "nm": 1e-6}
_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "nano": "n"}


def millimetres(unit: str) -> float | None:
    """The size of a length unit, or None if it is unknown."""
    name = unit.strip().lower().removesuffix("s").replace("metre", "m").replace("meter", "m")
    if name.endswith("m"):
        name = _PREFIXES.get(name[:-1], name[:-1]) + "m"
    return _MILLIMETRES.get(name)
