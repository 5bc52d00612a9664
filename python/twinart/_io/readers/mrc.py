"""A tilt series in an MRC file, with its angles beside it or in its extended header."""

from __future__ import annotations

import re
import struct
import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from ..._support.types import Array
from . import mdoc
from .angle_list import read_angle_list
from .errors import ScanError
from .frames import Frames
from .raw import RawScan, Request
from .sources import Calibrated, Contiguous, StoredArray

_HEADER = 1024
#: The old FEI header has a record of 32 floats for each frame. These are its tilt in degrees and its pixel in metres.
_FEI_RECORD, _FEI_TILT, _FEI_PIXEL = 32, 0, 11
#: The bytes that each of SerialEM's flags adds to a frame's record. The first two are its tilt and a montage's place.
_SERIALEM_FIELDS = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)
_IMOD_STAMP, _SIGNED_BYTES = 1146047817, 1
_ANGSTROM = 1e-7
#: In degrees: two lists of tilts that differ by more are not of the same frames.
_ALIKE = 1.0


def read(path: Path, request: Request) -> RawScan:
    scan = RawScan("MRC", None, angle_unit="degrees")
    # Old microscopes leave out the marks that strict readers ask for.
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True, header_only=True) as file:
        header = file.header
        scan.projections = Frames.of(_source(scan, path, header), str(path))
        tilts, metres = _from_extended_header(file, path)
    beside = _beside(path, ".mdoc")
    listed = mdoc.read(beside) if beside else None
    _take_pitch(scan, header, metres, listed)
    _take_tilts(scan, path, tilts, listed)
    labels = b"\n".join(header.label).decode("ascii", "replace")
    # IMOD's aligned stack is upright, but keeps the labels and the .mdoc of the raw one.
    if re.search(r"[._]ali$", path.stem.lower()) or path.suffix.lower() == ".ali":
        scan.is_horizontal = False
    elif listed is not None and listed.axis is not None:
        scan.axis_angle, scan.warnings = listed.axis, scan.warnings + listed.doubts
    elif (labelled := mdoc.axis_in(labels)) and "transformed" not in labels:
        scan.axis_angle = labelled[0]
    if (order := (int(header.mapc), int(header.mapr), int(header.maps))) != (1, 2, 3) and sorted(order) == [1, 2, 3]:
        scan.warnings.append(f"the header orders its axes as {order}, but each section is taken for a view; see --axes")
    return scan


def _extra(header: Any, layout: str, offset: int) -> tuple[int, ...]:
    """Fields that only some programs write."""
    return struct.unpack_from((">" if header.mode.dtype.str[0] == ">" else "<") + layout, header.tobytes(), offset)


def _source(scan: RawScan, path: Path, header: Any) -> StoredArray:
    shape, dtype = (int(header.nz), int(header.ny), int(header.nx)), mrcfile.utils.data_dtype_from_header(header)
    if min(shape) < 1 or header.nsymbt < 0:
        raise ScanError(f"{path} is no MRC file, or is corrupt: its header gives the shape {shape}")
    (stamp, flags), offset = _extra(header, "ii", 152), 0
    if dtype == np.int8 and stamp == _IMOD_STAMP and flags & _SIGNED_BYTES:
        offset = 2**7
    elif dtype == np.int8 and (stamp == _IMOD_STAMP or (header.dmin >= 0 and header.dmax > 127)):
        dtype = np.dtype(np.uint8)
    elif dtype.str[1:] == "i2" and header.dmin < -(2**14) and b"fei company" in header.label[0].lower():
        offset = 2**15
    scan.values = "counts" if dtype.kind in "iu" else None
    source = Contiguous(path, _HEADER + int(header.nsymbt), shape if shape[0] > 1 else shape[1:], dtype)
    if offset:
        scan.notes.append(f"The counts are stored as signed numbers, so {offset} is added.")
    return Calibrated(source, offset, 1) if offset else source


def _beside(path: Path, ending: str) -> Path | None:
    """IMOD names an aligned stack NAME_ali.mrc."""
    stems = (path.name, path.stem, re.sub(r"_(pre)?ali$", "", path.stem))
    files = {file.name.lower(): file for file in path.parent.iterdir()}
    return next((files[name] for stem in stems if (name := stem.lower() + ending) in files), None)


def _from_extended_header(file: Any, path: Path) -> tuple[Array | None, float]:
    """The tilts, and the pixel's size in metres."""
    header, tilts, metres = file.header, np.zeros(0), 0.0
    views, kind, data = int(header.nz), header.exttyp.item().strip(b"\0 "), file.extended_header.tobytes()
    length, flags = _extra(header, "hh", 128)
    is_serialem = 0 < length == sum(size for bit, size in enumerate(_SERIALEM_FIELDS) if flags >> bit & 1)
    if kind in (b"FEI1", b"FEI2") and (records := file.indexed_extended_header) is not None:
        tilts, metres = records["Alpha tilt"][:views], records["Pixel size X"][0]
    elif kind in (b"SERI", b"") and is_serialem and len(data) >= views * length:
        if flags & 2:
            raise ScanError(f"{path} is a montage; blend its pieces into one frame for each tilt first")
        if flags & 1:
            tilts = np.frombuffer(data, header.mode.dtype.str[0] + "i2", views * length // 2)[:: length // 2] / 100
    elif len(data) == 1024 * 4 * _FEI_RECORD and views <= 1024 and not kind:
        records = np.frombuffer(data, header.dmin.dtype).reshape(-1, _FEI_RECORD)
        tilts, metres = records[:views, _FEI_TILT], records[0, _FEI_PIXEL]
    is_sound = len(tilts) == views and np.all(np.abs(tilts) <= 360) and np.ptp(tilts) > 0
    return (tilts.astype(np.float64) if is_sound else None), float(metres) if is_sound else 0.0


def _take_pitch(scan: RawScan, header: Any, metres: float, listed: mdoc.Mdoc | None) -> None:
    """Binning a stack changes its cell, and not what the microscope recorded."""
    across, down = (float(header.cella[axis]) / (int(header[f"m{axis}"]) or np.inf) for axis in "xy")
    # A cell of one ångström for each pixel means that nobody set it.
    sizes = {"the cell size": across if across != 1 else 0, "the FEI header": 1e10 * metres if metres < 1e-3 else 0}
    if listed is not None and listed.pitch:
        binning = (listed.width or 0) // int(header.nx)
        sizes["the .mdoc"] = listed.pitch * (binning if 1 < binning <= 16 else 1)
    if not (sizes := {name: size for name, size in sizes.items() if 0 < size < np.inf}):
        return
    (origin, pitch), *others = sizes.items()
    scan.geometry["detector_spacing"], scan.length_unit = pitch * _ANGSTROM, "mm"
    for name, size in others:
        if abs(size / pitch - 1) > 0.01:
            is_binned = abs(pitch / size - round(pitch / size)) < 0.02 and pitch > size
            clause = f"{origin} gives a pixel of {pitch:.4g} Å, which is used, and {name} {size:.4g} Å"
            if is_binned:
                scan.notes.append(f"The stack was binned: {clause}.")
            else:
                scan.warnings.append(f"{clause}; --detector-spacing overrules this")
    if across != 1 and header.nz > 1:
        scan.row_pitch = down * _ANGSTROM


def _take_tilts(scan: RawScan, path: Path, tilts: Array | None, listed: mdoc.Mdoc | None) -> None:
    """A .tlt may have been refined, and the header cannot have been parted from its frames."""
    scan.angle_list = _beside(path, ".tlt") or _beside(path, ".rawtlt")
    lists = {"the header": tilts, "the .mdoc": listed.tilts if listed else None}
    known = {name: listed_angles for name, listed_angles in lists.items() if listed_angles is not None}
    scan.angles = None if scan.angle_list else next(iter(known.values()), None)
    if scan.angle_list and known:
        known = {scan.angle_list.name: read_angle_list(scan.angle_list)[0]} | known
    for (first, used), (name, other) in zip(list(known.items())[:1] * 2, list(known.items())[1:], strict=False):
        # An .mdoc keeps its order when the stack is sorted or loses frames, and only the header can tell.
        if name == "the .mdoc" and tilts is not None:
            is_alike = np.abs(tilts[:, None] - other).min(axis=1).max() < _ALIKE
        else:
            is_alike = len(used) != len(other) or np.ptp(used - other) < 2 * _ALIKE
        if not is_alike:
            scan.warnings.append(f"the tilts in {first}, which are used, are not those in {name}; see --angles")
