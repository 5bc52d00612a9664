"""A folder of TIFF projections, with flats and darks told apart by name."""

from __future__ import annotations

import re
from collections import Counter
from itertools import takewhile
from pathlib import Path

from .errors import ScanError
from .frames import Frames
from .raw import RawScan
from .tiff import Pages

_FLAT = re.compile(r"flat|white|bright|openbeam|^(ff|ob|io|ref|refs|refhst|open|air|gain)$")
_DARK = re.compile(r"dark|^(df|dc|di|offset)$")
_PROJECTION = re.compile(r"proj|tomo|radio|^(data|raw|sample|images?)$")
_ANGLES = re.compile(r"(\.(raw)?tlt|(angle|theta).*\.(txt|csv|tsv|dat))$")


def natural(path: Path) -> list[tuple[int, str]]:
    """A key that sorts 2 before 10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", str(path).lower())]


def images_in(folder: Path) -> list[Path]:
    files = (path for path in folder.iterdir() if path.suffix.lower() in (".tif", ".tiff") and path.name[0] != ".")
    return sorted(files, key=natural)


def _words(path: Path) -> list[str]:
    return re.findall(r"[a-z]+", path.stem.lower())


def _role(words: list[str]) -> str:
    # A "dark_ref" is a dark.
    for role, pattern in (("dark", _DARK), ("flat", _FLAT)):
        if any(pattern.search(word) for word in words):
            return role
    return "projection"


def read(path: Path) -> RawScan:
    groups: dict[str, list[Path]] = {"projection": [], "flat": [], "dark": []}
    files = images_in(path)
    # What every name starts with is the sample's name, even if that is "white_wood".
    shared = len(list(takewhile(lambda words: len(set(words)) == 1, zip(*map(_words, files), strict=False))))
    for file in files:
        groups[_role(_words(file)[shared:])].append(file)
    has_own = bool(groups["projection"])
    for folder in sorted(filter(Path.is_dir, path.iterdir()), key=natural):
        role = _role(_words(folder))
        if role != "projection" or (not has_own and any(_PROJECTION.search(word) for word in _words(folder))):
            groups[role] += images_in(folder)
    if not groups["projection"]:
        raise ScanError(f"the folder {path} holds no TIFF projections")

    projections, notes = _main_series(groups["projection"])
    scan = RawScan(f"folder of {len(projections)} TIFF files", Frames.of(Pages.of(projections), str(path)), notes=notes)
    for frames, role in ((scan.flats, "flat"), (scan.darks, "dark")):
        if groups[role]:
            frames.append(Frames.of(Pages.of(groups[role]), f"the {role}s in {path}"))
    lists = [file for file in path.iterdir() if _ANGLES.search(file.name.lower()) and file.name[0] != "."]
    scan.angle_list = lists[0] if len(lists) == 1 else None
    return scan


def _main_series(files: list[Path]) -> tuple[list[Path], list[str]]:
    """Leaves out a few strays, such as a preview or an earlier result, that are named unlike all the rest."""
    usual = Counter(tuple(_words(file)) for file in files).most_common(1)[0][0]
    strays = [file for file in files if tuple(_words(file)) != usual]
    if not strays or len(strays) > len(files) / 4:
        return files, []
    note = f"Left out for being named unlike the projections: {', '.join(file.name for file in strays[:5])}"
    return [file for file in files if file not in strays], [note + (" and more." if len(strays) > 5 else ".")]
