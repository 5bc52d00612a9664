"""A TIFF sinogram, or a multi-page TIFF of projections."""

from __future__ import annotations

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._support.types import Array
from .channels import Interleaved, grey
from .errors import ScanError, reading
from .frames import Frames
from .raw import RawScan, Request
from .sources import Calibrated, Contiguous, StoredArray


def read(path: Path, request: Request) -> RawScan:
    with _open(path) as file:
        series = file.series[0]
        # ImageJ writes a large stack as one block, with a directory for its first page only.
        if len(file.series) == 1 and series.dataoffset is not None and "S" not in series.axes and series.ndim <= 3:
            source: StoredArray = Contiguous(
                path, series.dataoffset, series.shape, series.dtype.newbyteorder(file.byteorder)
            )
        else:
            source = Pages.of([path], single_is_flat=True)
        described, scan = (
            file.imagej_metadata or {},
            RawScan("TIFF", None, reconstructed="twinart wrote it" * _is_ours(file)),
        )
    source = source if request.plain else calibrated(source, scan.warnings)
    counts = {name: described.get(name, 1) for name in ("frames", "slices", "channels")}
    if len(axes := [f"{count} {name}" for name, count in counts.items() if count > 1]) > 1:
        what = f"{path.name} is an ImageJ hyperstack of {' × '.join(axes)}"
        if request.plain or math.prod(counts.values()) != source.shape[0] or described.get("order", "czt") != "czt":
            scan.warnings.append(f"{what}, and all its images are taken for one scan's views; see --frames")
        else:
            scan.notes.append(f"{what}.")
            source = Interleaved(source, counts["channels"]) if counts["channels"] > 1 else source
            scan.frames = counts["frames"] if min(counts["frames"], counts["slices"]) > 1 else None
    if isinstance(interval := described.get("finterval"), int | float) and interval > 0:
        scan.take_times(interval * np.arange(counts["frames"]), str(described.get("tunit", "")))
    scan.projections = Frames.of(source, str(path))
    return scan


def _is_ours(file: Any) -> bool:
    return bool(file.pages[0].software.startswith("twinart"))


def is_output(path: Path) -> bool:
    with _open(path) as file:
        return _is_ours(file)


def calibrated(source: StoredArray, doubts: list[str]) -> StoredArray:
    """ImageJ stores signed numbers as unsigned ones, with the straight line that gives them back. Others store the
    brightest as the least. ImageJ marks a picture so if it only shows it so."""
    with _open(source.files[0]) as file:
        described, page = file.imagej_metadata or {}, file.pages[0]
        is_inverted, top = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE, 2**page.bitspersample - 1
    if described.get("cf") == 0 and {"c0", "c1"} <= set(described):
        return Calibrated(source, float(described["c0"]), float(described["c1"]))
    if not is_inverted or described:
        return source
    is_whole = source.dtype.kind == "u"
    how = f"each value is taken from {top}; --no-corrections reads them" if is_whole else "the values are read"
    if (doubt := f"the TIFFs are marked as min-is-white, and {how} as they are stored") not in doubts:
        doubts.append(doubt)
    return Calibrated(source, top, -1) if is_whole else source


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """tifffile only logs a broken chain of pages, and goes on with fewer. That must be an error here."""
    complaints, thread = [], threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if record.thread == thread and any(
            word in message for word in ("page offset", "corrupt", "no pages", "first page")
        ):
            complaints.append(message)
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        with reading(path), tifffile.TiffFile(path) as file:
            if not len(file.pages):
                raise ValueError("it has no pages")
            yield file
            if complaints:
                raise ValueError(complaints[0])
    finally:
        logger.removeFilter(collect)


@dataclass(frozen=True)
class Pages:
    """The pages of one or more files, as a stack."""

    pages: tuple[tuple[Path, int], ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    grain: tuple[int, ...]
    #: The pages that are stored as plain arrays. Reading those needs no parsing, which is most of a few rows' cost.
    plain: dict[tuple[Path, int], Contiguous] = field(compare=False)
    #: As in `Channels`.
    channels: int = 1
    channel: int | None = None

    @classmethod
    def of(cls, paths: list[Path], *, single_is_flat: bool = False) -> Pages:
        pages, shapes, dtypes, rows, plain, channels = [], [], set(), 1, {}, 1
        for path in paths:
            with _open(path) as file:
                for index, page in enumerate(file.pages):
                    if page.is_reduced:
                        continue
                    if max(np.add(page.dataoffsets, page.databytecounts)) > file.filehandle.size:
                        raise ScanError(f"{path} is truncated: page {index} ends past the end of the file")
                    shapes.append((page.imagelength, page.imagewidth))
                    if shapes[-1] != shapes[0]:
                        raise ScanError(f"{path} has an image of shape {shapes[-1]}, and {paths[0]} one of {shapes[0]}")
                    pages.append((path, index))
                    dtypes.add(page.dtype)
                    rows, channels = max(rows, _grain(page)), max(channels, page.samplesperpixel)
                    if page.is_final and page.samplesperpixel == 1:
                        plain[path, index] = _in_place(file, page, 0)
                for index in _unlisted(file):
                    pages.append((path, index))
                    plain[path, index] = _in_place(file, file.pages[0], index)
        shape = shapes[0] if single_is_flat and len(pages) == 1 else (len(pages), *shapes[0])
        return cls(tuple(pages), shape, np.result_type(*dtypes), (1, rows, shape[-1])[-len(shape) :], plain, channels)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(path for path, _ in self.pages))

    def read(self, key: tuple[slice, ...]) -> Array:
        pages, rows, columns = (slice(0, 1), *key)[-3:]
        parts = []
        for path, members in groupby(self.pages[pages], key=lambda page: page[0]):
            of_file = list(members)
            if all(page in self.plain for page in of_file):
                with reading(path):
                    parts += [self.plain[page].read((rows, columns)) for page in of_file]
                continue
            with _open(path) as file:
                parts += [_rows(file, index, rows, self.channel)[:, columns].copy() for _, index in of_file]
        return np.stack(parts) if len(key) == 3 else parts[0]


def _unlisted(file: Any) -> range:
    """The images of an ImageJ stack that follow its first one, and have no directory of their own."""
    if len(file.pages) > 1 or not file.is_imagej:
        return range(0)
    page, images = file.pages[0], (file.imagej_metadata or {}).get("images", 1)
    if images > 1 and page.samplesperpixel > 1:
        raise ScanError(f"{file.filehandle.path} is a colour stack with one directory; save it in grey")
    if images > 1 and (not page.is_final or page.dataoffsets[0] + images * page.nbytes > file.filehandle.size):
        raise ScanError(f"{file.filehandle.path} is truncated: it does not hold the {images} images that it names")
    return range(1, images)


def _grain(page: Any) -> int:
    """The rows that must be read to get one."""
    return int(
        page.imagelength if page.is_tiled or page.samplesperpixel > 1 else 1 if page.is_final else page.rowsperstrip
    )


def _in_place(file: Any, page: Any, skipped: int) -> Contiguous:
    """An uncompressed page, or the image that lies this many after it."""
    shape, dtype = (page.imagelength, page.imagewidth), page.dtype.newbyteorder(file.byteorder)
    return Contiguous(Path(file.filehandle.path), page.dataoffsets[0] + skipped * page.nbytes, shape, dtype)


def _rows(file: Any, index: int, rows: slice, channel: int | None) -> Array:
    """Reads no more of the page than the rows need."""
    page = file.pages[index]
    shape = (page.imagelength, page.imagewidth)
    if page.samplesperpixel > 1:
        return grey(np.moveaxis(page.asarray(), page.axes.index("S"), -1)[rows], channel)
    if page.is_final:
        return _in_place(file, page, 0).read((rows, slice(None)))
    if page.is_tiled:
        return np.asarray(page.asarray()).reshape(shape)[rows]
    first, strips = rows.start // page.rowsperstrip, []
    for strip in range(first, (rows.stop - 1) // page.rowsperstrip + 1):
        file.filehandle.seek(page.dataoffsets[strip])
        decoded = page.decode(file.filehandle.read(page.databytecounts[strip]), strip, jpegtables=page.jpegtables)[0]
        strips.append(decoded.reshape(-1, shape[1]))
    return np.concatenate(strips)[rows.start - first * page.rowsperstrip :][: rows.stop - rows.start]
