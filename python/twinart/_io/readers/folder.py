"""A folder of projections, with flats and darks told apart by name."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..._support.decisions import counted
from ..._support.types import Array
from . import names, pictures, series, tomcat
from .choice import choose
from .errors import ScanError
from .frames import Frames
from .raw import RawScan, Request
from .tiff import Pages, is_output

_PROJECTION = re.compile(r"proj|tomo|radio|^(data|raw|sample|images?)$")
_ANGLES = re.compile(r"(\.(raw)?tlt|(angle|theta).*\.(txt|csv|tsv|dat))$")
#: Sub-folders that hold what was made from a scan.
_DERIVED = re.compile(r"^(rec|recs|recon\w*|slices?|sinos?|sinograms?|preview\w*|thumb\w*|results?|outputs?)$")
_SLICES = re.compile(r"(recs?|recon\w*|slices?)$")
#: Fewer images than this beside a sub-folder are previews, and no scan.
_FEWEST_VIEWS = 3
#: Between kinds that have as many files.
_RANKS = {"TIFF": 1, "raw": -2} | dict.fromkeys(("DICOM", "Gatan", "MetaImage", "EMD"), -1)

_Groups = dict[str, list[Path]]


def read(path: Path, request: Request) -> RawScan:
    groups, doubts = _sorted_by_role(path, request)
    if not groups["projection"] and not (request.for_references and any(groups.values())):
        raise ScanError(f"the folder {path} holds no projections: pictures, or DICOM, DM3, DM4, EMD or raw files")

    def frames(files: list[Path], what: str) -> Frames:
        if series.kind_of(files[0]) and (
            joined := series.read(files, replace(request, for_references=True)).projections
        ):
            return joined
        is_plain = request.plain and _kind(files[0]) == "TIFF"
        return Frames.of(Pages.of(files) if is_plain else pictures.source_of(files, doubts), what)

    files, notes = _main_series(groups["projection"])
    numbering = names.Numbering() if request.plain or not files else names.Numbering.of(files)
    if (key := numbering.angles if numbering.counters is None else numbering.counters) is not None:
        files = [files[k] for k in np.argsort(key, kind="stable")]
        numbering = names.Numbering.of(files)
    lost: tuple[int, ...] = ()
    described = series.read(_with_namesakes(files), request) if files and series.kind_of(files[0]) else None
    if described is not None:
        projections = described.projections
    elif files and not (request.plain or request.for_references):
        source, lost = pictures.series_of(files, doubts)
        projections = Frames.of(source, str(path))
    else:
        projections = frames(files, str(path)) if files else None
    if projections and not request.plain and (log := tomcat.find_log(files[0].parent) or tomcat.find_log(path)):
        scan = tomcat.read(projections, log, path, lost)
    else:
        kind = _kind(files[0]) if files else "TIFF"
        scan = described or RawScan(f"folder of {counted(len(files), f'{kind} file')}", projections, lost=lost)
        if projections and projections.shape[0] == len(files) and scan.numbers is None:
            scan.numbers, scan.named_angles = numbering.counters, numbering.angles
        if projections and not groups["flat"]:
            scan.reconstructed = scan.reconstructed or _signs_of_slices(files[0], projections)
    doubts += scan.warnings
    scan.notes, scan.warnings = notes, doubts
    for references, role in ((scan.flats, "flat"), (scan.darks, "dark")):
        if groups[role]:
            references.append(frames(groups[role], f"the {role}s in {path}"))
    if projections and not (request.plain or request.for_references):
        if groups["flat"]:
            _place_flats(scan, groups, path)
        elif not scan.flats and projections.source.dtype.kind in "iu":
            _borrow_references(scan, projections, path)
    for folder in dict.fromkeys([path, *(file.parent for file in files[:1] if not request.plain)]):
        lists = [file for file in folder.iterdir() if _ANGLES.search(file.name.lower()) and file.name[0] != "."]
        scan.angle_list = scan.angle_list or (lists[0] if len(lists) == 1 else None)
    return scan


def _with_namesakes(files: list[Path]) -> list[Path]:
    """Files that are known by their first bytes, and any that are named alike but were cut off before those."""
    pattern, known = re.sub(r"\d+", "0", files[0].name), set(files)
    beside = (file for file in files[0].parent.iterdir() if file not in known and file.is_file())
    return files + [file for file in beside if re.sub(r"\d+", "0", file.name) == pattern]


def _signs_of_slices(file: Path, frames: Frames) -> str:
    if _kind(file) == "TIFF" and is_output(file):
        return "twinart wrote them"
    marks = [word for path in (file, file.absolute().parent) for word in names.words(path)[-1:] if _SLICES.match(word)]
    return f"they are square and named '{marks[0]}'" if marks and frames.shape[1] == frames.shape[2] else ""


def has_frames(folder: Path) -> bool:
    """Whether it or a sub-folder holds a series of pictures. One or two that are no TIFF are previews."""
    found = (
        files for one in (folder, *_folders_in(folder)) if (files := _images_in(one)) and not series.kind_of(files[0])
    )
    return any(len(files) >= _FEWEST_VIEWS or _kind(files[0]) == "TIFF" for files in found)


def _images_in(folder: Path) -> list[Path]:
    """Those of one kind: TIFFs, or else the most common. The others are previews."""
    files = [path for path in folder.iterdir() if path.suffix.lower() in pictures.ENDINGS or series.kind_of(path)]
    files = [path for path in files if path.name[0] != "."]
    counts = Counter(map(_kind, sorted(files)))
    # A picture or two beside a TIFF is a preview of it, and so is a TIFF or two beside a series.
    order = {
        one: (one == "TIFF" and count >= _FEWEST_VIEWS, max(count, _FEWEST_VIEWS - 1), _RANKS.get(one, 0))
        for one, count in counts.items()
    }
    kind = max(order, key=order.__getitem__, default="")
    return sorted((file for file in files if _kind(file) == kind), key=names.natural)


def _kind(file: Path) -> str:
    if kind := series.kind_of(file):
        return kind[0]
    name = file.suffix[1:].upper()
    return {"TIF": "TIFF", "JPG": "JPEG", "FIT": "FITS", "FTS": "FITS"}.get(name, name)


def _folders_in(folder: Path) -> list[Path]:
    return sorted((path for path in folder.iterdir() if path.is_dir() and path.name[0] != "."), key=names.natural)


def _by_file_name(files: list[Path]) -> _Groups:
    groups: _Groups = {"projection": [], "flat": [], "dark": []}
    # What every name starts with is the sample's name, even if that is "white_wood".
    shared = len(list(takewhile(lambda words: len(set(words)) == 1, zip(*map(names.words, files), strict=False))))
    for file in files:
        groups[names.role(names.words(file)[shared:])].append(file)
    return groups


def _sorted_by_role(path: Path, request: Request) -> tuple[_Groups, list[str]]:
    """The files of the folder and its sub-folders, and what is in doubt about them."""
    groups, others = _by_file_name(_images_in(path)), []
    for folder in _folders_in(path):
        if (role := names.role(names.words(folder))) != "projection" and folder.name != request.entry:
            groups[role] += _images_in(folder)
        else:
            others.append(folder)

    def named(pattern: re.Pattern[str]) -> list[Path]:
        return [folder for folder in others if any(map(pattern.search, names.words(folder)))]

    projections = groups["projection"]
    if (
        projections
        and _kind(projections[0]) != "TIFF"
        and any(file.suffix.lower() in pictures.TIFFS for folder in named(_PROJECTION) for file in _images_in(folder))
    ):
        projections = groups["projection"] = []
    if request.plain and request.entry is None:
        groups["projection"] = projections or [file for folder in named(_PROJECTION) for file in _images_in(folder)]
        if groups["projection"]:
            return groups, []
    if request.entry is None and len(projections) >= _FEWEST_VIEWS:
        return groups, []
    found = {
        folder: files
        for folder in others
        if len(files := _images_in(folder)) > len(projections) * (request.entry is None)
    }
    if not found and request.entry is None:
        return groups, []
    likely = list(found)
    if request.entry is None:
        likely = [folder for folder in likely if folder not in named(_DERIVED)] or likely
        likely = [folder for folder in likely if folder in named(_PROJECTION)] or likely
    likely.sort(key=lambda folder: -len(found[folder]))
    place, doubts = choose([folder.name for folder in likely], request.entry, "sub-folders of images")
    # What passed for projections beside the sub-folder may be all flats, or all darks.
    groups["projection"] = []
    for file in projections:
        if (role := names.role(names.words(file))) != "projection":
            groups[role].append(file)
    for role, files in _by_file_name(found[likely[place]]).items():
        groups[role] += files
    return groups, doubts


def _main_series(files: list[Path]) -> tuple[list[Path], list[str]]:
    """Leaves out a few strays, such as a preview or an earlier result, that are named unlike all the rest."""
    usual = next(iter(Counter(tuple(names.words(file)) for file in files).most_common(1)), ((), 0))[0]
    strays = [file for file in files if tuple(names.words(file)) != usual]
    if not strays or len(strays) > len(files) / 4:
        return files, []
    note = f"Left out for being named unlike the projections: {', '.join(file.name for file in strays[:5])}"
    return [file for file in files if file not in strays], [note + (" and more." if len(strays) > 5 else ".")]


def _place_flats(scan: RawScan, groups: _Groups, path: Path) -> None:
    """Finds when the flats were taken: by words such as before and after, or by a counter that all the files share."""
    files, views = groups["flat"], scan.projections.shape[0] if scan.projections else 0
    if len(scan.flats) != 1 or scan.flats[0].shape[0] != len(files):
        return
    parts = [file.relative_to(path).parts for file in files]
    after = [names.is_after([word for part in one for word in names.words(Path(part))]) for one in parts]
    counters = names.Numbering.of(files).counters
    places: Array | None = None
    if True in after and set(after) != {True}:
        places = np.array([views if late else 0 for late in after])
    elif scan.numbers is not None and counters is not None and not np.isin(counters, scan.numbers).any():
        places = np.searchsorted(scan.numbers, counters)
        # Their numbers are no gaps among the projections.
        scan.numbers = scan.numbers - np.searchsorted(np.sort(counters), scan.numbers)
    if places is not None and np.ptp(places) > 0:
        scan.take_flats(scan.flats[0], places)


def _borrow_references(scan: RawScan, projections: Frames, path: Path) -> None:
    """Takes the flats and darks that lie beside a folder of bare projections, if they fit them."""
    with suppress(ScanError, OSError):
        parent, found = path.resolve().parent, {"flat": scan.flats, "dark": scan.darks}
        beside = [entry for entry in _images_in(parent) + _folders_in(parent) if names.is_only_a_role(entry)]
        if path.resolve() in beside:
            return
        for role, paths in found.items():
            entries = [entry for entry in beside if names.role(names.words(entry)) == role]
            files = [file for entry in entries for file in (_images_in(entry) if entry.is_dir() else [entry])]
            if (
                files
                and not paths
                and not series.kind_of(files[0])
                and (pages := pictures.source_of(files, scan.warnings)).shape[1:] == projections.shape[1:]
            ):
                paths.append(Frames.of(pages, f"the {role}s in {parent}"))
                scan.notes.append(
                    f"The {role}s are those beside the folder: {', '.join(one.name for one in entries[:3])}."
                )
