"""`load`: the decisions that turn a file into a scan."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._calibrate.beam import build_geometry
from .._calibrate.layout import looks_transposed
from .._calibrate.view_angles import resolve_angles
from .._io import readers
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._prepare.air import Air
from .._prepare.darks import Darks
from .._prepare.flats import Flats
from .._prepare.logarithm import Logarithm
from .._prepare.pipeline import Pipeline
from .._prepare.repair import Repair
from .._prepare.sorted_rings import SortedRings
from .._prepare.values import look_like_counts
from .._support import checks as check
from .._support.memory import require_memory
from .._support.sampling import spread
from .matrix_scan import matrix_scan
from .scan import Scan, scan_of
from .sinograms import Sinograms

PathLike: TypeAlias = str | os.PathLike[str]

VALUES = ("auto", "counts", "line-integrals")
_AXES = ("view", "slice", "detector")
_LIMITS = {"views": 2**20, "slices": 2**20, "detectors": 2**17}


def load(
    path: PathLike,
    *,
    angles: ArrayLike | PathLike | None = None,
    center: float | None = None,
    values: str = "auto",
    flats: PathLike | None = None,
    darks: PathLike | None = None,
    axes: str | None = None,
    rings: bool = False,
    binning: int = 1,
    source_origin: float | None = None,
    source_detector: float | None = None,
    detector_spacing: float | None = None,
    pixel_size: float | None = None,
    size: int | None = None,
    rhs: PathLike | None = None,
) -> Scan:
    """Opens a scan, and works out what the file leaves unsaid. `scan.notes` lists each decision.

    An argument overrules the file. docs/formats.md describes the formats and the decisions.

    Parameters
    ----------
    path : Data Exchange or NXtomo HDF5, a TIFF or a folder of them, .npy, .npz, .mat or Matrix Market.
    angles : an array in radians; or "FIRST:LAST" (both included) or a text file, in degrees.
    center : the rotation axis, as a 0-based index of the unbinned detector. Found from the data for a parallel beam.
    values : "counts" (or any transmission), "line-integrals", or "auto" to decide from the file.
    flats, darks : a file or a folder of open-beam or dark frames.
    axes : the stored order, if it is not "view,slice,detector" or "view,detector".
    rings : suppress the stripes that become rings.
    binning : average this many detectors, and as many slices.
    source_origin, source_detector : make it a fan beam.
    detector_spacing : the pitch of the unbinned detector.
    pixel_size : of the image. If no detector pitch is known, it gives that of the unbinned detector at the axis.
    size : the image's width in pixels.
    rhs : the right-hand side for a matrix file: Matrix Market, .npy or text.
    """
    raw = readers.read(Path(path))
    options = {"center": center, "source_origin": source_origin, "source_detector": source_detector}
    options |= {"detector_spacing": detector_spacing, "pixel_size": pixel_size, "size": size}
    if raw.matrix is not None:
        unused = options | {"angles": angles, "flats": flats, "darks": darks, "axes": axes, "rings": rings or None}
        unused |= {"binning": None if binning == 1 else binning, "values": values if values == "counts" else None}
        if names := [name for name, value in unused.items() if value is not None]:
            raise ScanError(f"{path} holds a matrix, to which {' and '.join(names)} cannot apply")
        return scan_of(matrix_scan(raw, Path(path), None if rhs is None else Path(rhs)))
    if rhs is not None or raw.projections is None:
        raise ScanError(f"a right-hand side goes with a matrix, and {path} holds none")

    frames = raw.projections if axes is None else _reorder(raw.projections, axes)
    for (name, most), count in zip(_LIMITS.items(), frames.shape, strict=True):
        if count > most:
            raise ScanError(f"{path} has {count} {name}, past the limit of {most}")
    require_memory("reading a few slices", 200 * frames.shape[0] * frames.shape[2])
    notes = [describe(raw, frames), *raw.notes]
    if flats is not None:
        raw.flats, raw.flat_positions = [_reference(Path(flats))], []
    if darks is not None:
        raw.darks = [_reference(Path(darks))]
    pipeline = Pipeline(frames, binning=check.whole("binning", binning, 1, frames.shape[2]))
    # A list of angles shows a transposed sinogram by its length. A range fits any.
    angles_are_even = isinstance(angles, str) and not Path(angles).is_file()
    pipeline = _expose(
        pipeline, raw, check.choice("values", values, VALUES), notes, may_be_transposed=axes is None and angles_are_even
    )
    radians = resolve_angles(raw, frames, angles, notes)
    pipeline = pipeline.then(Repair(radians))
    if rings:
        pipeline = pipeline.then(SortedRings())
        notes.append("Rings are suppressed.")
    if binning > 1:
        notes.append(f"Binned to {pipeline.shape[2]} detectors and {pipeline.shape[1]} slices.")
    beam, unit = (
        build_geometry(raw, pipeline, radians, options, notes),
        raw.length_unit if detector_spacing is None else None,
    )
    return scan_of(Sinograms.of(pipeline, beam, frames.is_stack, notes=tuple(notes), length_unit=unit))


def describe(raw: RawScan, frames: Frames) -> str:
    views, slices, detectors = frames.shape
    stack = f"{slices} slice{'s' * (slices > 1)} of " if frames.is_stack else ""
    return f"Read {raw.format}: {views} views, {stack}{detectors} detectors, {frames.source.dtype.name}."


def _reorder(frames: Frames, axes: str) -> Frames:
    names = [name.strip().removesuffix("s") for name in str(axes).split(",")]
    expected = _AXES if frames.is_stack else _AXES[::2]
    if sorted(names) != sorted(expected) or frames.picks is not None:
        raise ScanError(f"axes must be an order of {','.join(expected)} for plain arrays, not {axes!r}")
    names = names if frames.is_stack else [names[0], "slice", names[1]]
    return frames.permuted((names.index("view"), names.index("slice"), names.index("detector")))


def _reference(path: Path) -> Frames:
    """Flats or darks in a file or folder of their own."""
    frames = readers.read(path).projections
    if frames is None:
        raise ScanError(f"{path} holds no frames")
    return frames


def _fitted(frames: Frames, projections: Frames, what: str) -> Frames:
    """An array of two axes is several frames of one row, or one whole frame."""
    for candidate in (frames, frames.permuted((1, 0, 2)), frames.permuted((2, 1, 0))):
        if candidate.shape[1:] == projections.shape[1:] and (candidate is frames or frames.picks is None):
            return candidate
    raise ScanError(f"the {what} have shape {frames.source.shape}, but a projection has {projections.shape[1:]}")


def _expose(pipeline: Pipeline, raw: RawScan, values: str, notes: list[str], *, may_be_transposed: bool) -> Pipeline:
    """Decides between counts and line integrals, and what counts are divided by."""
    frames = pipeline.projections
    rows = [slice(row, row + 1) for row in spread(frames.shape[1], 3)]
    sample = np.concatenate([frames.read(row) for row in rows], axis=1).astype(np.float64)
    if not np.isfinite(sample).any():
        raise ScanError("the projections hold nothing but NaN or infinity")
    if may_be_transposed and not raw.flats and looks_transposed(sample):
        stored, usual = (",".join(names if frames.is_stack else names[::2]) for names in (_AXES[::-1], _AXES))
        raise ScanError(f"the sinogram looks transposed; pass --axes {stored}, or --axes {usual} if it is not")
    if values != "auto":
        counts, reason = values == "counts", "as asked"
    elif raw.flats or raw.values:
        counts, reason = (
            bool(raw.flats) or raw.values == "counts",
            "as there are flats" if raw.flats else "as the file says",
        )
    else:
        counts, sign = look_like_counts(sample)
        reason = f"as {sign} (--values overrules this)"
    if not counts:
        notes.append(f"Values: line integrals, {reason}.")
        return pipeline

    flats, darks = (
        tuple(_fitted(one, frames, what) for one in sets) for sets, what in ((raw.flats, "flats"), (raw.darks, "darks"))
    )
    pipeline = pipeline.then(Darks(darks)) if darks else pipeline
    dark = np.array([np.broadcast_to(next(pipeline.sinograms(row)).dark, frames.shape[2]) for row in rows])
    if not np.any(sample > dark):
        raise ScanError(
            "the projections hold no counts above the dark level; if they are line integrals, pass --values"
        )
    notes.append(f"Values: counts, {reason}.")
    subtracted = f"Subtracted {sum(one.shape[0] for one in darks)} darks" if darks else "No darks"
    if flats:
        if np.mean(np.concatenate([flats[0].read(row).mean(axis=0) for row in rows]) > dark) < 0.2:
            raise ScanError("the flats are no brighter than the darks; give others with --flats, or see --values")
        sets = f" in {len(flats)} sets, interpolated" if len(flats) > 1 else ""
        notes.append(f"{subtracted}, and divided by {sum(one.shape[0] for one in flats)} flats{sets}.")
        return pipeline.then(Flats(flats, tuple(raw.flat_positions)), Logarithm())
    air = Air.find(sample - dark)
    if air.detectors:
        beam = f"each view is divided by the {len(air.detectors)} outer detectors that see air"
    else:
        beam = f"no air is in view either, so the brightest level, {air.fixed:.6g}, stands in and values may be low"
    notes.append(f"{subtracted}, and no flats: {beam}.")
    return pipeline.then(air, Logarithm())
