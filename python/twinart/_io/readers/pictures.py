"""Frames that are a file each, in any picture format."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.decisions import are
from ..._support.extras import import_extra
from ..._support.types import Array
from .channels import Channels, grey
from .errors import ScanError, reading
from .frames import Frames
from .raw import RawScan, Request
from .sources import InMemory, StoredArray
from .tiff import Pages, calibrated

TIFFS, _FITS, _JPEGS = (".tif", ".tiff"), (".fits", ".fit", ".fts"), (".jpg", ".jpeg")
ENDINGS = (*TIFFS, *_FITS, ".edf", ".png", ".bmp", *_JPEGS)


def read(path: Path, request: Request) -> RawScan:
    """One picture is a sinogram."""
    source = InMemory(_picture(path), (path,))
    frames = Frames.of(source if len(source.shape) == 2 else Channels.of(source), str(path))
    return RawScan(f"{path.suffix[1:].upper()} picture", frames)


def source_of(files: list[Path], doubts: list[str]) -> StoredArray:
    if files[0].suffix.lower() in TIFFS:
        return calibrated(Pages.of(files), doubts)
    doubt = "the FITS files have signed 16-bit numbers with no BZERO, but are read as unsigned, as many are far below 0"
    if files[0].suffix.lower() in _FITS and doubt not in doubts:
        with reading(files[0]):
            doubts += [doubt] * any(_has_wrapped(_fits(file)) for file in (files[0], files[len(files) // 2]))
    return Pictures.of(files)


def series_of(files: list[Path], doubts: list[str]) -> tuple[StoredArray, tuple[int, ...]]:
    """Of projections; and the places of the few files that are damaged, for which a sound one stands in."""
    if files[0].suffix.lower() in TIFFS:
        with suppress(ScanError):
            return source_of(files, doubts), ()
    usual = np.median([file.stat().st_size for file in files])
    lost = tuple(place for place, file in enumerate(files) if _is_damaged(file, usual))
    if not lost or len(lost) > len(files) / 4:
        return source_of(files, doubts), ()
    sound = next(file for place, file in enumerate(files) if place not in lost)
    source = source_of([sound if place in lost else file for place, file in enumerate(files)], doubts)
    if source.shape[0] != len(files):  # Nothing tells how many frames a lost file had.
        return source_of(files, doubts), ()
    named = ", ".join(files[place].name for place in lost[:3]) + " and more" * (len(lost) > 3)
    doubts.append(
        f"{len(lost)} of the {len(files)} frames {are(len(lost))} truncated or corrupt, and left out: {named}"
    )
    return source, lost


def _is_damaged(path: Path, usual_size: float) -> bool:
    """Only a file that lacks its closing mark, or is short, is decoded to find out."""
    ending, size = path.suffix.lower(), path.stat().st_size
    if mark := b"IEND" if ending == ".png" else b"\xff\xd9" if ending in _JPEGS else None:
        with path.open("rb") as file:
            file.seek(max(0, size - 16))
            if mark in file.read():
                return False
    elif ending not in TIFFS and size >= usual_size:
        return False
    try:
        Pages.of([path]) if ending in TIFFS else _picture(path)
    except ScanError:
        return True
    return False


def _fits(path: Path) -> Array:
    return np.asarray(import_extra("astropy.io.fits", "frames").getdata(path, memmap=False)).squeeze()


def _has_wrapped(values: Array) -> bool:
    """Whether signed 16-bit numbers were meant as unsigned ones. No noise is so far below zero."""
    return values.dtype.str[1:] == "i2" and bool(values.min() < -(2**14) or np.percentile(values[::8], 90) < -(2**8))


def _wide_png(path: Path, layout: str) -> Array:
    """Pillow keeps only the high byte of each colour. Told that the bytes lie otherwise, it gives the others."""
    from PIL import Image

    def as_if(other: str) -> Array:
        with Image.open(path) as picture:
            tiles: Any = picture.tile
            tiles[0] = getattr(type(tiles[0]), "_make", tuple)((*tiles[0][:3], other))
            return np.asarray(picture).astype(np.uint16)

    if layout == "LA;16B":
        return np.asarray(as_if("RGBA")[..., :2] @ np.array([256, 1], np.uint16))
    return np.asarray(as_if(layout) << 8 | as_if(layout.replace("16B", "16L")))


def _decoded(path: Path) -> Array:
    ending = path.suffix.lower()
    if ending in _FITS:
        if (values := _fits(path)).dtype.str[1:] != "i2":
            return values
        return values.astype(np.int32) % 2**16 if _has_wrapped(values) else values.astype(np.int32)
    if ending == ".edf":
        with import_extra("fabio", "frames").open(str(path)) as image:
            if image.nframes > 1 or image.incomplete_file:
                raise ScanError(f"{path} is truncated, or holds several frames; a folder needs one in each file")
            return np.array(image.data)
    from PIL import Image

    with Image.open(path) as picture:
        if picture.format == "PNG" and (layout := picture.tile[0][3]) in ("RGB;16B", "RGBA;16B", "LA;16B"):
            return _wide_png(path, str(layout))
        return np.asarray(picture.convert("RGB") if picture.mode in ("P", "PA", "CMYK", "YCbCr") else picture)


def _picture(path: Path) -> Array:
    """[row, column], or [row, column, channel]."""
    with reading(path):
        values = _decoded(path)
    if values.ndim != 2 and (values.ndim != 3 or values.shape[2] > 4):
        raise ScanError(f"{path} holds an array of shape {values.shape}, and not one frame")
    return values


@dataclass(frozen=True)
class Pictures:
    """Each is decoded whole."""

    files: tuple[Path, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: As in `Channels`.
    channels: int = 1
    channel: int | None = None

    @classmethod
    def of(cls, files: list[Path]) -> Pictures:
        first = np.atleast_3d(_picture(files[0]))
        return cls(tuple(files), (len(files), *first.shape[:2]), first.dtype.newbyteorder("="), first.shape[2])

    @property
    def grain(self) -> tuple[int, ...]:
        return 1, *self.shape[1:]

    def read(self, key: tuple[slice, ...]) -> Array:
        block = np.empty([span.stop - span.start for span in key], self.dtype)
        for path, frame in zip(self.files[key[0]], block, strict=True):
            if (values := _picture(path)).ndim == 3:
                # JPEG rounds each channel by itself.
                values = grey(values, self.channel, 4 if path.suffix.lower() in _JPEGS else 0)
            if values.shape != self.shape[1:] or not np.can_cast(values.dtype, self.dtype):
                raise ScanError(
                    f"{path} has an image of shape {values.shape} in {values.dtype.name}, "
                    f"and {self.files[0]} one of {self.shape[1:]} in {self.dtype.name}"
                )
            frame[:] = values[key[1:]]
        return block
