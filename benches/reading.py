"""What opening and reconstructing a scan cost beside one plain reading of it: `make bench-reading`.

Rewrites a table in the docs. It needs Linux, which counts the bytes that a process reads.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import mrcfile
import numpy as np
import olefile
import tifffile
from common import ROOT, publish, seconds
from PIL import Image

import twinart as ta
from twinart._io.readers import decoded

sys.path.append(str(ROOT / "tests"))
import balls
import scanners

VIEWS, DETECTORS = 200, 512
ANGLES = np.linspace(0, 2 * np.pi, VIEWS, endpoint=False)
#: Writes counts into a folder. Returns the scan's path, and what reads every frame once with the format's own library.
Format = Callable[[Path, np.ndarray], tuple[Path, Callable[[], object]]]


def cone(rows: int) -> ta.ConeBeam:
    return ta.ConeBeam(ANGLES, DETECTORS, rows, 20 * DETECTORS, 40 * DETECTORS, center=258.3, detector_spacing=2)


def pictures(ending: str, convert: Callable[[np.ndarray], np.ndarray]) -> Format:
    def write(folder: Path, counts: np.ndarray) -> tuple[Path, Callable[[], object]]:
        for view, frame in enumerate(counts):
            Image.fromarray(convert(frame)).save(folder / f"{view:04}.{ending}", quality=95, compress_level=1)
        return folder, lambda: [np.asarray(Image.open(path)).size for path in folder.iterdir()]

    return write


def tiffs(**options: Any) -> Format:
    def write(folder: Path, counts: np.ndarray) -> tuple[Path, Callable[[], object]]:
        for view, frame in enumerate(counts):
            tifffile.imwrite(folder / f"{view:04}.tif", frame, **options)
        return folder, lambda: [tifffile.imread(path, maxworkers=1).size for path in folder.iterdir()]

    return write


def exchange(is_packed: bool) -> Format:
    def write(folder: Path, counts: np.ndarray) -> tuple[Path, Callable[[], object]]:
        storage = {"compression": "gzip", "compression_opts": 1, "chunks": (1, *counts.shape[1:])} if is_packed else {}
        with h5py.File(path := folder / "a.h5", "w") as file:
            file.create_dataset("exchange/data", data=counts, **storage)
        return path, lambda: [frame.size for frame in h5py.File(path)["exchange/data"]]

    return write


def npz(folder: Path, counts: np.ndarray) -> tuple[Path, Callable[[], object]]:
    np.savez_compressed(path := folder / "a.npz", counts=counts)
    return path, lambda: np.load(path)["counts"]


def tilted_mrc(folder: Path, counts: np.ndarray) -> tuple[Path, Callable[[], object]]:
    with mrcfile.new(path := folder / "a.mrc", np.rot90(counts, -1, (1, 2)).copy()) as file:
        file.add_label("Tilt axis angle = 90")
    return path, lambda: mrcfile.read(path)


def txrm(folder: Path, counts: np.ndarray) -> tuple[Path, Callable[[], object]]:
    def plainly() -> None:
        with olefile.OleFileIO(str(path)) as file:
            for name in file.listdir():
                file.openstream(name).read()

    return (path := scanners.zeiss(folder / "a.txrm", cone(counts.shape[1]), counts)), plainly


FORMATS: dict[str, Format] = {
    "colour JPEG": pictures("jpg", lambda frame: np.uint8(frame >> 8)[..., None].repeat(3, axis=2)),
    "16-bit PNG": pictures("png", np.asarray),
    "TIFF": tiffs(),
    "TIFF, deflated": tiffs(compression="zlib", compressionargs={"level": 1}),
    "HDF5": exchange(False),
    "HDF5, gzip": exchange(True),
    ".npz, compressed": npz,
    "MRC, axis along the rows": tilted_mrc,
    ".txrm": txrm,
}


def cost(work: Callable[[], object]) -> tuple[float, int]:
    """Its time, and the bytes that it reads from any file but the one of decoded frames."""

    def bytes_read() -> int:
        return int(Path("/proc/self/io").read_text().split()[1])

    def counted(self: Any, offset: int, values: np.ndarray) -> None:
        copied.append(values.nbytes)
        original(self, offset, values)

    copied, original, before = list[int](), decoded._File.read, bytes_read()
    decoded._File.read = counted
    try:
        return seconds(work), bytes_read() - before - sum(copied)
    finally:
        decoded._File.read = original


def measured(write: Format, counts: np.ndarray) -> str:
    with tempfile.TemporaryDirectory() as name:
        path, plainly = write(Path(name), counts)
        (once, size), scans = cost(plainly), []
        loading, loaded = cost(lambda: scans.append(ta.load(path, angles=ANGLES)))
        run = cost(lambda: ta.reconstruct(scans[0], method="fast-fbp", pad=False))[1]
    return f"{loaded / size:.2f}, then {run / size:.2f}; {loading:.1f} s beside {once:.2f} s"


def main() -> None:
    warnings.simplefilter("ignore")
    cells: dict[str, list[str]] = {name: [] for name in FORMATS}
    for rows in (200, 2000):
        clean, rng = balls.scan(cone(200)), np.random.default_rng(0)
        clean = np.float32(5e4 * np.exp(-2 * clean / clean.max()))
        frames = (view.repeat(rows // 200, axis=0) for view in clean)
        counts = np.array(
            [np.uint16(one + np.sqrt(one) * rng.standard_normal(one.shape, np.float32)) for one in frames]
        )
        for name, write in FORMATS.items():
            if rows == 200 and not any(cells.values()):
                measured(write, counts)  # The first time includes the imports.
            cells[name].append(measured(write, counts))
            print(name, cells[name][-1], flush=True)
    publish("reading", ["format", "41 MB", "410 MB"], [(name, *own) for name, own in cells.items()])


if __name__ == "__main__":
    main()
