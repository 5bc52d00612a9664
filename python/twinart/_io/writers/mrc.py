"""An MRC2014 volume. Its labels have the gist of the metadata, and its extended header all of it, as HDF5."""

from __future__ import annotations

import io
import math
from pathlib import Path

import h5py
import mrcfile
import numpy as np

from ..._support.units import millimetres
from . import hdf5
from .volume import Volume

_ANGSTROMS_IN_MM = 1e7


def write(path: Path, volume: Volume) -> None:
    facts, shape = volume.metadata, (1, *volume.shape)[-3:]
    # The format has no float64, and its bytes are signed.
    dtype = np.dtype({"uint8": np.int8, "uint16": np.uint16}.get(volume.dtype.name, np.float32))
    with mrcfile.new(path, np.zeros((1, 1, 1), dtype), overwrite=True) as file:
        header = file.header.copy()
    (header.nz, header.ny, header.nx) = (header.mz, header.my, header.mx) = shape
    unit = _ANGSTROMS_IN_MM * (millimetres(facts["length_unit"]) or 0) or 1
    header.cella = tuple(unit * spacing * count for spacing, count in zip(volume.spacings, shape, strict=True))[::-1]
    header.origin = tuple(unit * place for place in volume.origin)[::-1]
    labels = [
        f"twinart {facts['twinart_version']}, format {facts['format_version']}, method {facts['settings']['method']}"
    ]
    if "window" in facts:
        labels.append("window {:.9g} to {:.9g}".format(*facts["window"]))
    labels += [f"warning: {doubt}" for doubt in facts["warnings"]]
    header.nlabl = len(labels[:10])
    header.label[: header.nlabl] = [label.encode("ascii", "replace")[:80] for label in labels[:10]]
    with h5py.File(extended := io.BytesIO(), "w") as file:
        hdf5.describe(file, facts)
    header.exttyp, header.nsymbt = b"HDF5", -(-len(extended.getvalue()) // 8) * 8
    low, high, total, squares = math.inf, -math.inf, 0.0, 0.0
    with path.open("wb") as raw:
        raw.seek(header.nbytes)
        raw.write(extended.getvalue().ljust(int(header.nsymbt), b"\0"))
        for image in volume.slices:
            stored = (image.astype(np.int16) - 128 if dtype == np.int8 else image).astype(dtype)
            raw.write(stored.tobytes())
            low, high = min(low, stored.min()), max(high, stored.max())
            total, squares = total + stored.mean(dtype=np.float64), squares + np.square(stored, dtype=np.float64).mean()
        header.dmin, header.dmax, header.dmean = low, high, total / shape[0]
        header.rms = math.sqrt(max(0.0, squares / shape[0] - (total / shape[0]) ** 2))
        raw.seek(0)
        raw.write(header.tobytes())
