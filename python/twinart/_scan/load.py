"""`load`: a scan from a file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .._support.options import takes
from .._support.types import PathLike
from .._support.warn import warn
from .arguments import Arguments
from .opening import open_scan
from .scan import Scan, scan_of


@takes(Arguments)
def load(path: PathLike, **options: Any) -> Scan:
    """Opens a scan, works out what the file leaves unsaid, and corrects everyday defects.

    `scan.notes` lists each decision. What stays in doubt is a warning, and is kept in `scan.warnings`. An argument
    overrules the file. docs/formats.md describes the formats, and docs/corrections.md the decisions.

    Parameters
    ----------
    path : a scanner's folder or file, a folder of frames, HDF5, TIFF, MRC, .npy, .npz, .mat or Matrix Market.
    """
    arguments = Arguments.of(options, path=Path(path))
    if not arguments.phase and (arguments.energy or arguments.distance):
        warn("energy and distance are for the phase filter, and do nothing without --phase")
    sinograms = open_scan(arguments)
    for doubt in sinograms.warnings:
        warn(doubt)
    return scan_of(sinograms)
