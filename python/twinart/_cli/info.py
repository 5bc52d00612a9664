"""Print what a scan holds, and what would be assumed about it."""

from __future__ import annotations

import argparse

from .._auto.decide import decide
from .._geometry import FanBeam, Geometry
from .._plan import Options
from .._scan.scan import spread
from .._scan.view_angles import MissingAngles
from . import scan_arguments

configure = scan_arguments.configure


def run(arguments: argparse.Namespace) -> None:
    try:
        scan = scan_arguments.open_scan(arguments)
    except MissingAngles as missing:
        print(*missing.known, f"Missing: {missing}", sep="\n")
        return
    geometry = scan.geometry
    if isinstance(geometry, Geometry):
        unit = f" {scan.length_unit}" if scan.length_unit else ""
        beam = "Parallel beam"
        if isinstance(geometry, FanBeam):
            beam = f"Fan beam, source to axis {geometry.source_origin:g}{unit}"
            beam += f" and to detector {geometry.source_detector:g}{unit}"
        print(f"{beam}, detector pitch {geometry.detector_spacing:g}{unit}.")
        count = len(scan._slices)
        size = f"{count} × {geometry.size} × {geometry.size}"
        print(f"Output: {size} pixels of {geometry.pixel_size:.6g}{unit}, {4e-6 * count * geometry.shape[1]:,.1f} MB.")
        sample = spread(count, 3)
        print(f"Dead, zero or NaN values to repair, in {len(sample)} of {count} slices: {scan._read(sample)[1]}.")
    for note in decide(scan, Options.checked("mutual-step"), 1).notes:
        print(note)
