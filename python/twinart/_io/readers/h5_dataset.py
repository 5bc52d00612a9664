"""An HDF5 dataset as a source that reads the same in any process."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._support.types import Array
from . import h5, virtual
from .errors import ScanError
from .sources import Contiguous

#: In values.
_LONG_RUN = 64


@dataclass(frozen=True)
class Dataset:
    #: The file that holds it, at the end of any external links, and its name there.
    home: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: The file that was opened, then those that it links to.
    files: tuple[Path, ...]
    links: tuple[virtual.VirtualSource, ...]
    grain: tuple[int, ...]
    #: Where its values start in `home`, if they lie there as one plain array.
    offset: int | None = None

    @classmethod
    def of(cls, group: Any, name: str) -> Dataset:
        dataset = h5.require(group, name)
        home, links = Path(dataset.file.filename).absolute(), virtual.links_of(dataset)
        files = (Path(group.file.filename).absolute(), home, *(file for link in links for file in link.files))
        found = cls(
            home,
            _own_name(dataset),
            dataset.shape or (),
            dataset.dtype,
            tuple(dict.fromkeys(files)),
            links,
            virtual.grain_of(dataset, links),
            _offset(dataset),
        )
        if not links or None not in dataset.maxshape:
            return found
        # A dataset that grows is as long as the sources that HDF5 could open.
        with found._opened() as reachable:
            return replace(found, shape=reachable.shape)

    def read(self, key: tuple[slice, ...]) -> Array:
        if self.offset is not None:
            # HDF5 would read 64 kB around each row.
            return Contiguous(self.home, self.offset, self.shape, self.dtype).read(key)
        # With a cache HDF5 reads a whole chunk for one row of it, and without one it reads each run of values alone.
        with self._opened(caches_chunks=key[-1].stop - key[-1].start < _LONG_RUN) as dataset:
            values = np.asarray(dataset[key])
        if values.shape != tuple(part.stop - part.start for part in key):
            raise ScanError(f"{self.name} in {self.home} has become shorter since the scan was opened")
        return values

    @contextmanager
    def _opened(self, *, caches_chunks: bool = True) -> Iterator[Any]:
        # HDF5 opens the sources as it opened the virtual dataset, so that must suit them all.
        mode = 0
        for path in dict.fromkeys(file for link in self.links for file in link.files):
            if not path.is_file():
                raise ScanError(f"{self.name} in {self.home} is linked to the file {path}, which is missing")
            source, needed = h5.open_somehow(path)
            source.close()
            if h5.MODES[needed] == {"locking": False} and not h5.UNLOCKS_SOURCES:
                raise ScanError(
                    f"{path} cannot be locked, as when a program is writing to it, and this HDF5 would read zeros "
                    "from it; upgrade h5py, or set HDF5_USE_FILE_LOCKING=FALSE"
                )
            mode = max(mode, needed)
        with h5.open_file(self.home, mode, caches_chunks=caches_chunks) as file:
            if all(link.is_stable for link in self.links):
                yield file[self.name]
                return
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "pinned.h5")
                with h5py.File(path, "w", libver="v110") as scratch:
                    name = virtual.pinned(file[self.name], self.links, scratch).name
                with h5.open_file(path, mode, caches_chunks=caches_chunks) as scratch:
                    yield scratch[name]


def _offset(dataset: Any) -> int | None:
    is_plain = (
        dataset.ndim in (3, 4) and dataset.dtype.kind in "iuf" and not dataset.is_virtual and not dataset.external
    )
    if not is_plain or dataset.file.userblock_size or dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype):
        return None
    offset: int | None = dataset.id.get_offset()
    return offset


def _own_name(dataset: Any) -> str:
    """Its name in its own file. Behind a soft link to an external one, HDF5 gives the name that was asked for."""
    file = dataset.file
    return str(dataset.name if file.get(dataset.name) == dataset else file[dataset.ref].name)
