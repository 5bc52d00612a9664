"""Scans whose path is no level circle: a helix, laminography, or a list of vectors.

The corrections work with the level circle of the same views. Once that is placed, it is turned into the real path.
"""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._calibrate.beam import with_rows
from .._io.readers.errors import ScanError
from .._io.readers.raw import RawScan
from .._io.readers.vector_list import read_vector_list
from .._operators import Beam
from .._operators.projector import VolumeProjector
from .._operators.trajectory import circle
from .._operators.volumes.cone_beam import cone_of
from .._operators.volumes.vectors import Vectors
from .._prepare.pipeline import Pipeline
from .._support import checks as check
from .._support.angles import TURN, sweep_order
from .._support.decisions import Findings, Source
from .._support.options import flag
from .._support.sampling import binned_index
from .._support.types import Array
from .arguments import Arguments


@dataclass
class OffCircle:
    """What is known of the path so far."""

    raw: RawScan
    arguments: Arguments
    rise: float
    tilt: float
    #: For the unbinned frames.
    vectors: Array | None = None

    @classmethod
    def of(cls, raw: RawScan, arguments: Arguments) -> OffCircle | None:
        """Also keeps the frames from being turned by tests that hold only on a circle."""
        tilt = math.radians(raw.tilt) if arguments.tilt is None and arguments.vectors is None else arguments.tilt
        if not (arguments.rise or tilt or arguments.vectors is not None):
            if raw.trajectory:
                raise ScanError(
                    f"{arguments.name} is of a scan along {raw.trajectory}, which is no circle and is not read "
                    "from the file; describe it with --rise and --angles, or with --vectors"
                )
            if arguments.volume is not None:
                raise ScanError(
                    "--volume goes with --geometry, --vectors, --tilt or --rise; otherwise see --size and --slices"
                )
            return None
        name = "vectors" if arguments.vectors is not None else "rise" if arguments.rise else "tilt"
        unfit = {"--align": arguments.align, "--beam fan": arguments.beam == "fan"}
        unfit |= {"--refine": arguments.refine, "--detector-slant": bool(arguments.detector_slant)}
        unfit |= {f"--{name} auto": getattr(arguments, name) == "auto" for name in ("phase", "hardening")}
        if arguments.vectors is not None:
            unfit |= {
                f"--{name}": getattr(arguments, name) is not None for name in ("angles", "rise", "tilt", "roll", "crop")
            }
            unfit |= {flag(name): name not in ("pixel_size", "size") for name in arguments.for_the_geometry}
        if flags := [flag for flag, is_given in unfit.items() if is_given]:
            raise ScanError(f"{' and '.join(flags)} cannot go with --{'geometry' if arguments.geometry else name}")
        raw.is_horizontal = raw.is_horizontal or False
        return cls(raw, arguments, arguments.rise or 0.0, tilt or 0.0)

    def angles_of_vectors(self, shape: tuple[int, int, int], findings: Findings) -> Array | None:
        """Takes in the vectors, if there are any, and leaves the level beam with only their usual centre and pitch."""
        if (given := self.arguments.vectors) is None:
            return None
        origin = Path(given).name if isinstance(given, str | os.PathLike) else "the given list"
        origin = origin if self.arguments.geometry is None else self.arguments.geometry.name
        table = read_vector_list(Path(given)) if isinstance(given, str | os.PathLike) else given
        self.vectors = np.array(check.numeric("vectors", table), np.float64, ndmin=2)
        if self.vectors.ndim == 2 and self.vectors.shape[1] == 12 and len(self.vectors) != shape[0]:
            view = min(len(self.vectors), shape[0])
            raise ScanError(
                f"{origin} has vectors for {len(self.vectors)} views, but the scan has {shape[0]}, so view {view} has "
                f"no {'vectors' if view < shape[0] else 'frame'}"
            )
        whole = self._of_vectors(shape[1:], 1, 1)
        findings.decide("vectors", True, f"Path: each view's vectors, from {origin}.", Source.FLAG)
        self.raw.beam, self.raw.shifts, self.raw.axis_angle, self.raw.claimed_offset = None, None, None, None
        center = float(np.clip(whole.center, 0, shape[2] - 1))
        self.raw.geometry = {"center": center, "detector_spacing": whole.detector_spacing}
        return whole.angles

    def order(self, angles: Array, shape: tuple[int, int, int]) -> Array:
        """The views along the path."""
        if self.vectors is not None:
            return self._of_vectors(shape[1:], 1, 1).subsets.sweep_order()
        return np.argsort(angles, kind="stable") if self.rise else sweep_order(angles)

    def _of_vectors(self, frame: tuple[int, ...], across: int, down: int) -> Vectors:
        """By default a voxel is a detector's shadow at the origin, and the volume is as high as the views see."""
        given, is_parallel = self.arguments, self.arguments.beam == "parallel"
        table = np.asarray(self.vectors)
        # A volume of one tiny voxel has the vectors checked before anything is worked out from them.
        steps = np.abs(table.reshape(len(table), -1)[:, 6:])
        speck = 1e-3 * float(np.max(steps, initial=1e-200, where=np.isfinite(steps)))
        point = Vectors(table, frame[1], frame[0], (1, 1, 1), speck, is_parallel)
        trajectory, pitch = (
            point.trajectory().binned(across, down),
            across * point.detector_spacing / point.magnification,
        )
        pixel = given.pixel_size or pitch
        size = given.size or max(1, round(trajectory.detectors * pitch / pixel))
        ends, ways = trajectory.rays([-0.5, trajectory.rows - 0.5], (trajectory.detectors - 1) / 2)
        along = -np.sum(ends[..., :2] * ways[..., :2], axis=2) / np.maximum(1 - ways[..., 2] ** 2, 0.25)
        slices = max(1, round(2 * np.abs(ends[..., 2] + along * ways[..., 2]).max() / pixel))
        shape = self.arguments.volume or (min(slices, size) if point.is_steep else slices, size, size)
        return Vectors.of(replace(trajectory, shape=shape, pixel_size=pixel))

    def level(self, beam: Beam, pipeline: Pipeline, findings: Findings) -> Beam:
        """The cone of a fan, or else the beam itself."""
        return (
            beam
            if beam.is_parallel
            else with_rows(beam, self.raw, pipeline, self.arguments.for_the_geometry, "cone", findings)
        )

    def operator(self, level: Beam, pipeline: Pipeline) -> VolumeProjector:
        if self.vectors is not None:
            frame = pipeline.projections.shape[1:]
            return self._of_vectors(frame, pipeline.binning, pipeline.row_binning).seeing_the_volume()
        level_circle, volume = self.circle_arguments(level, pipeline), self.arguments.volume
        seen = (
            level_circle["rows"]
            * level_circle["row_spacing"]
            * level.pitch_at_axis
            / level.detector_spacing
            / level.pixel_size
        )
        travel = abs(self.rise) * float(np.ptp(level.angles)) / TURN / level.pixel_size
        slices, rows, columns = volume or (max(1, round(seen + travel)), level.size, level.size)
        # The volume's middle is where the middle of the detector looks, halfway along the path.
        above = (
            ((level_circle["rows"] - 1) / 2 - level_circle["center_row"])
            * seen
            / level_circle["rows"]
            / math.cos(self.tilt)
        )
        above += (
            self.rise * (level.angles.mean() - (level.angles.min() + level.angles.max()) / 2) / TURN / level.pixel_size
        )
        level_circle |= {"slices": slices, "center_slice": (slices - 1) / 2 - above, "size": columns}
        if not level.is_parallel and rows == columns:
            return cone_of(**level_circle)
        if level.arc:
            raise ScanError("with a curved detector, the slices of --volume must be square")
        return Vectors.of(replace(circle(level_circle), shape=(slices, rows, columns)))

    def magnifying(self, level: Beam, pipeline: Pipeline) -> Beam | Vectors:
        """What has the distances for the phase filter."""
        if self.vectors is None:
            return level
        return self._of_vectors(pipeline.projections.shape[1:], pipeline.binning, pipeline.row_binning)

    def circle_arguments(self, level: Beam, pipeline: Pipeline) -> dict[str, Any]:
        """Those of a `ConeBeam`, or the same without distances."""
        given, rows = self.raw.geometry | self.arguments.for_the_geometry, pipeline.shape[1]
        row = binned_index(given.get("center_row", (pipeline.projections.shape[1] - 1) / 2), pipeline.row_binning)
        pitch = check.positive("row_spacing", given.get("row_spacing", level.detector_spacing / pipeline.binning))
        vertical = {"rows": rows, "center_row": row, "row_spacing": pitch * pipeline.row_binning}
        return vertical | level.arguments() | {"rise": self.rise, "tilt": self.tilt}
