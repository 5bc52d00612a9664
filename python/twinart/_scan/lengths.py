"""The unit that a scan's lengths are in."""

from __future__ import annotations

from .._io.readers.raw import RawScan
from .._support.decisions import Findings
from .._support.units import UNITS
from .arguments import Arguments

_LENGTHS = ("source_origin", "source_detector", "detector_spacing", "row_spacing", "pixel_size")


def convert(raw: RawScan, unit: str | None) -> None:
    """The file's lengths into the unit of the user's, so that they can be mixed."""
    if unit is not None and raw.length_unit is not None:
        factor = UNITS[raw.length_unit] / UNITS[unit]
        raw.geometry |= {name: raw.geometry[name] * factor for name in _LENGTHS if name in raw.geometry}
        raw.length_unit, raw.row_pitch = unit, raw.row_pitch * factor


def doubt_oblong_pixels(raw: RawScan, arguments: Arguments, findings: Findings) -> None:
    rows, columns, unit = raw.row_pitch, raw.geometry.get("detector_spacing"), raw.length_unit or "mm"
    if rows > 0 and columns and abs(rows / columns - 1) > 0.01 and arguments.row_spacing is None:
        findings.doubt(
            "file",
            f"the file's rows are {rows:.4g} {unit} apart and its columns {columns:.4g} {unit}, but the output records "
            "the columns' pitch for its slices too",
        )


def unit_of(raw: RawScan, arguments: Arguments, findings: Findings) -> str | None:
    """A pitch that is given without a unit may be in any."""
    if arguments.unit is None:
        return raw.length_unit if arguments.detector_spacing is None else None
    if {"detector_spacing", "pixel_size"} & set(raw.geometry | arguments.for_the_geometry):
        return arguments.unit
    findings.doubt("options", "--unit will do nothing, as the lengths are in detector pixels; see --pixel-size")
    return None
