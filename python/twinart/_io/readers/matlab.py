"""MATLAB files, v5 and v7.3: named arrays, a sparse system, or the CtData structs of the Helsinki data sets."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from ..._support.units import millimetres
from . import h5
from .errors import ScanError
from .frames import Frames
from .h5_dataset import Dataset
from .raw import RawScan, Request
from .sources import InMemory
from .variables import Variables, scan_of

# The 2022 challenge publishes its references on this grid, and its files do not record it.
_HTC_DETECTORS, _HTC_SIZE = 560, 512


def read(path: Path, request: Request) -> RawScan:
    with opened(path) as variables:
        return _scan(variables, path, "MATLAB v5" if isinstance(variables, _Version5) else "MATLAB v7.3", request)


@contextmanager
def opened(path: Path) -> Iterator[_Version5 | _Version73]:
    if not h5py.is_hdf5(path):
        yield _Version5(scipy.io.loadmat(path, simplify_cells=True), path)
        return
    with h5.open_file(path) as file:
        yield _Version73(file)


def _scan(variables: _Version5 | _Version73, path: Path, format_name: str, request: Request) -> RawScan:
    for name, struct in variables.structs().items():
        if "parameters" in struct.structs():
            return _helsinki(struct, f"{name} in {path}", f"{format_name}, struct {name}")
    if not variables.shapes and not variables.matrices() and len(variables.structs()) == 1:
        [variables] = variables.structs().values()
    return scan_of(variables, path, format_name, "F", request)


def _helsinki(struct: _Version5 | _Version73, what: str, format_name: str) -> RawScan:
    parameters = struct.structs()["parameters"]

    def number(*names: str) -> float:
        for name in names:
            if name in parameters.shapes:
                return float(np.ravel(parameters.value(name))[0])
        raise ScanError(f"parameters.{names[0]} is missing from {what}")

    if "sinogram" not in struct.shapes:
        raise ScanError(f"the sinogram is missing from {what}")
    frames = struct.frames("sinogram")
    scale = millimetres(parameters.text("distanceUnit") or "mm")
    scan = RawScan(format_name, frames, values="line-integrals", length_unit="mm" if scale else None)
    if frames.shape[1] > 1:
        # A cone is stored as [column, view, row].
        scan.projections, scan.beam, scan.is_horizontal = frames.permuted((1, 2, 0)), "cone", False
    if "angles" in parameters.shapes:
        scan.angles, scan.angle_unit = parameters.value("angles"), "degrees"
    scan.geometry = {
        "source_origin": number("distanceSourceOrigin") * (scale or 1),
        "source_detector": number("distanceSourceDetector") * (scale or 1),
        "detector_spacing": number("pixelSizePost", "pixelSize") * (scale or 1),
    }
    if frames.shape[1:] == (1, _HTC_DETECTORS):
        scan.geometry["size"] = _HTC_SIZE
    return scan


class _Version5(Variables):
    def __init__(self, fields: dict[str, Any], path: Path) -> None:
        self._fields, self._path = {name: value for name, value in fields.items() if not name.startswith("__")}, path
        dense = {name: value for name, value in self._fields.items() if isinstance(value, np.ndarray | int | float)}
        self.shapes = {
            name: np.shape(value) for name, value in dense.items() if np.asarray(value).dtype.kind in "biufc"
        }

    def structs(self) -> dict[str, _Version5]:
        return {name: _Version5(value, self._path) for name, value in self._fields.items() if isinstance(value, dict)}

    def matrices(self) -> list[str]:
        return [name for name, value in self._fields.items() if scipy.sparse.issparse(value)]

    def value(self, name: str) -> Any:
        return self._fields[name]

    def text(self, name: str) -> str:
        return str(self._fields.get(name, ""))

    def frames(self, name: str) -> Frames:
        return Frames.of(InMemory(np.atleast_2d(self._fields[name]), (self._path,)), f"'{name}' in {self._path}")


def _numbers(values: Any) -> Any:
    """A complex number is stored as a record of two."""
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


class _Version73(Variables):
    """HDF5, with every array's axes in reverse."""

    def __init__(self, group: Any) -> None:
        self._group = group
        items = {name: item for name, item in group.items() if not name.startswith("#")}
        self._groups = {name: item for name, item in items.items() if isinstance(item, h5py.Group)}
        self.shapes = {
            name: item.shape[::-1]
            for name, item in items.items()
            if isinstance(item, h5py.Dataset)
            and (item.dtype.kind in "biuf" or item.dtype.names == ("real", "imag"))
            and h5.text(item.attrs.get("MATLAB_class")) != "char"
            and "MATLAB_empty" not in item.attrs
        }

    def structs(self) -> dict[str, _Version73]:
        return {name: _Version73(group) for name, group in self._groups.items() if name not in self.matrices()}

    def matrices(self) -> list[str]:
        return [name for name, group in self._groups.items() if "MATLAB_sparse" in group.attrs]

    def value(self, name: str) -> Any:
        item = self._group[name]
        if name not in self.matrices():
            return np.transpose(_numbers(item[()]))
        values, rows, offsets = (h5.require(item, part)[()].ravel() for part in ("data", "ir", "jc"))
        shape = (int(np.ravel(item.attrs["MATLAB_sparse"])[0]), len(offsets) - 1)
        return scipy.sparse.csc_array((_numbers(values), rows.astype(np.int64), offsets.astype(np.int64)), shape=shape)

    def text(self, name: str) -> str:
        item = self._group.get(name)
        return "".join(map(chr, item[()].ravel())) if item is not None and item.dtype.kind == "u" else h5.text(item)

    def frames(self, name: str) -> Frames:
        return Frames.of(Dataset.of(self._group, name), f"'{name}' in {self._group.file.filename}", backwards=True)
