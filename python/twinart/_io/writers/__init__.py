"""Output formats. Each is a module with `write(path, volume)`, listed in `_BY_ENDING`.

In the `CONTIGUOUS` ones the voxels are one block, so slabs can go straight to their places. `lay_out(path, volume)`
makes the file without them and returns where they start, and `complete(path, volume)` puts in the final metadata.
"""

from __future__ import annotations

import importlib
import os
import re
from pathlib import Path
from types import ModuleType

_BY_ENDING = {
    ".tif": "tiff",
    ".tiff": "tiff",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".mrc": "mrc",
    ".nii": "nifti",
    ".nii.gz": "nifti_gz",
    ".nrrd": "nrrd",
    ".mha": "metaimage",
    ".dcm": "dicom",
    ".npy": "npy",
    ".png": "png",
    ".ome.zarr": "ome_zarr",
    ".zarr": "zarr",
}
CONTIGUOUS = ("tiff", "hdf5", "npy")
#: These give every voxel a place in space, in mm.
PLACED = ("nifti", "nifti_gz", "nrrd", "metaimage", "dicom")
#: These can hold a series.
OF_SERIES = ("ome_zarr", "tiff", "hdf5", "nifti", "nifti_gz", "npy", "zarr")
#: Folders with a file for each slice, and the ending of those.
FOLDERS = {"slices": ".tif", "dicom": ".dcm"}


def format_of(output: str | os.PathLike[str]) -> str:
    """A name that ends in a slash, or has no ending, is a folder of slices."""
    path = Path(output)
    if name := next((name for ending, name in _BY_ENDING.items() if path.name.lower().endswith(ending)), None):
        return name
    if not path.suffix or os.fspath(output).endswith(("/", os.sep)):
        return "slices"
    raise ValueError(
        f"cannot tell the output format from the ending of {path}; use one of {', '.join(_BY_ENDING)}, or a folder/"
    )


def holds_only_slices(folder: Path, format_name: str) -> bool:
    """Whether a folder holds nothing but the slices of such an output."""
    name = re.compile(r"slice_\d{5,}" + re.escape(FOLDERS[format_name]))
    return all(name.fullmatch(entry.name) for entry in folder.iterdir())


def writer(format_name: str) -> ModuleType:
    return importlib.import_module(f".{format_name}", __name__)
