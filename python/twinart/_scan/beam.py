"""The geometry of a scan, from what the file says and what the user adds."""

from __future__ import annotations

from typing import Any

from .. import _checks as check
from .._geometry import FanBeam, Geometry, ParallelBeam
from .._readers.raw import RawScan, ScanError
from .center import find_center
from .pipeline import Pipeline
from .scan import Scan, spread

_SAMPLE = 5


def build_geometry(raw: RawScan, pipeline: Pipeline, given: dict[str, Any], notes: list[str]) -> Geometry:
    """`given` holds constructor arguments for the unbinned detector, with None for those left open."""
    given = {name: value for name, value in given.items() if value is not None}
    arguments = raw.geometry | given
    distances = [
        check.positive(name, arguments[name]) for name in ("source_origin", "source_detector") if name in arguments
    ]
    if len(distances) == 1:
        raise ScanError("a fan beam needs both --source-origin and --source-detector")
    if "pixel_size" in arguments and "detector_spacing" not in arguments:
        # With no other length to go by, the pixel size is the detector's, as seen at the axis.
        magnification = distances[1] / distances[0] if distances else 1
        arguments["detector_spacing"] = check.positive("pixel_size", arguments.pop("pixel_size")) * magnification
    if "detector_spacing" not in arguments:
        notes.append("The detector pitch is not given, so lengths are in detector pixels.")

    binning, (_, _, detectors) = pipeline.binning, pipeline.shape
    arguments["detector_spacing"] = check.positive("detector_spacing", arguments.get("detector_spacing", 1.0)) * binning
    center = check.number("center", arguments.get("center", (pipeline.projections.shape[2] - 1) / 2))
    kind: Any = FanBeam if distances else ParallelBeam
    placed = {"angles": pipeline.angles, "detectors": detectors, "center": (center - (binning - 1) / 2) / binning}
    if "size" not in given:
        # Keep the field of view, whatever the pixels.
        width = arguments["size"] / binning if "size" in arguments else detectors
        if "pixel_size" in given and "pixel_size" in arguments:
            pitch = arguments["detector_spacing"] * (distances[0] / distances[1] if distances else 1)
            width *= pitch / check.positive("pixel_size", arguments["pixel_size"])
        elif "pixel_size" in arguments:
            arguments["pixel_size"] *= binning
        arguments["size"] = max(1, round(width))
    geometry: Geometry = kind._quietly({"pixel_size": None} | arguments | placed)

    how = "as given" if "center" in arguments else "assumed to be the middle; --center sets it"
    if "center" in arguments and not -0.5 <= center <= pipeline.projections.shape[2] - 0.5:
        raise ScanError(
            f"the center {center:g} is off the detector, which runs from 0 to {pipeline.projections.shape[2] - 1}"
        )
    if "center" not in arguments and not distances:
        sample = Scan._lazy(pipeline, geometry, True)._read(spread(pipeline.shape[1], _SAMPLE))[0]
        if found := find_center(sample, geometry.angles):
            geometry, how = geometry.replace(center=found[0]), f"found from {found[1]}"
        else:
            how = f"not found in the data, and {how}"
    notes.append(f"Rotation centre: detector {geometry.center * binning + (binning - 1) / 2:.2f}, {how}.")
    return geometry
