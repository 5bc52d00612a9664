"""The geometry of a scan, from what the file says and what the user adds."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._io.readers.errors import ScanError
from .._io.readers.raw import RawScan
from .._operators import Beam
from .._operators.fan import Fan
from .._operators.parallel import Parallel
from .._prepare.pipeline import Pipeline
from .._support import checks as check
from .._support.sampling import spread
from .._support.types import Array
from .center import find_center

_SAMPLE = 5


def build_geometry(raw: RawScan, pipeline: Pipeline, angles: Array, given: dict[str, Any], notes: list[str]) -> Beam:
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
    kind: Any = Fan if distances else Parallel
    placed = {"angles": angles, "detectors": detectors, "center": (center - (binning - 1) / 2) / binning}
    if "size" not in given:
        # Keep the field of view, whatever the pixels.
        width = arguments["size"] / binning if "size" in arguments else detectors
        if "pixel_size" in given and "pixel_size" in arguments:
            pitch = arguments["detector_spacing"] * (distances[0] / distances[1] if distances else 1)
            width *= pitch / check.positive("pixel_size", arguments["pixel_size"])
        elif "pixel_size" in arguments:
            arguments["pixel_size"] *= binning
        arguments["size"] = max(1, round(width))
    geometry: Beam = kind(**(arguments | placed))

    how = "as given" if "center" in arguments else "assumed to be the middle; --center sets it"
    if "center" in arguments and not -0.5 <= center <= pipeline.projections.shape[2] - 0.5:
        raise ScanError(
            f"the center {center:g} is off the detector, which runs from 0 to {pipeline.projections.shape[2] - 1}"
        )
    if "center" not in arguments and not distances:
        sample = np.concatenate([pipeline.read(k, k + 1)[0] for k in spread(pipeline.shape[1], _SAMPLE)], axis=1)
        if found := find_center(sample, geometry.angles):
            geometry, how = geometry.replace(center=found[0]), f"found from {found[1]}"
        else:
            how = f"not found in the data, and {how}"
    notes.append(f"Rotation centre: detector {geometry.center * binning + (binning - 1) / 2:.2f}, {how}.")
    return geometry
