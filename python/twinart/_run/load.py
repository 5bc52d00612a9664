"""`load`: a scan from a file or an array."""

from __future__ import annotations

from typing import Any

from .._scan.arguments import Arguments, frames_or_path
from .._scan.opening import open_scan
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
    path : a scanner's folder or file, a folder of frames, HDF5, TIFF, DICOM, MRC, DM3, DM4, EMD, MetaImage, .npy,
        .npz, .mat or Matrix Market. It may also be an array [view, detector] or [view, slice, detector] of NumPy, h5py,
        Zarr or Dask, which is corrected and calibrated as a file is, and read only as far as is needed.
    protocol : a `Protocol` to follow, or the path of one or of an output that carries one.
    """
    followed = protocol_of(protocol)
    arguments = Arguments.of(options, recorded_in(followed), path=frames_or_path("the array", path))
    warn_of_arrays(followed, arguments)
    sinograms = open_scan(arguments)
    for doubt in sinograms.warnings:
        warn(doubt)
    return scan_of(sinograms)
