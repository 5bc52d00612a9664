"""What the corrections cost, in time and on clean data: `make bench-prepare`. Rewrites tables in the docs."""

from __future__ import annotations

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import peers
from common import DATA, publish, seconds
from problems import Problem, cases

import twinart as ta

ROUNDS = 7


def write_scan(path: Path) -> Path:
    """One sinogram of 1500 views and 2048 detectors, with zingers, rings and a beam that fades."""
    geometry, rng = (
        ta.ParallelBeam(np.linspace(0, np.pi, 1500, endpoint=False), 2048, 512, 1030.4, 1, 3.4),
        np.random.default_rng(0),
    )
    clean = geometry.project(ta.phantoms.shepplogan(512))
    beam = 1e4 * np.linspace(1, 0.8, 1500)[:, None] * (1 + 0.01 * rng.standard_normal(2048))
    counts = rng.poisson(beam * np.exp(-2 * clean / clean.max())) + 3e4 * (rng.random(clean.shape) < 1e-3)
    with h5py.File(path, "w") as file:
        file["exchange/theta"] = np.degrees(geometry.angles)
        for name, frames in (
            ("data", counts),
            ("data_white", rng.poisson(1e4, (20, 2048))),
            ("data_dark", np.zeros((20, 2048))),
        ):
            file[f"exchange/{name}"] = (frames + rng.poisson(100, frames.shape)).astype(np.uint16)[:, None]
    return path


def times(path: Path) -> list[tuple[str, str, str]]:
    scans = {choice: ta.load(path, corrections=choice) for choice in (True, False)}
    works = {
        "twinart, each slice": lambda: scans[True].select(slices=0).sinogram,
        "twinart, each slice, without corrections": lambda: scans[False].select(slices=0).sinogram,
        "twinart, deciding once": lambda: ta.load(path),
        "twinart, deciding once, without corrections": lambda: ta.load(path, corrections=False),
        "Algotom, each slice: flats, zingers and stripes": peers.algotom_preparation(path),
    }
    rounds = np.array([[seconds(work) for work in works.values()] for _ in range(ROUNDS)])
    ratios = np.median(rounds / rounds[:, -1:], axis=0)
    return [(name, f"{1e3 * np.median(rounds[:, k]):.0f}", f"{ratios[k]:.2f}") for k, name in enumerate(works)]


def through_load(problem: Problem, path: Path) -> Problem:
    geometry = problem.geometry
    names = ("center", "size", "detector_spacing", "pixel_size", "source_origin", "source_detector")
    lengths = {name: getattr(geometry, name) for name in names if hasattr(geometry, name)}
    np.savez(path, sinogram=problem.b, angles_rad=geometry.angles, **lengths)
    return replace(problem, b=ta.load(path).sinogram)


def harm(path: Path) -> list[tuple[str, str]]:
    """For each case of the quality benchmark, the worst ratio of any method's error with corrections to without."""
    rows = []
    for case, problems in cases():
        ratios, corrected = [1.0], [through_load(problem, path) for problem in problems]
        # Data that comes through unchanged gives the same images.
        if any(not np.array_equal(a.b.astype(np.float32), b.b) for a, b in zip(problems, corrected, strict=True)):
            ratios = [
                np.divide(
                    *(
                        np.mean([p.error(ta.reconstruct(p.b, p.geometry, method).x) for p in side])
                        for side in (corrected, problems)
                    )
                )
                for method in ("fbp", "sirt", "kaczmarz", "twin", "mutual-step", "auto")
            ]
        rows.append((case, f"{max(ratios):.3f}"))
    return rows


def main() -> None:
    warnings.simplefilter("always")
    with tempfile.TemporaryDirectory() as folder:
        publish(
            "preparation",
            ["work", "ms", "against Algotom"],
            times(write_scan(Path(folder, "scan.h5"))),
        )
        if DATA.exists():
            publish("harm", ["case", "worst ratio of errors"], harm(Path(folder, "scan.npz")))


if __name__ == "__main__":
    main()
