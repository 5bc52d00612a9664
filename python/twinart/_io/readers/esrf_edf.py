"""The ESRF's older scans: NAME.info, with the frames NAME0000.edf and on, and their references."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._support.decisions import are
from . import pictures
from .errors import ScanError
from .frames import Frames
from .keyed import Keyed
from .raw import RawScan, Request
from .sources import Calibrated


def is_description(path: Path) -> bool:
    return bool(_numbered(path.parent, re.escape(path.stem)))


def _numbered(folder: Path, stem: str) -> list[tuple[int, Path]]:
    matches = ((re.fullmatch(rf"{stem}_?(\d+)\.edf", file.name, re.IGNORECASE), file) for file in folder.iterdir())
    return sorted((int(match[1]), file) for match, file in matches if match)


def read(path: Path, request: Request) -> RawScan:
    keys, doubts = Keyed(path), list[str]()
    count, found = round(keys.needed("TOMO_N")), _numbered(path.parent, re.escape(path.stem))
    if not found or found[0][0] > count:
        raise ScanError(f"there are no frames beside {path}; they should be named as {path.stem}0000.edf is")
    source, lost = pictures.series_of([file for _, file in found], doubts)
    scan = RawScan("ESRF EDF folder", Frames.of(source, f"the frames of {path}"), warnings=doubts)
    scan.numbers = np.array([number for number, _ in found if number <= count])
    scan.angles, scan.angle_unit = keys.needed("ScanRange") * scan.numbers / count, "degrees"
    scan.return_views, scan.lost = len(found) - len(scan.numbers), (*lost, *range(len(scan.numbers), len(found)))
    if scan.return_views:
        scan.notes.append(f"The frames past number {count} were taken on the way back, and are left out.")
    if missing := count - int(np.sum(scan.numbers < count)):
        doubts.append(f"{missing} of the {count} frames that {path.name} names {are(missing)} missing, and left out")
    scan.take_pitch((keys.number("PixelSize") or 0) / 1000)
    scan.energy, scan.distance = keys.number("Energy") or None, keys.number("Distance") or None
    _take_references(scan, keys)
    return scan


def _take_references(scan: RawScan, keys: Keyed) -> None:
    """A flat is named by the view that follows it. Those that were reduced to their median come first."""
    folder = keys.path.parent
    if flats := _numbered(folder, "refHST") or _numbered(folder, r"ref\d+_"):
        frames = Frames.of(pictures.source_of([file for _, file in flats], scan.warnings), f"the flats in {folder}")
        numbers, before = np.asarray(scan.numbers), np.array([number for number, _ in flats])
        scan.take_flats(frames, np.where(before < numbers[-1], np.searchsorted(numbers, before), len(numbers)))
    sums = [file for _, file in _numbered(folder, "darkend")]
    means = [file for file in folder.iterdir() if re.fullmatch(r"dark(HST)?\d*\.edf", file.name, re.IGNORECASE)]
    if means or sums:
        darks = Frames.of(pictures.source_of(sorted(means) or sums, scan.warnings), f"the darks in {folder}")
        scan.darks = [darks if means else replace(darks, source=Calibrated(darks.source, 0, 1 / keys.needed("DARK_N")))]
