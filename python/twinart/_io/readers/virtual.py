"""Where the sources of a virtual HDF5 dataset are. HDF5 reads one that it cannot open as fill values, silently."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import h5py

from . import h5
from .errors import ScanError, reading


@dataclass(frozen=True)
class VirtualSource:
    """One source of a virtual dataset. Its names are as HDF5 keeps them: %b is a block's number, and %% is %."""

    stored_file: str
    dataset: str
    #: Where the file was found, as an absolute path.
    file: str
    #: The files behind it.
    files: tuple[Path, ...]
    #: Whether HDF5 finds it there whatever the working folder and the environment.
    is_stable: bool
    #: The source's own sources.
    links: tuple[VirtualSource, ...]
    grain: tuple[int, ...]


def grain_of(dataset: Any, links: tuple[VirtualSource, ...]) -> tuple[int, ...]:
    """`StoredArray.grain`: the chunks, if they are compressed; of a virtual dataset, those of its first source."""
    is_packed = dataset.chunks and dataset.id.get_create_plist().get_nfilters()
    known = links[0].grain if links else dataset.chunks if is_packed else ()
    return (*[1] * dataset.ndim, *known)[len(known) :]


def links_of(dataset: Any, depth: int = 0) -> tuple[VirtualSource, ...]:
    if not dataset.is_virtual:
        return ()
    if depth > 16:
        raise ScanError(f"the virtual dataset {dataset.name} in {dataset.file.filename} is its own source")
    plist = dataset.id.get_create_plist()
    names = ((plist.get_virtual_filename(k), plist.get_virtual_dsetname(k)) for k in range(plist.get_virtual_count()))
    return tuple(_link(dataset, file, inner, depth) for file, inner in dict.fromkeys(names))


def _link(dataset: Any, stored: str, inner: str, depth: int) -> VirtualSource:
    home = Path(dataset.file.filename).absolute()
    found = next(((place, stable) for place, stable in _places(home, stored) if _block(place, 0).is_file()), None)
    if found is None:
        raise ScanError(f"{dataset.name} in {home} is linked to the file {stored}, which is missing")
    place, is_stable = found
    first = _block(place, 0)
    blocks = [first] if first == _block(place, 1) else takewhile(Path.is_file, (_block(place, k) for k in count()))
    with reading(first), h5.open_file(first) as file:
        source = h5.require(file, _expanded(inner, 0))
        links = links_of(source, depth + 1)
        grain = grain_of(source, links)
    files = (*blocks, *(file for link in links for file in link.files))
    return VirtualSource(stored, inner, place, files, is_stable and all(link.is_stable for link in links), links, grain)


def _places(home: Path, stored: str) -> Iterator[tuple[str, bool]]:
    """Where HDF5 looks, in its order, and whether that is so for every process."""

    def under(folder: Path) -> str:
        return str(Path(_escaped(folder.absolute())) / stored)

    if stored == ".":
        yield _escaped(home), True
    if Path(stored).is_absolute():
        yield stored, True
        stored = Path(stored).name
    for prefix in filter(None, os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)):
        yield under(Path(prefix.replace("${ORIGIN}", f"{home.parent}{os.sep}"))), False
    yield under(home.parent), "HDF5_VDS_PREFIX" not in os.environ
    yield under(Path.cwd()), False
    yield under(home.resolve().parent), False


def _escaped(path: Path) -> str:
    return str(path).replace("%", "%%")


def _expanded(name: str, block: int) -> str:
    return re.sub("%[b%]", lambda mark: str(block) if mark[0] == "%b" else "%", name)


def _block(name: str, block: int) -> Path:
    return Path(_expanded(name, block))


def pinned(dataset: Any, links: tuple[VirtualSource, ...], scratch: Any) -> Any:
    """A copy of a virtual dataset in the file `scratch`, whose sources are named by where they were found."""
    by_name = {(link.stored_file, link.dataset): link for link in links}
    stored, plist = dataset.id.get_create_plist(), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plist.set_fill_value(dataset.dtype.type(dataset.fillvalue)[...])
    for k in range(stored.get_virtual_count()):
        link = by_name[stored.get_virtual_filename(k), stored.get_virtual_dsetname(k)]
        file, name, space = link.file, link.dataset, stored.get_virtual_srcspace(k)
        with h5.open_file(_block(file, 0)) as source:
            inner = source[_expanded(name, 0)]
            if space.get_select_type() == h5py.h5s.SEL_ALL:  # Such a selection is stored without its shape.
                space = inner.id.get_space()
            if link.links:
                file, name = ".", pinned(inner, link.links, scratch).name
        plist.set_virtual(stored.get_virtual_vspace(k), os.fsencode(file), name.encode(), space)
    copy = f"copy{len(scratch)}".encode()
    return h5py.Dataset(h5py.h5d.create(scratch.id, copy, dataset.id.get_type(), dataset.id.get_space(), dcpl=plist))
