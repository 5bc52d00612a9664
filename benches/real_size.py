"""Whole commands on scans of real size: `make bench-real-size`. Rewrites tables in the docs.

Arguments pick some of the parts. Each run is a process of its own, held to as many cores as it has threads. The
last release runs beside the first three commands, and that comparison is only printed.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import laboratory
import numpy as np
import scans
import tifffile
from common import ROOT, publish

RELEASE = str(ROOT / "target" / "release-0.3")
#: It pins itself, runs the command, and prints that one's peak memory in kB.
_BETWEEN = (
    "import os, resource, subprocess, sys; "
    "os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])]); "
    "subprocess.run(sys.argv[2:], check=True); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
Row = tuple[str, ...]


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    #: As it was printed.
    expected: str

    def __str__(self) -> str:
        span = f"{self.seconds:.1f} s" if self.seconds < 150 else f"{self.seconds / 60:.1f} min"
        return f"{span}, {self.gigabytes:.1f} GB"


#: With its error.
Scored = tuple[Run, float]


def run(*words: object, threads: int = 1, release: bool = False) -> Run:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | ({"PYTHONPATH": RELEASE} if release else {})
    command = [sys.executable, "-c", _BETWEEN, str(threads), sys.executable, "-m", "twinart", *map(str, words)]
    began, printed = (
        time.perf_counter(),
        subprocess.check_output(command, text=True, env=environment, cwd=ROOT / "benches"),
    )
    expected = ", ".join(re.findall(r"Expect about (.*) and (.*) of memory", printed)[0])
    print(*words, found := Run(time.perf_counter() - began, int(printed.split()[-1]) * 1024e-9, expected), flush=True)
    return found


def reconstruct(scan: Path, *flags: object, threads: int = 1, release: bool = False) -> Run:
    (output := scan.with_name("out.tif")).unlink(missing_ok=True)
    return run("reconstruct", scan, "-o", output, *flags, threads=threads, release=release)


def error(scan: Path, slices: range, truth: np.ndarray, box: Any = ..., *, fits_the_scale: bool = True) -> float:
    """Of the last output."""
    image, truth = np.float64(tifffile.imread(scan.with_name("out.tif"), key=slices))[box], truth[box]
    scale = np.sum(image * truth) / np.sum(truth**2) if fits_the_scale else 1
    return float(np.linalg.norm(image / scale - truth) / np.linalg.norm(truth))


@cache
def rock(size: int, slices: int) -> np.ndarray:
    """The simulation's voxels, as pixels of half their size."""
    return np.float64(scans.rock(slices, size // 2)).repeat(2, 1).repeat(2, 2)


def commands(folder: Path) -> Iterator[Row]:
    tall, short = (scans.write_beamline_file(folder / f"{rows}.h5", rows) for rows in (128, 32))
    cone, middle = scans.write_cone_file(folder / "cone.h5", beam := scans.cone(1024, 32, 1600)), range(12, 20)
    cases = {
        "`fast-fbp`, 1500 × 128 × 2048": (tall, rock(2048, 32)[middle], "--method", "fast-fbp"),
        "`auto`, a cone of 1600 × 32 × 1024": (cone, rock(1024, 24).repeat(2, 0)[20:28], *scans.flags_of(beam)),
    }
    for case, (scan, truth, *flags) in cases.items():
        turns = [(reconstruct(scan, *flags, release=old), error(scan, middle, truth)) for old in (True, False) * 2]
        yield beside_the_release(case, fastest(turns[::2]), fastest(turns[1::2]))
    yield from by_auto(short, middle, rock(2048, 32)[middle])


def fastest(runs: list[Scored]) -> Scored:
    return min(runs, key=lambda one: one[0].seconds)


def beside_the_release(case: str, old: Scored, new: Scored) -> Row:
    (theirs, their_error), (ours, our_error) = old, new
    print(f"{case}: {theirs.seconds / ours.seconds:.2f}× as fast as 0.3, with {our_error / their_error:.3f}× the error")
    return case, str(ours), ours.expected, ""


def by_auto(scan: Path, middle: range, truth: np.ndarray) -> Iterator[Row]:
    """All four commands take turns, as a machine's speed drifts."""
    box, (old, whole, region, shared) = np.s_[:, 768:1280, 512:1024], [list[Scored]() for _ in range(4)]
    for _ in range(2):
        old.append((reconstruct(scan, release=True), error(scan, middle, truth)))
        whole.append((reconstruct(scan), error(scan, middle, truth)))
        shared.append((reconstruct(scan, threads=2), in_the_box := error(scan, middle, truth, box)))
        region.append((reconstruct(scan, "--region", "768:1280,512:1024"), error(scan, middle, truth[box])))
    yield beside_the_release("`auto`, 1500 × 32 × 2048", fastest(old), fastest(whole))
    (ours, _), (part, its_error), (two, _) = map(fastest, (whole, region, shared))
    ratios = f"{part.seconds / ours.seconds:.2f} of the time, {its_error / in_the_box:.3f}× the error"
    yield "the same, a region of a sixteenth", str(part), part.expected, ratios
    yield "the whole on two threads", str(two), two.expected, f"{ours.seconds / two.seconds:.2f}× as fast"


def large_cone(folder: Path) -> Iterator[Row]:
    scan = laboratory.write(folder / "large.h5", beam := scans.cone(2000, 2000, 3000), is_virtual=True)
    info = run("info", scan, *scans.flags_of(beam), threads=2)
    yield "`info`, with its forecast for the whole by `auto`", str(info), info.expected
    flags = "--slices", "300:304", "--method", "fast-fbp", "--memory", "3G"
    some = reconstruct(scan, *scans.flags_of(beam), *flags, threads=2)
    yield f"`{' '.join(flags)}`", str(some), some.expected


def whole_cone(folder: Path) -> Iterator[Row]:
    scan = laboratory.write(folder / "whole.h5", beam := scans.cone(1000, 1000, 1500), is_virtual=False)
    slices = range(125, 1000, 125)[:-1]
    truth = np.array([laboratory.true_slice(1000, number) for number in slices])
    whole = reconstruct(scan, *scans.flags_of(beam), "--memory", "2G", threads=2)
    yield "`auto`", str(whole), whole.expected, f"{error(scan, slices, truth, fits_the_scale=False):.1%}"


def main() -> None:
    parts = {
        commands: ["case", "measured", "forecast", "ratio"],
        large_cone: ["case", "measured", "forecast"],
        whole_cone: ["method", "measured", "forecast", "error"],
    }
    for part, header in parts.items():
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                publish(part.__name__.replace("_", " "), header, list(part(Path(folder))))


if __name__ == "__main__":
    main()
