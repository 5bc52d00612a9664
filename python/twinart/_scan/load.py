"""`load`: a scan from a file."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._calibrate.beam import BEAMS
from .._operators.volumes.tilted_cone import checked_tilt
from .._prepare.values.kind import VALUES
from .._support import checks as check
from .._support.warn import warn
from .arguments import Arguments, PathLike
from .opening import open_scan
from .scan import Scan, scan_of


def load(
    path: PathLike,
    *,
    angles: ArrayLike | PathLike | None = None,
    center: float | None = None,
    values: str = "auto",
    flats: PathLike | None = None,
    darks: PathLike | None = None,
    axes: str | None = None,
    rings: bool | None = None,
    binning: int = 1,
    source_origin: float | None = None,
    source_detector: float | None = None,
    detector_spacing: float | None = None,
    pixel_size: float | None = None,
    size: int | None = None,
    rhs: PathLike | None = None,
    entry: str | None = None,
    hardening: float | str = 0.0,
    corrections: bool = True,
    beam: str | None = None,
    roll: float | None = None,
    align: bool = False,
    center_row: float | None = None,
    row_spacing: float | None = None,
    skip_views: ArrayLike | None = None,
    mask: ArrayLike | PathLike | None = None,
    phase: float | str | None = None,
    energy: float | None = None,
    distance: float | None = None,
    rise: float | None = None,
    tilt: float | None = None,
    curved: bool | None = None,
    vectors: ArrayLike | PathLike | None = None,
    volume: tuple[int, int, int] | None = None,
) -> Scan:
    """Opens a scan, works out what the file leaves unsaid, and corrects everyday defects.

    `scan.notes` lists each decision. What stays in doubt is a warning, and is kept in `scan.warnings`. An argument
    overrules the file. docs/formats.md describes the formats, and docs/corrections.md the decisions.

    Parameters
    ----------
    path : a scanner's folder or file, a folder of frames, HDF5, TIFF, MRC, .npy, .npz, .mat or Matrix Market.
    angles : an array in radians; or "FIRST:LAST" (both included) or a text file, in degrees.
    center : the rotation axis, as a 0-based index of the unbinned detector. By default it is found.
    values : "counts", "transmission" (already divided by the open beam), "line-integrals", "emission", or "auto".
    flats, darks : a file or a folder of open-beam or dark frames, or another scan that has them.
    axes : the stored order, if it is not "view,slice,detector" or "view,detector".
    rings : None suppresses the rings that it finds, and spares centred objects. True applies a stronger filter, which
        dims those. False leaves rings and hot pixels alone.
    binning : average this many detectors, and as many slices.
    source_origin, source_detector : make it a fan beam, or a cone.
    detector_spacing : the pitch of the unbinned detector.
    pixel_size : of the image. If no detector pitch is known, it gives that of the unbinned detector at the axis.
    size : the image's width in pixels.
    rhs : the right-hand side for a matrix file: Matrix Market, .npy or text.
    entry : which detector, entry, dataset or sub-folder to read, where there are several.
    hardening : C, to turn each line integral b into b + C · b². "auto" finds the C that makes an object of one
        main material most even.
    corrections : False only subtracts the darks, divides by the flats, and fills in dead pixels.
    beam : "parallel", "fan" or "cone". A stack with both distances is of fans, unless its file says otherwise.
    roll : the lean of the axis on the detector, in radians; positive if its top leans to the higher detectors. By
        default it is found from the data. It is taken out by resampling, and `center` is then the middle row's.
    align : find each view's two shifts and the roll, and take them out: for tilt series and drifting samples.
    center_row, row_spacing : of a cone's unbinned detector: the row that the source's plane meets, and the rows' pitch.
    skip_views : the 0-based numbers of the views to leave out, in the file's order.
    mask : a picture or an array of one frame's shape that is not zero at bad detector pixels, which are filled in.
    phase : δ/β, for Paganin's filter; or "auto", which finds the filter from the fringes and needs nothing else.
    energy, distance : of the beam in keV, and from the object to the detector in mm. A δ/β needs both, and the
        detector pitch in mm, where the file does not give them.
    rise, tilt, curved : as in `ConeBeam`, for a helix, laminography and a curved detector. Two distances then make a
        cone, and without them the first two make a parallel `VectorBeam`.
    vectors : [view, 12] as in `VectorBeam`, for the unbinned frames, or a text or .npy file of them. With
        beam="parallel" each view starts with a direction.
    volume : (slices, rows, columns) for `vectors`, `tilt` or `rise`. Laminography gains much from a volume that is
        hardly thicker than the object.
    """
    for name, switch in (("rings", rings), ("corrections", corrections), ("align", align), ("curved", curved)):
        if switch not in (None, True, False):
            raise ValueError(f"{name} must be True or False, not {switch!r}")
    hardening, phase = _number_or_auto("hardening", hardening), _number_or_auto("phase", 0 if phase is None else phase)
    if not isinstance(phase, str) and phase < 0:
        raise ValueError(f"phase is δ/β, which cannot be negative, not {phase:g}")
    if not phase and (energy, distance) != (None, None):
        warn("energy and distance are for the phase filter, and do nothing without --phase")
    if roll is not None and not abs(check.number("roll", roll)) <= math.pi / 4:
        raise ValueError(
            f"roll must be within 45°, not {math.degrees(roll):g}°; it is in radians in Python, and see axes"
        )
    if rise is not None and not math.isfinite(check.number("rise", rise)):
        raise ValueError(f"rise must be finite, not {rise}")
    if volume is not None and np.shape(volume) != (3,):
        raise ValueError(f"volume must be (slices, rows, columns), not {volume!r}")
    geometry: dict[str, Any] = {"center": center, "source_origin": source_origin, "source_detector": source_detector}
    geometry |= {"detector_spacing": detector_spacing, "pixel_size": pixel_size, "size": size}
    geometry |= {"center_row": center_row, "row_spacing": row_spacing, "curved": True if curved else None}
    flats, darks, rhs = (None if other is None else Path(other) for other in (flats, darks, rhs))
    arguments = Arguments(
        path=Path(path),
        angles=angles,
        values=check.choice("values", values, VALUES),
        flats=flats,
        darks=darks,
        axes=axes,
        entry=None if entry is None else str(entry),
        rings=None if rings is None else bool(rings),
        hardening=hardening,
        phase=phase or None,
        energy=None if energy is None else check.positive("energy", energy),
        distance=None if distance is None else check.positive("distance", distance),
        corrections=bool(corrections),
        binning=check.whole("binning", binning, 1),
        rhs=rhs,
        roll=None if roll is None else float(roll),
        align=bool(align),
        skip_views=skip_views,
        mask=mask,
        rise=None if rise is None else float(rise),
        tilt=None if tilt is None else checked_tilt(tilt),
        vectors=vectors,
        volume=None if volume is None else tuple(check.whole("each of volume", count, 1) for count in volume),
        beam=None if beam is None else check.choice("beam", beam, BEAMS),
        geometry=geometry,
    )
    sinograms = open_scan(arguments)
    for doubt in sinograms.warnings:
        warn(doubt)
    return scan_of(sinograms)


def _number_or_auto(name: str, value: float | str) -> float | str:
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"{name} must be a number or 'auto', not {value!r}")
        return value
    if not math.isfinite(number := check.number(name, value)):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(number)
