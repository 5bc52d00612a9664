"""The fast methods beside a NUFFT and the methods that they stand for: `make bench-dense`. Rewrites tables in the docs.

Arguments pick some of the parts. Each timing is a process of its own on one thread, unless its row says otherwise.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nufft
import numpy as np
import scans
from common import DATA, publish, seconds
from scans import cone

import twinart as ta

Row = tuple[str, ...]


def python(*arguments: object) -> str:
    """Its output, and then its peak memory in kB. A small process stands between, as a child's peak is inherited."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", script, sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, text=True, env=environment)


def in_process(function: str, *arguments: object) -> Any:
    """What one of this file's functions returns."""
    return json.loads(python(__file__, "--call", function, json.dumps(arguments)).splitlines()[-2])


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).random(shape, np.float32)


def stack_seconds(method: str, threads: int) -> float:
    angles, b = np.linspace(0, np.pi, 1500, endpoint=False), noise(1500, 32, 2048)
    if method == "nufft":
        return seconds(lambda: [nufft.image(angles, b[:, k]) for k in range(32)])
    return seconds(lambda: ta.reconstruct(b, ta.ParallelBeam(angles, 2048), method, pad=False, threads=threads))


def tv_seconds(threads: int) -> float:
    b, geometry = noise(600, 32, 768), ta.ParallelBeam(np.linspace(0, np.pi, 600, endpoint=False), 768)
    return seconds(lambda: ta.reconstruct(b, geometry, "fast-tv", weight=1, bounds=None, pad=False, threads=threads))


def cone_seconds(method: str, detectors: int, views: int, threads: int) -> float:
    b, geometry = noise(views, 32, detectors), cone(detectors, 32, views)
    return seconds(lambda: ta.reconstruct(b, geometry, method, pad=False, threads=threads))


def slices_errors(method: str, views: int, photons: float) -> list[float]:
    errors = []
    for image in np.load(DATA / "reference/slices512.npz").values():
        (geometry, b), truth = scans.of_a_slice(image, views, photons), scans.halved(np.float32(image))
        # Outside the field of view, `fbp` lacks the filter's tails, which would flatter any other method.
        seen = np.hypot(*(np.indices(truth.shape) - (len(truth) - 1) / 2)) < len(truth) / 2
        errors.append(float(np.linalg.norm((ta.reconstruct(b, geometry, method).x - truth)[seen])))
    return errors


def gridding(folder: Path) -> Iterator[Row]:
    """Medians of three rounds."""
    rounds = [[in_process("stack_seconds", name, 1) for name in ("fast-fbp", "nufft")] for _ in range(3)]
    ours, peer = np.median(rounds, axis=0)
    yield "case", "twinart", "the other", "ratio"
    case = "`fast-fbp`, 32 slices of 2048², 1500 views; beside NumPy and ducc0's NUFFT"
    yield case, f"{ours:.1f} s", f"{peer:.1f} s", f"{peer / ours:.2f}× as fast"


def peak_gigabytes(scan: Path) -> float:
    printed = python("-m", "twinart", "reconstruct", scan, "-o", scan.with_name("out.tif"), "--overwrite")
    return int(printed.split()[-1]) * 1024e-9


def threads(folder: Path) -> Iterator[Row]:
    """Medians of three rounds."""
    works = {
        "`fast-fbp`, 32 slices of 2048²": lambda count: in_process("stack_seconds", "fast-fbp", count),
        "`fast-fbp`, the cone of 1024": lambda count: in_process("cone_seconds", "fast-fbp", 1024, 1600, count),
        "`fast-tv` at a given weight, 32 slices of 768²": lambda count: in_process("tv_seconds", count),
    }
    yield "case", "ratio"
    for case, work in works.items():
        two, one = np.median([[work(2), work(1)] for _ in range(3)], axis=0)
        yield f"{case}, on two threads; beside one", f"{one / two:.2f}× as fast"


def memory(folder: Path) -> Iterator[Row]:
    files = (scans.write_beamline_file(folder / f"{slices}.h5", slices, 384, 400) for slices in (320, 32))
    many, few = (peak_gigabytes(scan) for scan in files)
    yield "case", "ratio"
    yield "peak memory of `auto` at 384², 320 slices beside 32", f"{many / few:.2f}×"


def fast_errors(folder: Path) -> Iterator[Row]:
    yield "case", "ratio of errors"
    for fast, plain in (("fast-fbp", "fbp"), ("fast-tv", "tv")):
        for views, photons in ((48, 1e5), (192, 3e3), (384, 3e4))[fast == "fast-tv" :]:
            ratios = np.divide(*(slices_errors(method, views, photons) for method in (fast, plain)))
            yield f"`{fast}` over `{plain}`, {views} views", f"{ratios.mean():.3f}, at worst {ratios.max():.3f}"


def main() -> None:
    if sys.argv[1:2] == ["--call"]:
        print(json.dumps(globals()[sys.argv[2]](*json.loads(sys.argv[3]))))
        return
    parts = {part.__name__: part for part in (gridding, threads, memory, fast_errors)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            header, *rows = parts[name](Path(folder))
            publish(name.replace("_", " "), header, rows)


if __name__ == "__main__":
    main()
