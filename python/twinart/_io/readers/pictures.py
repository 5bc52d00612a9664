"""Frames that are a file each, in any picture format."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.extras import import_extra
from ..._support.types import Array
from .errors import ScanError, reading
from .frames import Frames
from .raw import RawScan, Request
from .sources import InMemory, Source, grey
from .tiff import Pages, calibrated

TIFFS, _FITS, _JPEGS = (".tif", ".tiff"), (".fits", ".fit", ".fts"), (".jpg", ".jpeg")
ENDINGS = (*TIFFS, *_FITS, ".edf", ".png", ".bmp", *_JPEGS)


def read(path: Path, request: Request) -> RawScan:
    """One picture is a sinogram."""
    return RawScan(f"{path.suffix[1:].upper()} picture", Frames.of(InMemory(_grey(path), (path,)), str(path)))


def source_of(files: list[Path]) -> Source:
    return calibrated(Pages.of(files)) if files[0].suffix.lower() in TIFFS else Pictures.of(files)


def _decoded(path: Path) -> Array:
    ending = path.suffix.lower()
    if ending in _FITS:
        return np.asarray(import_extra("astropy.io.fits", "frames").getdata(path, memmap=False)).squeeze()
    if ending == ".edf":
        with import_extra("fabio", "frames").open(str(path)) as image:
            if image.nframes > 1 or image.incomplete_file:
                raise ScanError(f"{path} is truncated, or holds several frames; a folder needs one in each file")
            return np.array(image.data)
    from PIL import Image

    with Image.open(path) as picture:
        return np.asarray(picture.convert("RGB") if picture.mode in ("P", "PA", "CMYK", "YCbCr") else picture)


def _grey(path: Path) -> Array:
    with reading(path):
        values = _decoded(path)
    if values.ndim == 3 and values.shape[2] <= 4:
        # JPEG rounds each channel by itself.
        values = grey(values, path, 4 if path.suffix.lower() in _JPEGS else 0)
    if values.ndim != 2:
        raise ScanError(f"{path} holds an array of shape {values.shape}, and not one frame")
    return values


@dataclass(frozen=True)
class Pictures:
    """Each is decoded whole."""

    files: tuple[Path, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, files: list[Path]) -> Pictures:
        first = _grey(files[0])
        return cls(tuple(files), (len(files), *first.shape), first.dtype.newbyteorder("="))

    @property
    def grain(self) -> tuple[int, ...]:
        return 1, *self.shape[1:]

    def read(self, key: tuple[slice, ...]) -> Array:
        parts = []
        for path in self.files[key[0]]:
            if (values := _grey(path)).shape != self.shape[1:] or not np.can_cast(values.dtype, self.dtype):
                raise ScanError(
                    f"{path} has an image of shape {values.shape} in {values.dtype.name}, "
                    f"and {self.files[0]} one of {self.shape[1:]} in {self.dtype.name}"
                )
            parts.append(values[key[1:]].astype(self.dtype))
        return np.stack(parts)
