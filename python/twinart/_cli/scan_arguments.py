"""The flags that say how to read a scan, which `reconstruct`, `info` and `try` share."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Collection
from typing import Any

from .._calibrate.beam import BEAMS
from .._prepare.values.kind import VALUES
from .._scan.load import load
from .._scan.scan import Scan
from .progress import while_opening


def _degrees(text: str) -> float:
    try:
        return math.radians(float(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, not {text!r}") from None


def number_or_auto(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or auto, not {text!r}") from None


def counts(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+([,x×]\d+){1,2}", text.replace(" ", "")):
        raise argparse.ArgumentTypeError(f"expected two or three counts such as 128,128, not {text!r}")
    return tuple(map(int, re.findall(r"\d+", text)))


def _numbers(text: str) -> list[int]:
    try:
        parts = [[int(end) for end in part.split(":", 1)] for part in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected view numbers such as 0,1,37:40, not {text!r}") from None
    return [number for ends in parts for number in (range(*ends)[: 2**20] if len(ends) > 1 else ends)]


#: By the name of the argument of `load`.
_FLAGS: dict[str, dict[str, Any]] = {
    "angles": {
        "metavar": "FIRST:LAST|FILE",
        "help": "in degrees: evenly spaced with both ends included, or a text list",
    },
    "center": {"type": float, "metavar": "C", "help": "the rotation axis as a 0-based detector index (default: found)"},
    "roll": {
        "type": _degrees,
        "metavar": "DEGREES",
        "help": "how far the top of the axis leans right (default: found)",
    },
    "align": {"action": "store_true", "help": "find each view's shifts: for tilt series and drifting samples"},
    "values": {"choices": VALUES, "default": "auto", "help": "what the file holds (default: decided from it)"},
    "flats": {"metavar": "PATH", "help": "a file or folder of open-beam frames, or another scan that has them"},
    "darks": {"metavar": "PATH", "help": "a file or folder of dark frames, or another scan that has them"},
    "axes": {"metavar": "ORDER", "help": "the stored order of the axes, such as detector,view or slice,view,detector"},
    "entry": {"metavar": "NAME", "help": "which detector, entry, dataset or sub-folder, where there are several"},
    "rings": {
        "action": argparse.BooleanOptionalAction,
        "help": "a stronger ring filter, which dims centred objects, or none (default: suppress those found)",
    },
    "skip_views": {"type": _numbers, "metavar": "0,1,37:40", "help": "0-based views to leave out; A:B stops before B"},
    "mask": {"metavar": "FILE", "help": "a picture of one frame that is not zero at bad detector pixels"},
    "hardening": {
        "type": number_or_auto,
        "default": 0.0,
        "metavar": "C|auto",
        "help": "turn each line integral b into b + C·b²",
    },
    "phase": {
        "type": number_or_auto,
        "metavar": "RATIO|auto",
        "help": "Paganin's filter for this δ/β, or as the fringes call for",
    },
    "energy": {"type": float, "metavar": "KEV", "help": "of the beam, for --phase (default: from the file)"},
    "distance": {
        "type": float,
        "metavar": "MM",
        "help": "from the object to the detector, for --phase (default: from the file)",
    },
    "corrections": {
        "action": argparse.BooleanOptionalAction,
        "default": True,
        "help": "without them, only darks, flats and dead pixels are dealt with",
    },
    "binning": {"type": int, "default": 1, "metavar": "N", "help": "average N detectors and N slices"},
    "beam": {"choices": BEAMS, "help": "default: as the file says, or else fans if both distances are given"},
    "source_origin": {"type": float, "metavar": "D", "help": "fan or cone: from the source to the axis"},
    "source_detector": {"type": float, "metavar": "D", "help": "fan or cone: from the source to the detector"},
    "detector_spacing": {
        "type": float,
        "metavar": "D",
        "help": "the detector pitch; images are attenuation per its unit",
    },
    "row_spacing": {"type": float, "metavar": "D", "help": "cone: the pitch of the rows (default: the detector pitch)"},
    "center_row": {
        "type": float,
        "metavar": "R",
        "help": "cone: the row that the source's plane meets (default: the middle)",
    },
    "rise": {"type": float, "metavar": "D", "help": "helix: how far the source moves towards slice 0 in one turn"},
    "tilt": {
        "type": _degrees,
        "metavar": "DEGREES",
        "help": "laminography: how far the source is raised (default: as the file says)",
    },
    "curved": {"action": "store_true", "help": "fan or cone: the detectors lie on an arc about the source"},
    "vectors": {"metavar": "FILE", "help": "any path: a text or .npy file of 12 numbers for each view"},
    "volume": {"type": counts, "metavar": "S,R,C", "help": "slices, rows and columns, for --vectors, --tilt or --rise"},
    "pixel_size": {"type": float, "metavar": "D", "help": "of the image (default: the detector pitch at the axis)"},
    "size": {"type": int, "metavar": "N", "help": "the image's width in pixels (default: the field of view)"},
    "rhs": {"metavar": "FILE", "help": "the right-hand side for a matrix file"},
}


def _slices(text: str) -> slice:
    try:
        ends = [int(end) if end else None for end in text.split(":")]
        return slice(*ends) if len(ends) > 1 else slice(int(text), int(text) + 1 or None)
    except (ValueError, TypeError):
        raise argparse.ArgumentTypeError(f"expected A:B, not {text!r}") from None


def configure(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    parser.add_argument(
        "scan",
        metavar="SCAN",
        help="a scanner's folder or file, a folder of frames, HDF5, TIFF, MRC, .npy, .npz, .mat or .mtx",
    )
    group = parser.add_argument_group("reading the scan")
    for name, details in _FLAGS.items():
        if name not in without:
            group.add_argument(f"--{name.replace('_', '-')}", *(["--bin"] if name == "binning" else []), **details)
    group.add_argument("--slices", type=_slices, metavar="A:B", help="from slice A up to, and without, B")


def open_scan(arguments: argparse.Namespace) -> Scan:
    """Loads the scan, and prints what was read and assumed."""
    with while_opening():
        scan = load(arguments.scan, **{name: getattr(arguments, name) for name in _FLAGS})
    scan = scan.select(slices=arguments.slices)
    print(*scan.notes, sep="\n")
    return scan
