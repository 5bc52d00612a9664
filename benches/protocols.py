"""Repeating a run from its protocol, beside the run itself: `make bench-protocols`. It writes into protocols.md."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from common import DATA, in_new_process, publish

SCANS = {
    "tooth": ("tooth.h5",),
    "dendrite": ("dendrite.mat",),
    "walnut, binned by 2": ("walnut.npz", "--beam", "cone", "--binning", "2"),
    "needle, aligned": ("needle/HAADF.mrc", "--align"),
}


def seconds(*words: object) -> float:
    return in_new_process("-W", "ignore", "-m", "twinart", "reconstruct", *words, "--overwrite")[0]


def rows(folder: Path) -> Iterator[tuple[str, ...]]:
    first, again, saved = folder / "first.tif", folder / "again.tif", folder / "first.toml"
    for name, (file, *flags) in SCANS.items():
        scan = DATA / "scans" / file
        whole, cells = seconds(scan, *flags, "-o", first, "--save-protocol", saved), []
        for protocol in (saved, first):
            share = seconds(scan, "--protocol", protocol, "-o", again) / whole
            is_same = np.array_equal(tifffile.imread(first), tifffile.imread(again))
            cells.append(f"{share:.2f}, {'the same bits' if is_same else 'other bits'}")
        print(name, whole, *cells, flush=True)
        yield name, f"{whole:.1f} s", *cells


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        header = ["scan", "the first run", "from the protocol's file", "from the output"]
        publish("repeats", header, list(rows(Path(scratch))))
