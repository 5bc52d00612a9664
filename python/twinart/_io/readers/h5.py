"""What the HDF5-based formats share."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (importing it registers the detectors' compression filters)
import numpy as np

from ..._support.units import millimetres
from .errors import ScanError
from .raw import TIMES, RawScan

#: Ways to open a file, each for more cases than the last: a file system without locks or a file that a writer has
#: locked, and a writer in single-writer mode.
MODES: tuple[dict[str, bool], ...] = ({}, {"locking": False}, {"locking": False, "swmr": True})
#: Whether a virtual dataset that was opened without locks opens its sources so too.
UNLOCKS_SOURCES = h5py.version.hdf5_version_tuple >= (1, 14, 4)


def open_file(path: Path, least_mode: int = 0, *, caches_chunks: bool = True) -> Any:
    return open_somehow(path, least_mode, caches_chunks=caches_chunks)[0]


def open_somehow(path: Path, least_mode: int = 0, *, caches_chunks: bool = True) -> tuple[Any, int]:
    """The file, and the first of `MODES` that opens it."""
    for mode in range(least_mode, len(MODES)):
        try:
            return h5py.File(path, "r", rdcc_nbytes=None if caches_chunks else 0, **MODES[mode]), mode
        except OSError as error:
            if not re.search(r"\block|already open|SWMR", str(error)):
                raise
    raise ScanError(
        f"{path} is open in a program that is writing to it; close that, or if it crashed, run h5clear -s on the file"
    )


def require(group: Any, name: str) -> Any:
    dataset = group.get(name)
    if isinstance(dataset, h5py.Dataset):
        return dataset
    where = f"{group.name.rstrip('/')}/{name} in {group.file.filename}"
    link = group.get(name, getlink=True) if dataset is None and name in group else None
    if isinstance(link, h5py.ExternalLink):
        if (target := Path(group.file.filename).parent / link.filename).is_file():
            # HDF5 follows a link in the mode of the first file, which a writer's file may refuse.
            return require(open_file(target), link.path)
        raise ScanError(f"{where} is linked to {link.path} in the file {link.filename}, which is missing")
    raise ScanError(f"the dataset {where} is missing")


def text(value: Any) -> str:
    """An attribute or a small dataset as a string; empty for None."""
    first = next(iter(np.ravel(value[()] if isinstance(value, h5py.Dataset) else value)), None)
    return "" if first is None else first.decode(errors="replace") if isinstance(first, bytes) else str(first)


def unit_of(dataset: Any) -> str:
    return text(dataset.attrs.get("units", dataset.attrs.get("unit")))


def number(dataset: Any) -> float | None:
    """The first value of a numeric dataset, if there is a finite one."""
    if not isinstance(dataset, h5py.Dataset) or not dataset.size or dataset.dtype.kind not in "biuf":
        return None
    value = float(np.ravel(dataset[()])[0])
    return value if np.isfinite(value) else None


def take_pitch(scan: RawScan, dataset: Any, usual_unit: str = "", magnification: float = 1) -> None:
    """Uses a detector pitch if the file has one, with its unit."""
    if (pitch := number(dataset) or 0) > 0 and (scale := millimetres(unit_of(dataset) or usual_unit)):
        scan.geometry["detector_spacing"], scan.length_unit = pitch * scale / magnification, "mm"


def take_times(scan: RawScan, groups: list[Any]) -> None:
    """From the first of these that has any."""
    found = (group.get(name) for group in groups for name in TIMES)
    if (dataset := next((one for one in found if number(one) is not None and one.size > 1), None)) is not None:
        scan.take_times(dataset[()], unit_of(dataset))


def energy_of(*datasets: Any) -> float | None:
    """In keV, from the first that has one. Without a unit, a number beyond a thousand is in eV."""
    for dataset in datasets:
        if (value := number(dataset) or 0) > 0:
            unit = unit_of(dataset).strip().lower() or ("ev" if value > 1000 else "kev")
            if scale := {"ev": 1e-3, "kev": 1.0, "j": 6.241509e15}.get(unit):
                return value * scale
    return None


def length_of(*datasets: Any, usual_unit: str = "") -> float | None:
    """In mm, from the first that has one and a unit."""
    for dataset in datasets:
        if (value := number(dataset)) and (scale := millimetres(unit_of(dataset) or usual_unit)):
            return abs(value) * scale
    return None
