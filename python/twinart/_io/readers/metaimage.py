"""MetaImage: a header in text, with the pixels after it (.mha) or in a file of their own (.mhd)."""

from __future__ import annotations

import io
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._support.types import Array
from . import channels
from .errors import ScanError
from .frames import Frames
from .raw import RawScan, Request
from .sources import Contiguous, StoredArray
from .text import lines_of

_WHOLE = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8}
TYPES = {"MET_FLOAT": "f4", "MET_DOUBLE": "f8"} | {
    f"MET_{sign}{name}": f"{kind}{size}" for name, size in _WHOLE.items() for sign, kind in (("", "i"), ("U", "u"))
}
#: Other names of a field.
_SYNONYMS = {
    "origin": "offset",
    "position": "offset",
    "rotation": "transformmatrix",
    "orientation": "transformmatrix",
    "elementbyteordermsb": "binarydatabyteordermsb",
}
#: In bytes: the longest header, and what is inflated at a time.
_HEADER, _PIECE = 2**23, 2**16


def header_of(path: Path) -> tuple[dict[str, str], int]:
    """The fields by their names in lower case, and where the header ends in an .mha."""
    with path.open("rb") as file:
        lines = []
        while file.tell() < _HEADER and (line := file.readline(_HEADER)):
            lines.append(line.decode(errors="replace"))
            if re.match(r"\s*ElementDataFile\s*=\s*LOCAL\s*$", lines[-1], re.IGNORECASE):
                break
        else:
            lines = lines_of(path, _HEADER) if file.tell() < _HEADER else []
        pairs = [line.lstrip("\ufeff").partition("=") for line in lines]
        fields = {name.strip().lower(): value.strip(" \t\r\n\"'") for name, equals, value in pairs if equals}
        return {_SYNONYMS.get(name, name): value for name, value in fields.items()}, file.tell()


def read(path: Path, request: Request) -> RawScan:
    fields, end = header_of(path)
    for name in ("DimSize", "ElementType", "ElementDataFile"):
        if name.lower() not in fields:
            raise ScanError(f"{path} is truncated, or is no MetaImage: its header lacks {name}")

    def numbers(name: str, default: Any) -> Array:
        try:
            values = np.array(fields[name.lower()].split() if name.lower() in fields else default, float).ravel()
        except ValueError:
            values = np.array([np.nan])
        if not np.isfinite(values).all() or (np.size(default) and values.size != np.size(default)):
            raise ScanError(
                f"{name} in {path} is {fields[name.lower()]!r}, and not {np.size(default) or 'some'} numbers"
            )
        return values

    shape = tuple(map(int, numbers("DimSize", ())[::-1]))
    depth, axes = int(numbers("ElementNumberOfChannels", 1)[0]), len(shape)
    if axes not in (2, 3) or min(shape) < 1:
        raise ScanError(f"DimSize in {path} is {fields['dimsize']!r}, and projections have two or three axes")
    skipped, packed = (int(numbers(name, 0)[0]) for name in ("HeaderSize", "CompressedDataSize"))
    source: StoredArray = _pixels(path, fields, end, (*shape, depth) if depth > 1 else shape, skipped, packed)
    scan = RawScan("MetaImage", Frames.of(channels.Channels.of(source) if depth > 1 else source, str(path)))
    spacing, direction = numbers("ElementSpacing", np.ones(axes)), numbers("TransformMatrix", np.eye(axes))
    steps = (direction.reshape(axes, axes) * spacing[:, None])[:2, :2]
    scan.placement = np.vstack([numbers("Offset", np.zeros(axes))[:2], steps])
    if spacing[:2].tolist() != [1, 1]:  # That is what ITK writes if nobody has set it.
        scan.take_pitch(spacing[0], spacing[1] if axes == 3 else None)
    scan.reconstructed = "twinart wrote it" * ("twinart_0" in fields)
    return scan


def _pixels(
    path: Path, fields: dict[str, str], end: int, shape: tuple[int, ...], skipped: int, packed: int
) -> Contiguous:
    def is_set(name: str, default: str = "false") -> bool:
        return fields.get(name, default).lower() in ("true", "1")

    kind, name = fields["elementtype"].upper(), fields["elementdatafile"]
    if kind not in TYPES or not is_set("binarydata", "true") or re.match(r"LIST\b|.*%\d*d", name):
        raise ScanError(
            f"{path} has pixels of the type {kind} in {name}; twinart reads binary numbers, after the header or in one "
            "file"
        )
    dtype = np.dtype((">" if is_set("binarydatabyteordermsb") else "<") + TYPES[kind])
    data, start = (path, end) if name.upper() == "LOCAL" else (path.parent / name, 0)
    if not data.is_file():
        raise ScanError(f"{path} has its pixels in {data}, which is missing")
    size = data.stat().st_size
    if not is_set("compresseddata"):
        start = max(start, size - math.prod(shape) * dtype.itemsize) if skipped < 0 else skipped or start
        return Contiguous(data, start, shape, dtype)
    if size < start + packed:
        raise ScanError(f"{data} is truncated: it has {size} bytes, and its data needs {start + packed}")
    return _Deflated(data, 0, shape, dtype, "pixels", start)


@dataclass(frozen=True)
class _Deflated(Contiguous):
    """In one zlib stream."""

    start: int = 0

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with self.path.open("rb") as file:
            file.seek(self.start)
            yield _Inflating(file)


class _Inflating(io.RawIOBase):
    """It seeks only forwards."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._stream, self._place = file, zlib.decompressobj(zlib.MAX_WBITS | 32), 0

    def readinto(self, buffer: Any) -> int:
        whole = left = memoryview(buffer).cast("B")
        while len(left):
            packed = self._stream.unconsumed_tail or self._file.read(_PIECE)
            piece = self._stream.decompress(packed, len(left))
            if not piece and (not packed or self._stream.eof):
                raise ScanError(f"{self._file.name} is truncated: its compressed pixels end too soon")
            left[: len(piece)], left = piece, left[len(piece) :]
        self._place += len(whole)
        return len(whole)

    def seek(self, offset: int, whence: int = 0) -> int:
        while self._place < offset:
            self.read(min(offset - self._place, _HEADER))
        return self._place
