"""From a file to a `RawScan`. A format is one module with a `read(path, request)`, listed in the tables here."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from ..._support.files import is_zarr
from . import series
from .choice import choose
from .errors import ScanError, reading
from .frames import Frames
from .raw import RawScan, Request

_BY_SIGNATURE = {
    b"MATLAB": "matlab",
    b"\x89HDF": "hdf5",
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"\x93NUMPY": "npy",
    b"\xd0\xcf\x11\xe0": "zeiss",
    b"%%MatrixMarket": "matrix_market",
}
_BY_ENDING = {
    "hdf5": (".h5", ".hdf5", ".hdf", ".nx", ".nxs"),
    "matlab": (".mat",),
    "matrix_market": (".mtx", ".mtx.gz", ".mm"),
    "npy": (".npy",),
    "npz": (".npz",),
    "tiff": (".tif", ".tiff"),
    "pictures": (".png", ".bmp", ".jpg", ".jpeg", ".fits", ".fit", ".fts", ".edf"),
    "mrc": (".mrc", ".mrcs", ".st", ".ali", ".preali"),
    "zeiss": (".txrm",),
    "nikon": (".xtekct",),
    "bruker": (".log",),
    "waygate": (".pca",),
    "north_star": (".nsipro",),
    "esrf_edf": (".info",),
    "tescan": ("xre.txt",),
}
#: A folder with such a file is that file's scan.
_DESCRIBING = ((".xtekct",), (".pca",), (".log",), (".nsipro",), (".info",), (".txt",))
#: Most files with these endings are none, so the format's module is asked.
_ASKED = {".log": "bruker", ".info": "esrf_edf", ".txt": "tescan"}
#: So is one with such a file and no frames. A NeXus master comes before the files that it links to.
_HOLDING = ((".txrm",), (".st",), (".mrc",), (".ali",), (".nxs", ".nx"), _BY_ENDING["hdf5"])


def read(path: Path | Frames, request: Request) -> RawScan:
    if isinstance(path, Frames):
        return RawScan("an array", path)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    with reading(path):
        path, doubts = _within(path, request) if (was_folder := path.is_dir() and not is_zarr(path)) else (path, [])
        module = _choose(path, request)
        scan: RawScan = _module(module).read(path.absolute(), request)
    if series.kind_of(path) and scan.angles is not None and len(scan.angles) == 1 and not request.for_references:
        if scan.projections and scan.projections.is_stack:
            raise ScanError(f"{path} holds one view; give the folder that has them all")
        scan.angles = None
        scan.warnings.append(f"{path.name} is read as a sinogram, but seems to be one view; if so, give its folder")
    if request.binary and not request.for_references and "raw" not in scan.format:
        raise ScanError(
            f"--raw-shape is for bare numbers, in a file or in a folder of .raw or .bin files, not for {path}"
        )
    scan.warnings += doubts
    if request.entry is not None and not was_folder and module not in ("hdf5", "matlab", "npz", "gatan", "emd", "zarr"):
        scan.warnings.append(f"--entry has no effect, as {path.name} holds only one scan")
    return scan


def _module(name: str) -> ModuleType:
    return importlib.import_module(f".{name}", __name__)


def _within(folder: Path, request: Request) -> tuple[Path, list[str]]:
    """The instrument's own file in a folder, or else the folder."""
    from .folder import has_frames

    entries = sorted(
        (path for path in folder.iterdir() if path.name[0] != "."), key=lambda path: (len(path.name), path)
    )

    def kinds() -> Iterator[tuple[str, ...]]:
        yield from () if request.plain or request.for_references else _DESCRIBING
        if not has_frames(folder):
            yield from _HOLDING

    for endings in kinds():
        files = [path for path in entries if path.suffix.lower() in endings and path.is_file()]
        if endings[0] in _ASKED:
            files = [file for file in files if _module(_ASKED[endings[0]]).is_description(file)]
        if files and endings[0] in _BY_ENDING["hdf5"]:
            # --entry names something inside an HDF5 file, so it cannot choose between them.
            if len(files) > 1:
                raise ScanError(f"the folder {folder} holds {len(files)} HDF5 files; name one, such as {files[0].name}")
            return files[0], []
        if request.entry is None:
            # A reconstruction leaves a copy with a longer name, such as NAME_01.xtekct or NAME_rec.log.
            files = [file for file in files if not any(file.stem.startswith(f"{one.stem}_") for one in files)]
        if files:
            place, doubts = choose([file.name for file in files], request.entry, "scans")
            return files[place], doubts
    alone = [path for path in entries if (kind := series.kind_of(path)) and kind[1] != "binary"]
    is_alone = len(alone) == 1 and not any(map(Path.is_dir, entries)) and not has_frames(folder)
    return alone[0] if is_alone else folder, []


def format_of(path: Path) -> str | None:
    """The module that reads a file, by its first bytes or else by its name."""
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise ScanError(f"{path} is empty")
    if (kind := series.kind_of(path)) and kind[1] != "binary":
        return kind[1]
    signed = (module for signature, module in _BY_SIGNATURE.items() if start.startswith(signature))
    named = (module for module, endings in _BY_ENDING.items() if path.name.lower().endswith(endings))
    return next(signed, None) or next(named, None)


def _choose(path: Path, request: Request) -> str:
    if path.is_dir():
        return "zarr" if is_zarr(path) else "folder"
    module = format_of(path)
    if (request.binary and not (module and request.for_references)) or (module is None and series.kind_of(path)):
        return "binary"
    if module is None:
        raise ScanError(
            f"{path} is in no format that twinart reads: HDF5, NeXus, TIFF and other pictures, DICOM, MRC, DM3, DM4, "
            "EMD, MetaImage, Zarr, a scanner's own file, .npy, .npz, .mat or Matrix Market; for "
            "bare numbers, see --raw-shape"
        )
    return module
