"""A folder of files that each say something of their frames: DICOM, DM3, DM4, EMD and MetaImage; and bare numbers."""

from __future__ import annotations

import importlib
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._support.decisions import counted
from .errors import ScanError, reading
from .frames import Frames
from .raw import RawScan, Request
from .sources import Joined

#: By ending, what the files are called and the module that reads one.
KINDS = {
    **dict.fromkeys((".dcm", ".dicom", ".diconde", ".ima"), ("DICOM", "dicom")),
    **dict.fromkeys((".dm3", ".dm4"), ("Gatan", "gatan")),
    **dict.fromkeys((".mha", ".mhd"), ("MetaImage", "metaimage")),
    **dict.fromkeys((".raw", ".bin"), ("raw", "binary")),
    ".emd": ("EMD", "emd"),
}


def kind_of(file: Path) -> tuple[str, str] | None:
    """One of `KINDS`. DICOM files often have no ending, or a name that is all numbers and dots."""
    if (ending := file.suffix.lower())[1:].isdecimal() or (not ending and file.name != "DICOMDIR"):
        if not file.is_file():
            return None
        with file.open("rb", buffering=0) as opened:
            return KINDS[".dcm"] if opened.read(132)[128:] == b"DICM" else None
    return KINDS.get(ending)


def read(files: list[Path], request: Request) -> RawScan:
    """They go in the order of their headers' numbers, if those all differ."""
    name, module = kind_of(files[0]) or ("", "")
    stated = request.binary and request.binary.shape
    each = replace(
        request, binary=request.binary and replace(request.binary, shape=request.binary.shape[-2:]), entry=None
    )
    parts = []
    for file in files:
        with reading(file):
            parts.append(importlib.import_module(f".{module}", __package__).read(file, each))
    numbers = [part.numbers[0] for part in parts if part.numbers is not None]
    if is_numbered := len(set(numbers)) == len(parts):
        parts = [parts[place] for place in np.argsort(numbers)]
    frames = Frames.of(Joined([part.projections.source for part in parts if part.projections]), str(files[0].parent))
    if module == "binary" and stated and stated[:-2] not in ((), frames.shape[:1]) and not request.for_references:
        raise ScanError(f"{files[0].parent} holds {frames.shape[0]} frames, and --raw-shape says {stated[0]}")
    scan: RawScan = replace(
        parts[0], format=f"folder of {counted(len(files), f'{name} file')}", projections=frames, angles=None
    )
    scan.numbers = np.sort(numbers) if is_numbered else None
    scan.warnings = list(dict.fromkeys(doubt for part in parts for doubt in part.warnings))
    if all(part.angles is not None for part in parts):
        angles = np.concatenate([part.angles for part in parts])
        scan.angles = angles if np.ptp(angles) else None
    for key, value in scan.geometry.items():
        if not all(math.isclose(part.geometry.get(key, 0), value, rel_tol=0.005) for part in parts):
            scan.warnings.append(f"the files differ in their {key.replace('_', ' ')}, and the first one's is used")
    return scan
