"""A TIFF sinogram, or a multi-page TIFF of projections."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._support.types import Array
from .errors import ScanError, reading
from .frames import Contiguous, Frames, Source
from .raw import RawScan


def read(path: Path) -> RawScan:
    with _open(path) as file:
        series = file.series[0]
        # ImageJ writes a large stack as one block, with a directory for its first page only.
        if len(file.series) == 1 and series.dataoffset is not None and "S" not in series.axes and series.ndim <= 3:
            source: Source = Contiguous(
                path, series.dataoffset, series.shape, series.dtype.newbyteorder(file.byteorder)
            )
        else:
            source = Pages.of([path], single_is_flat=True)
    return RawScan("TIFF", Frames.of(source, str(path)))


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

    @classmethod
    def of(cls, paths: list[Path], *, single_is_flat: bool = False) -> Pages:
        pages, shapes, dtypes = [], [], set()
        for path in paths:
            with _open(path) as file:
                for index, page in enumerate(file.pages):
                    if page.is_reduced:
                        continue
                    if page.samplesperpixel > 1:
                        raise ScanError(f"{path} is a colour image; a scan has one value per pixel")
                    if max(np.add(page.dataoffsets, page.databytecounts)) > file.filehandle.size:
                        raise ScanError(f"{path} is truncated: page {index} ends past the end of the file")
                    shapes.append((page.imagelength, page.imagewidth))
                    if shapes[-1] != shapes[0]:
                        raise ScanError(f"{path} has an image of shape {shapes[-1]}, and {paths[0]} one of {shapes[0]}")
                    pages.append((path, index))
                    dtypes.add(page.dtype)
        shape = shapes[0] if single_is_flat and len(pages) == 1 else (len(pages), *shapes[0])
        return cls(tuple(pages), shape, np.result_type(*dtypes))

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(path for path, _ in self.pages))

    def read(self, key: tuple[slice, ...]) -> Array:
        pages, rows, columns = (slice(0, 1), *key)[-3:]
        parts = []
        for path, members in groupby(self.pages[pages], key=lambda page: page[0]):
            with _open(path) as file:
                parts += [_rows(file, file.pages[index], rows)[:, columns].copy() for _, index in members]
        return np.stack(parts) if len(key) == 3 else parts[0]


def _rows(file: Any, page: Any, rows: slice) -> Array:
    """Reads no more of the page than the rows need."""
    shape = (page.imagelength, page.imagewidth)
    if page.is_final:
        dtype = page.dtype.newbyteorder(file.byteorder)
        return Contiguous(Path(file.filehandle.path), page.dataoffsets[0], shape, dtype).read((rows, slice(None)))
    if page.is_tiled:
        return np.asarray(page.asarray()).reshape(shape)[rows]
    first, strips = rows.start // page.rowsperstrip, []
    for strip in range(first, (rows.stop - 1) // page.rowsperstrip + 1):
        file.filehandle.seek(page.dataoffsets[strip])
        decoded = page.decode(file.filehandle.read(page.databytecounts[strip]), strip, jpegtables=page.jpegtables)[0]
        strips.append(decoded.reshape(-1, shape[1]))
    return np.concatenate(strips)[rows.start - first * page.rowsperstrip :][: rows.stop - rows.start]
