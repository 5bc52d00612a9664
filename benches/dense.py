"""Dense scans of real size, beside twinart 0.2 and a NUFFT: `make bench-dense`. Rewrites tables in the docs.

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
import problems
import scans
from common import DATA, ROOT, publish, seconds
from scans import cone

import twinart as ta

#: Where the Makefile installs the release.
RELEASE = os.environ.get("TWINART_RELEASE", str(ROOT / "target" / "release-0.2"))
Row = tuple[str, str, str, str]


def python(*arguments: object, release: bool = False) -> str:
    """Its output, and then its peak memory in kB. A small process stands between, as a child's peak is inherited."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | ({"PYTHONPATH": RELEASE} if release else {})
    command = [sys.executable, "-c", script, sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, text=True, env=environment)


def in_process(function: str, *arguments: object, release: bool = False) -> Any:
    """What one of this file's functions returns."""
    return json.loads(python(__file__, "--call", function, json.dumps(arguments), release=release).splitlines()[-2])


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


def saved_cone_seconds(path: str) -> float:
    b = np.load(path)
    return seconds(lambda: ta.reconstruct(b, cone(512, 64, 720), threads=1))


def slices_errors(method: str, views: int, photons: float) -> list[float]:
    errors = []
    for image in np.load(DATA / "reference/slices512.npz").values():
        (geometry, b), truth = scans.of_a_slice(image, views, photons), scans.halved(np.float32(image))
        # Outside the field of view, `fbp` lacks the filter's tails, which would flatter any other method.
        seen = np.hypot(*(np.indices(truth.shape) - (len(truth) - 1) / 2)) < len(truth) / 2
        errors.append(float(np.linalg.norm((ta.reconstruct(b, geometry, method).x - truth)[seen])))
    return errors


def quality_errors() -> dict[str, float]:
    return {
        case: float(np.mean([one.error(ta.reconstruct(one.b, one.geometry).x) for one in some]))
        for case, some in problems.cases()
    }


def faster(case: str, ours: float, theirs: float) -> Row:
    print(case, ours, theirs, flush=True)
    return case, f"{ours:.1f} s", f"{theirs:.1f} s", f"{theirs / ours:.2f}× as fast"


def stacks(folder: Path) -> Iterator[Row]:
    """Medians of three rounds."""
    contestants = (("fast-fbp", False), ("fbp", True), ("nufft", False))
    rounds = [[in_process("stack_seconds", name, 1, release=is_old) for name, is_old in contestants] for _ in range(3)]
    ours, released, peer = np.median(rounds, axis=0)
    yield faster("`fast-fbp`, 32 slices of 2048², 1500 views; beside 0.2's `fbp`", ours, released)
    yield faster("the same, beside NumPy and ducc0's NUFFT", ours, peer)


def kernels(folder: Path) -> Iterator[Row]:
    for detectors, views in ((2048, 3000), (1024, 1600)):
        case = f"`fast-fbp`, a cone of 32 rows, {detectors} detectors, {views} views; beside 0.2's FDK"
        ours = in_process("cone_seconds", "fast-fbp", detectors, views, 1)
        yield faster(case, ours, in_process("cone_seconds", "fbp", detectors, views, 1, release=True))


def cones(folder: Path) -> Iterator[Row]:
    clean = cone(512, 64, 720).project(scans.rock(64, 512))
    np.save(path := folder / "cone.npy", np.float32(ta.noise.poisson(2 * clean / clean.max(), 1e4)))
    times = (in_process("saved_cone_seconds", str(path), release=release) for release in (False, True))
    yield faster("`auto`, a cone of 64 rows, 512 detectors, 720 views; beside 0.2's", *times)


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
    for case, work in works.items():
        two, one = np.median([[work(2), work(1)] for _ in range(3)], axis=0)
        yield faster(f"{case}, on two threads; beside one", two, one)


def memory(folder: Path) -> Iterator[Row]:
    files = (scans.write_beamline_file(folder / f"{slices}.h5", slices, 384, 400) for slices in (320, 32))
    many, few = (peak_gigabytes(scan) for scan in files)
    yield "peak memory of `auto` at 384², 320 slices beside 32", f"{many:.2f} GB", f"{few:.2f} GB", f"{many / few:.2f}×"


def errors(folder: Path) -> Iterator[Row]:
    for ours, theirs in (("fast-fbp", "fbp"), ("auto", "auto"), ("fast-tv", "tv")):
        for views, photons in ((48, 1e5), (192, 3e3), (384, 3e4))[ours == "fast-tv" :]:
            old = in_process("slices_errors", theirs, views, photons, release=True)
            ratios = np.divide(slices_errors(ours, views, photons), old)
            case = f"`{ours}` on simulated scans of five slices from {views} views; beside 0.2's `{theirs}`"
            yield case, "", "", f"{ratios.mean():.3f}×, at worst {ratios.max():.3f}×"
    old = in_process("quality_errors", release=True)
    for case, new in quality_errors().items():
        yield f"`auto`, {case}", f"{new:.4f}", f"{old[case]:.4f}", f"{new / old[case]:.3f}×"


def main() -> None:
    if sys.argv[1:2] == ["--call"]:
        print(json.dumps(globals()[sys.argv[2]](*json.loads(sys.argv[3]))))
        return
    parts = {part.__name__: part for part in (stacks, kernels, cones, threads, memory, errors)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            header = ["case", "twinart", "the other", "ratio"]
            publish("dense.md", name, header, list(parts[name](Path(folder))))


if __name__ == "__main__":
    main()
