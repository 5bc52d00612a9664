"""`load`: a scan from a file or an array."""

from __future__ import annotations

from typing import Any

from .._scan.arguments import Arguments, scan_or_scans
from .._scan.opening_series import opened
from .._scan.scan import Scan, scan_of
from .._support.options import takes
from .._support.types import PathLike
from .._support.warn import warn
from .protocol.composing import warn_of_arrays
from .protocol.protocol import Protocol, protocol_of, recorded_in


@takes(Arguments)
def load(path: Any, *, protocol: Protocol | PathLike | None = None, **options: Any) -> Scan:
    """Opens a scan, works out what the file leaves unsaid, and corrects everyday defects.

    `scan.notes` lists each decision. What stays in doubt is a warning, and is kept in `scan.warnings`. An argument
    overrules the protocol and the file. docs/formats.md describes the formats, and docs/corrections.md the decisions.

    Parameters
    ----------
    path : a scanner's folder or file, a folder of frames, HDF5, TIFF, DICOM, MRC, DM3, DM4, EMD, MetaImage, Zarr,
        .npy, .npz, .mat or Matrix Market. It may also be an array [view, column] or [view, slice, column] of NumPy,
        h5py, Zarr or Dask, which is corrected and calibrated as a file is, and read only as far as is needed. A list
        of paths is a series in time, and so is a fourth axis in front.
    protocol : a `Protocol` to follow, or the path of one or of an output that carries one.
    """
    followed = protocol_of(protocol)
    arguments = Arguments.of(options, recorded_in(followed), path=scan_or_scans(path))
    warn_of_arrays(followed, arguments)
    scan = scan_of(opened(arguments))
    for doubt in scan.warnings:
        warn(doubt)
    return scan
