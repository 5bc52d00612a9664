"""The geometry of a scan, from what the file says and what the user adds."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._io.readers.errors import ScanError
from .._io.readers.raw import RawScan
from .._operators import Beam
from .._operators.beams.fan import Fan
from .._operators.beams.parallel import Parallel
from .._operators.volumes.cone import Cone
from .._prepare.pipeline import Pipeline
from .._prepare.statistics import binned, despiked
from .._support import checks as check
from .._support.angles import is_full_turn
from .._support.decisions import Findings, Source
from .._support.sampling import binned_index
from .._support.types import Array

BEAMS = ("parallel", "fan", "cone")
_DISTANCES, _VERTICAL = ("source_origin", "source_detector"), ("center_row", "row_spacing")
#: No cone-beam scanner's detector spans less, in degrees.
_NARROWEST = 0.05


def as_stated(
    raw: RawScan, pipeline: Pipeline, angles: Array, given: dict[str, Any], name: str | None, findings: Findings
) -> Beam:
    """`given` holds constructor arguments for the unbinned detector.

    A centre that nothing states is put in the middle. For a cone this is its fan.
    """
    unused = (*_VERTICAL, *(_DISTANCES if name == "parallel" else ()))
    arguments = {key: value for key, value in (raw.geometry | given).items() if key not in unused}
    distances = [check.positive(key, arguments[key]) for key in _DISTANCES if key in arguments]
    if len(distances) == 1 or (name in ("fan", "cone") and not distances):
        raise ScanError(f"a {name or 'fan'} beam needs both --source-origin and --source-detector")
    if arguments.get("curved") and not distances:
        raise ScanError("a curved detector needs a fan or a cone, with --source-origin and --source-detector")
    if "pixel_size" in arguments and "detector_spacing" not in arguments:
        # With no other length to go by, the pixel size is the detector's, as seen at the axis.
        magnification = distances[1] / distances[0] if distances else 1
        arguments["detector_spacing"] = check.positive("pixel_size", arguments.pop("pixel_size")) * magnification
    if "detector_spacing" not in arguments:
        note = "The detector pitch is not given, so lengths are in detector pixels."
        findings.decide("detector_spacing", 1.0, note, Source.DEFAULT)
    elif raw.length_unit and "detector_spacing" not in given:
        note = f"Detector pitch: {arguments['detector_spacing']:.6g} {raw.length_unit}, from the file."
        findings.decide("detector_spacing", arguments["detector_spacing"], note, Source.FILE)

    binning, (_, _, detectors) = pipeline.binning, pipeline.shape
    arguments["detector_spacing"] = check.positive("detector_spacing", arguments.get("detector_spacing", 1.0)) * binning
    center = check.number("center", arguments.get("center", (pipeline.projections.shape[2] - 1) / 2))
    kind: Any = Fan if distances else Parallel
    of_detector = {"angles": angles, "detectors": detectors, "center": binned_index(center, binning)}
    if "size" not in given:
        # Keep the field of view, whatever the pixels.
        width = arguments["size"] / binning if "size" in arguments else detectors
        if "pixel_size" in given and "pixel_size" in arguments:
            pitch = arguments["detector_spacing"] * (distances[0] / distances[1] if distances else 1)
            width *= pitch / check.positive("pixel_size", arguments["pixel_size"])
        elif "pixel_size" in arguments:
            arguments["pixel_size"] *= binning
        arguments["size"] = max(1, round(width))
    geometry: Beam = kind(**(arguments | of_detector))

    if "center" in arguments and not -0.5 <= center <= pipeline.projections.shape[2] - 0.5:
        raise ScanError(
            f"the center {center:g} is off the detector, which runs from 0 to {pipeline.projections.shape[2] - 1}"
        )
    return geometry


def with_rows(
    fan: Beam, raw: RawScan, pipeline: Pipeline, given: dict[str, Any], name: str | None, findings: Findings
) -> Beam:
    """The cone of a fan, if it is one. A stack of fans that should be one gets a warning."""
    stated = raw.geometry | given
    rows, binning = pipeline.shape[1], pipeline.row_binning
    if (name or raw.beam) != "cone":
        if any(key in given for key in _VERTICAL):
            raise ScanError("--center-row and --row-spacing go with --beam cone")
        shift = (rows - 1) / 2 * fan.size / 2 * fan.pixel_size / fan.distances().get("source_origin", np.inf)
        if name is None and shift > 1:
            findings.doubt(
                "beam",
                f"each row is taken for a fan of its own, but a cone would move the outer slices by up to {shift:.0f} "
                "pixels; pass --beam cone if the rows share one source, and otherwise --beam fan",
            )
        return fan
    if (span := np.degrees(fan.detectors * fan.detector_spacing / fan.distances()["source_detector"])) < _NARROWEST:
        raise ScanError(
            f"the detector spans only {span:.2g}° as seen from the source; "
            "give the distances and the detector pitch in one unit, or pass --beam parallel"
        )
    if "detector_spacing" not in stated and "pixel_size" not in stated:
        findings.doubt(
            "detector_spacing",
            "the detector pitch is not given, so the distances are taken to be in detector pixels; "
            "if they are in another unit, give the pitch in that with --detector-spacing",
        )
    row = check.number("center_row", stated.get("center_row", (pipeline.projections.shape[1] - 1) / 2))
    pitch = check.positive("row_spacing", stated.get("row_spacing", fan.detector_spacing / pipeline.binning))
    cone = Cone(**fan.arguments(), rows=rows, center_row=binned_index(row, binning), row_spacing=pitch * binning)
    if raw.slices is not None:  # About the origin.
        return cone.replace(slices=raw.slices, center_slice=(raw.slices - 1) / 2 - raw.elevation / cone.pixel_size)
    # The volume is what the detector sees, wherever the source's plane is.
    return cone.replace(center_slice=cone.center_slice + (cone.center_row - (rows - 1) / 2) * cone.row_height)


def with_whole_field(beam: Beam, stack: Array, findings: Findings) -> Beam:
    """A full turn measures as far out as the detector's farther end. The image grows to that if the object does."""
    distances = np.abs(beam.ray_offsets()) / beam.pixel_size
    size = int(min(np.ceil(2 * distances.max() + beam.pitch_at_axis / beam.pixel_size - 1e-6), beam.widest))
    if size <= beam.size or not is_full_turn(beam.angles):
        return beam
    profiles = np.abs(binned(binned(stack, 16, axis=0), beam.detectors))
    outside = despiked(profiles)[..., distances > beam.size / 2]
    if not beam.is_offset and outside.max(initial=0) <= 0.1 * profiles.max():
        return beam
    findings.decide(
        "whole-field",
        size,
        f"Field: the axis is off the middle of a full turn, so the image is {size} pixels wide, not {beam.size}.",
    )
    return beam.replace(size=size)
