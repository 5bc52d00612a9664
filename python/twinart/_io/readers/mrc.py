"""A tilt series in an MRC file, with its angles beside it or in its extended header."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from ..._support.types import Array
from .errors import ScanError
from .frames import Frames
from .keyed import Keyed
from .raw import RawScan, Request
from .sources import Calibrated, Contiguous, Source

_HEADER = 1024
#: The old FEI header has a record of 32 floats for each frame. These are its tilt in degrees and its pixel in metres.
_FEI_RECORD, _FEI_TILT, _FEI_PIXEL = 32, 0, 11
_ANGSTROM = 1e-7


def read(path: Path, request: Request) -> RawScan:
    # Old microscopes leave out the marks that strict readers ask for.
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True, header_only=True) as file:
        header, pitch = file.header, float(file.voxel_size.x) if file.header.mx else 0.0
        shape, dtype = (int(header.nz), int(header.ny), int(header.nx)), mrcfile.utils.data_dtype_from_header(header)
        if min(shape) < 1 or header.nsymbt < 0:
            raise ScanError(f"{path} is no MRC file, or is corrupt: its header gives the shape {shape}")
        if dtype == np.int8 and header.dmin >= 0 and header.dmax > 127:
            dtype = np.dtype(np.uint8)
        source: Source = Contiguous(path, _HEADER + int(header.nsymbt), shape if shape[0] > 1 else shape[1:], dtype)
        tilts, metres = _from_extended_header(file, shape[0])
    scan = RawScan("MRC", None, angle_unit="degrees", values="counts" if dtype.kind in "iu" else None)
    if dtype.str[1:] == "i2" and header.dmin < -(2**14) and b"fei company" in header.label[0].lower():
        source = Calibrated(source, 2**15, 1)
        scan.notes.append("The counts are stored as signed numbers, so 32768 is added.")
    scan.projections = Frames.of(source, str(path))
    # A cell of one ångström for each pixel means that nobody set it.
    pitch = 1e3 * metres if 0 < metres < 1e-3 else pitch * _ANGSTROM if 0 < pitch != 1 else 0.0
    if mdoc := _beside(path, ".mdoc"):
        keys = Keyed(mdoc)
        tilts, pitch = _from_mdoc(keys, scan), pitch or (keys.number("PixelSpacing") or 0) * _ANGSTROM
    if path.suffix.lower() == ".ali":
        scan.is_horizontal = False
    if pitch:
        scan.geometry["detector_spacing"], scan.length_unit = pitch, "mm"
    scan.angle_list = _beside(path, ".tlt") or _beside(path, ".rawtlt")
    scan.angles = None if scan.angle_list else tilts
    return scan


def _beside(path: Path, ending: str) -> Path | None:
    """IMOD names an aligned stack NAME_ali.mrc."""
    stems = (path.name, path.stem, re.sub(r"_(pre)?ali$", "", path.stem))
    files = {file.name.lower(): file for file in path.parent.iterdir()}
    return next((files[name] for stem in stems if (name := stem.lower() + ending) in files), None)


def _from_extended_header(file: Any, views: int) -> tuple[Array | None, float]:
    """The tilts, and the pixel's size in metres."""
    header, tilts, metres = file.header, np.zeros(0), 0.0
    if header.exttyp in (b"FEI1", b"FEI2") and (records := file.indexed_extended_header) is not None:
        tilts, metres = records["Alpha tilt"][:views], records["Pixel size X"][0]
    elif header.nsymbt == 1024 * 4 * _FEI_RECORD and views <= 1024 and not header.exttyp.item().strip(b"\0 "):
        records = np.frombuffer(file.extended_header.tobytes(), header.dmin.dtype).reshape(-1, _FEI_RECORD)
        tilts, metres = records[:views, _FEI_TILT], records[0, _FEI_PIXEL]
    is_sound = len(tilts) == views and np.all(np.abs(tilts) <= 360) and np.ptp(tilts) > 0
    return (tilts.astype(np.float64) if is_sound else None), float(metres) if is_sound else 0.0


def _from_mdoc(keys: Keyed, scan: RawScan) -> Array:
    """SerialEM has a section for each frame, by its place in the stack."""
    tilts = {}
    for heading, own in keys.sections:
        if frame := re.fullmatch(r"zvalue=(\d+)", heading):
            if len({keys.parse("TiltAngle", text) for text in own.get("tiltangle", [])}) != 1:
                raise ScanError(f"{keys.path} does not give one TiltAngle for ZValue {frame[1]}")
            tilts[int(frame[1])] = keys.parse("TiltAngle", own["tiltangle"][0])
        elif axis := re.search(r"tiltaxisangle=([+-]?\d+)", heading):
            # It counts from the vertical.
            scan.is_horizontal = 45 < int(axis[1]) % 180 < 135
    if sorted(tilts) != list(range(len(tilts))) or not tilts:
        raise ScanError(f"{keys.path} does not have a ZValue section for every frame from 0 on")
    return np.array([tilts[frame] for frame in range(len(tilts))])
