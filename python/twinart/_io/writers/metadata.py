"""Reading back the metadata that the writers store."""

from __future__ import annotations

import gzip
import io
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..readers.errors import reading
from . import FOLDERS, writer

#: Each format's first bytes.
_STARTS = {
    "tiff": (b"II*\0", b"II+\0", b"MM\0"),
    "hdf5": (b"\x89HDF",),
    "png": (b"\x89PNG",),
    "npy": (b"\x93NUMPY",),
    "nrrd": (b"NRRD0",),
    "metaimage": (b"ObjectType = Image",),
    "nifti": ((348).to_bytes(4, "little"),),
    "nifti_gz": (b"\x1f\x8b",),
}


def is_text(path: Path) -> bool:
    """Whether it is a file in none of the output formats."""
    return path.is_file() and _format(path) is None


def read(path: Path) -> dict[str, Any]:
    """Empty if the output has none."""
    if path.is_dir():
        slices = sorted(file for ending in FOLDERS.values() for file in path.glob(f"slice_*{ending}"))
        return read(slices[0]) if slices else _of_zarr(path)
    with reading(path), suppress(json.JSONDecodeError, KeyError):
        found = _stored(path)
        return found if isinstance(found, dict) else {}
    return {}


def _format(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(212)
    later = {"mrc": start[208:] == b"MAP ", "dicom": start[128:132] == b"DICM"}
    names = [name for name, signatures in _STARTS.items() if start.startswith(signatures)]
    return next(iter(names + [name for name, is_so in later.items() if is_so and b"\0" in start]), None)


def _stored(path: Path) -> Any:
    import h5py
    import mrcfile
    import tifffile
    from PIL import Image

    match name := _format(path):
        case "metaimage" | "dicom":
            return writer(name).stored_metadata(path)
        case "nrrd" | "nifti" | "nifti_gz":
            with gzip.open(path) if name == "nifti_gz" else path.open("rb") as file:
                return writer(name.removesuffix("_gz")).stored_metadata(file)
        case "tiff":
            with tifffile.TiffFile(path) as tiff:
                return json.loads(tiff.pages.first.description)
        case "png":
            with Image.open(path) as picture:
                return json.loads(picture.info["Description"])
        case "hdf5":
            with path.open("rb") as raw, h5py.File(raw, "r") as file:
                return _of_hdf5(file["reconstruction"])
        case "mrc":
            with mrcfile.open(path, header_only=True, permissive=True) as mrc:
                if mrc.header.exttyp == b"HDF5":
                    with h5py.File(io.BytesIO(mrc.extended_header.tobytes()), "r") as file:
                        return _of_hdf5(file)
    return {}


def _of_hdf5(holder: Any) -> dict[str, Any]:
    nested = ("settings", "geometry", "notes", "warnings", "region", "window", "estimate", "series")
    return {name: json.loads(value) if name in nested else value for name, value in holder.attrs.items()}


def _of_zarr(path: Path) -> dict[str, Any]:
    for name, key in (("zarr.json", "attributes"), (".zattrs", "twinart")):
        if (path / name).is_file():
            with reading(path):
                return dict(json.loads((path / name).read_text("utf-8")).get(key, {}))
    return {}
