"""What the HDF5-based formats share."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (importing it registers the detectors' compression filters)
import numpy as np

from ..._support.types import Array
from .errors import ScanError
from .raw import RawScan, millimetres


def open_file(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "lock" not in str(error):
            raise
        # Shared file systems often have no locks.
        return h5py.File(path, "r", locking=False)


@dataclass(frozen=True)
class Dataset:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: The file that was opened, then those that it links to.
    files: tuple[Path, ...]

    @classmethod
    def of(cls, group: Any, name: str) -> Dataset:
        dataset = require(group, name)
        files = [Path(group.file.filename), Path(dataset.file.filename), *_virtual_sources(dataset)]
        unique = tuple(dict.fromkeys(file.absolute() for file in files))
        return cls(f"{group.name}/{name}", dataset.shape or (), dataset.dtype, unique)

    def read(self, key: tuple[slice, ...]) -> Array:
        with open_file(self.files[0]) as file:
            return np.asarray(file[self.name][key])


def _virtual_sources(dataset: Any) -> list[Path]:
    """HDF5 reads a missing source as zeros without a word, so look for each one."""
    home, found = Path(dataset.file.filename), []
    sources = dataset.virtual_sources() if dataset.is_virtual else []
    for name, inner in dict.fromkeys((source.file_name, source.dset_name) for source in sources):
        places = [home] if name == "." else [home.parent / name, home.parent / Path(name).name, Path(name)]
        path = next((place for place in places if place.exists()), None)
        if path is None:
            raise ScanError(f"{dataset.name} in {home} is linked to the file {name}, which is missing")
        with open_file(path.absolute()) as file:
            found += [path, *_virtual_sources(require(file, inner))]
    return found


def require(group: Any, name: str) -> Any:
    dataset = group.get(name)
    if isinstance(dataset, h5py.Dataset):
        return dataset
    where = f"{group.name.rstrip('/')}/{name} in {group.file.filename}"
    link = group.get(name, getlink=True) if dataset is None and name in group else None
    if isinstance(link, h5py.ExternalLink):
        raise ScanError(f"{where} is linked to {link.path} in the file {link.filename}, which is missing")
    raise ScanError(f"the dataset {where} is missing")


def text(value: Any) -> str:
    """An attribute or a small dataset as a string; empty for None."""
    first = next(iter(np.ravel(value[()] if isinstance(value, h5py.Dataset) else value)), None)
    return "" if first is None else first.decode(errors="replace") if isinstance(first, bytes) else str(first)


def unit_of(dataset: Any) -> str:
    return text(dataset.attrs.get("units", dataset.attrs.get("unit")))


def take_pitch(scan: RawScan, dataset: Any) -> None:
    """Uses a detector pitch if the file has one, with its unit."""
    if isinstance(dataset, h5py.Dataset) and dataset.size and dataset.dtype.kind in "iuf":
        pitch, scale = float(np.ravel(dataset[()])[0]), millimetres(unit_of(dataset))
        if scale is not None and 0 < pitch < np.inf:
            scan.geometry["detector_spacing"], scan.length_unit = pitch * scale, "mm"
