"""The TIFF series of TOMCAT: darks, flats, projections and flats again under one name, counted in a log."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from .errors import ScanError
from .frames import Frames
from .raw import RawScan
from .text import decode

_LINE = re.compile(r"^\W*([a-z][a-z -]*?)\s*(?:\[.*?\])?\s*:\s*([+-]?\d+(?:[.,]\d*)?)", re.MULTILINE)
_COUNTS = ("number of darks", "number of flats", "number of projections")


def find_log(folder: Path) -> dict[str, float] | None:
    """The numbers in the log of this folder, by their names in lower case."""
    for path in sorted(folder.glob("[!.]*.[lL][oO][gG]")):
        with path.open("rb") as file:
            text = "\n".join(decode(file.read(2**20)).lower().replace("\xa0", " ").splitlines())
        log = {" ".join(name.split()): float(value.replace(",", ".")) for name, value in _LINE.findall(text)}
        if set(_COUNTS) <= set(log):
            return log
    return None


def read(series: Frames, log: dict[str, float], folder: Path, lost: tuple[int, ...]) -> RawScan:
    (darks, flats, views), total = (int(log[name]) for name in _COUNTS), series.shape[0]
    if total == views:
        darks = flats = 0
    first = darks + flats
    if views < 1 or min(darks, flats) < 0 or total not in (first + views, first + views + flats):
        raise ScanError(
            f"the log in {folder} counts {darks} darks, {flats} flats and {views} projections, "
            f"which its {total} images do not fit"
        )
    scan = RawScan("TOMCAT TIFF series", series.subset(range(first, first + views)))
    scan.lost = tuple(place - first for place in lost if first <= place < first + views)
    unlit, lit = (np.setdiff1d(picks, lost) for picks in (np.r_[:darks], np.r_[darks:first, first + views : total]))
    scan.darks = [series.subset(unlit)] if len(unlit) else []
    scan.take_flats(series.subset(lit), np.where(lit < first, 0, views))
    start, end = (log.get(f"rot y {name} position", log.get(f"rot y {name}")) for name in ("min", "max"))
    if start is not None and end is not None:
        step = log.get("angular step", 0)
        # The step is rounded in the log, so it only tells whether the last angle is included.
        includes_end = abs(abs(step) * (views - 1) - abs(end - start)) <= abs(abs(step) * views - abs(end - start))
        scan.angles, scan.angle_unit = np.linspace(start, end, views, endpoint=includes_end), "degrees"
    scan.energy = log.get("beam energy")
    if (pitch := log.get("actual pixel size", 0)) > 0:
        scan.geometry["detector_spacing"], scan.length_unit = pitch / 1000, "mm"
    return scan
