"""What the benchmarks share: test problems, fresh processes, and the tables in docs/."""

from __future__ import annotations

import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

import twinart as ta

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
DATA = Path(os.environ.get("TWINART_DATA", ROOT.parent / "shared" / "data"))
Timer = Callable[[], float]
Times = dict[str, np.ndarray]
Row = tuple[str, str]


def beam(size: int, views: int, fan: bool = False) -> ta.Geometry:
    """Detectors of unit pitch across the image's diagonal. A fan's source is two image widths from the axis."""
    detectors = int(size * 2**0.5) | 1
    if fan:
        angles = np.linspace(0, 2 * np.pi, views, endpoint=False)
        return ta.FanBeam(angles, detectors, 2 * size, 4 * size, size, detector_spacing=2)
    return ta.ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), detectors, size)


def sinogram(geometry: ta.Geometry, seed: int = 0) -> np.ndarray:
    return ta.noise.gaussian(geometry.project(ta.phantoms.shepplogan(geometry.size).astype(np.float32)), 0.008, seed)


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def race(rounds: int, timers: dict[str, Timer]) -> Times:
    return dict(zip(timers, np.transpose([[timer() for timer in timers.values()] for _ in range(rounds)]), strict=True))


def ratio(case: str, top: np.ndarray, bottom: np.ndarray) -> Row:
    ratios = top / bottom
    row = (case, f"{np.median(ratios):.3g}× ({ratios.min():.3g} to {ratios.max():.3g})")
    print(*row, sep=" | ", flush=True)
    return row


def in_new_process(*arguments: object) -> tuple[float, float]:
    """Runs Python with these arguments, and returns its wall time and its peak resident memory in MB."""
    # A small process in between, as a child's peak starts from its parent's size.
    report = "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    script = f"import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); {report}"
    began = time.perf_counter()
    out = subprocess.check_output([sys.executable, "-c", script, sys.executable, *map(str, arguments)], text=True)
    return time.perf_counter() - began, int(out.split()[-1]) * (1e-6 if sys.platform == "darwin" else 1024e-6)


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"{model[1] if model else platform.machine()}, {cores} of {os.cpu_count()} cores, SIMD level {ta.simd_level()}"
    )


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints a table, and puts it between the markers of that name in the docs."""
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))
    print(f"\n{table}", flush=True)
    start, end = f"<!-- {name} -->", f"<!-- end {name} -->"
    [path] = (page for page in DOCS.glob("*.md") if start in page.read_text(encoding="utf-8"))
    before, _, rest = path.read_text(encoding="utf-8").partition(start)
    after = rest[rest.index(end) :]
    path.write_text(f"{before}{start}\nMeasured on: {machine()}.\n\n{table}\n{after}", encoding="utf-8")
