"""Helices, laminography and vectors, beside RTK and the cone: `make bench-paths`. Rewrites tables in the docs."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import ROOT, Row, in_new_process, publish, race, ratio
from cone import ROUNDS, SIZE, cone, rtk, sweep
from scipy.spatial.transform import Rotation

import twinart as ta

sys.path.append(str(ROOT / "tests"))
import balls


def as_vectors(geometry: ta.ConeBeam) -> ta.VectorBeam:
    return ta.VectorBeam(geometry.vectors, geometry.detectors, geometry.rows, geometry.image_shape)


def error(x: np.ndarray, reference: np.ndarray) -> str:
    return f"{np.linalg.norm(x - reference) / np.linalg.norm(reference):.3f}"


def speeds() -> Iterator[Row]:
    circle, b = cone(SIZE, 240)
    # Its volume is as high as all its views see, and each of those sees as many voxels as one of the circle's.
    helix, tilted = circle.replace(rise=SIZE, slices=None), circle.replace(tilt=np.pi / 6)
    per_seen_voxel = helix.slices / circle.slices
    timers = {
        "circle": lambda: sweep(circle, b),
        "helix": lambda: sweep(helix, b) * per_seen_voxel,
        "helix in a cube": lambda: sweep(circle.replace(rise=SIZE / 8), b),
        "helix two": lambda: sweep(helix, b, 2) * per_seen_voxel,
        "curved": lambda: sweep(circle.replace(curved=True), b),
        "vectors": lambda: sweep(as_vectors(circle), b),
        "vectors two": lambda: sweep(as_vectors(circle), b, 2),
        "tilted": lambda: sweep(tilted, b),
        "SART": rtk("SART", *cone(SIZE, 8)),
    }
    times = race(ROUNDS, timers)
    for case, top, bottom in (
        ("a `VectorBeam` sweep: speed over RTK's SART pass", "SART", "vectors"),
        ("the same, tilted by 30°", "SART", "tilted"),
        ("the same on two threads: speed over one", "vectors", "vectors two"),
        ("a `VectorBeam` sweep: time over the `ConeBeam`'s", "vectors", "circle"),
        ("a helical sweep of 256³: time over a circular one", "helix in a cube", "circle"),
        ("a helical sweep of 512 slices, for each voxel that a view sees: time over that", "helix", "circle"),
        ("the same on two threads: speed over one", "helix", "helix two"),
        ("a curved detector's sweep: time over a flat one's", "curved", "circle"),
    ):
        yield ratio(case, times[top], times[bottom])


def by_rtk(geometry: ta.VectorBeam, volume: np.ndarray) -> np.ndarray:
    """Joseph's projector. An image's axes are x, y and z there, so ours are flipped to rise with those."""
    import itk

    image, path = itk.Image[itk.F, 3], itk.RTK.ThreeDCircularProjectionGeometry.New()
    for source, middle, across, down in geometry.vectors.reshape(-1, 4, 3):
        directions = (itk.Vector[itk.D, 3]((step / np.linalg.norm(step)).tolist()) for step in (across, down))
        assert path.AddProjection(*(itk.Point[itk.D, 3](one.tolist()) for one in (source, middle)), *directions)
    views, voxels = (
        itk.image_from_array(own) for own in (np.zeros(geometry.sinogram_shape, "f4"), volume[::-1, ::-1].copy())
    )
    pitch = geometry.detector_spacing
    views.SetSpacing([pitch, pitch, 1])
    views.SetOrigin([(1 - geometry.detectors) / 2 * pitch, (1 - geometry.rows) / 2 * pitch, 0])
    voxels.SetOrigin([(1 - count) / 2 for count in volume.shape[::-1]])
    projector = itk.RTK.JosephForwardProjectionImageFilter[image, image].New()
    projector.SetInput(0, views)
    projector.SetInput(1, voxels)
    projector.SetGeometry(path)
    projector.Update()
    return itk.array_from_image(projector.GetOutput())


def errors() -> Iterator[Row]:
    circle, ball = balls.cone(64, np.arange(0, 360, 3), 12, detectors=72), [(3, -4, 2, 20, 1)]
    vectors, turns = circle.vectors, Rotation.from_rotvec(np.random.default_rng(0).uniform(-0.3, 0.3, (120, 3)))
    leaning = as_vectors(circle).replace(
        vectors=np.hstack([vectors[:, :6], *(turns.apply(vectors[:, k : k + 3].copy()) for k in (6, 9))])
    )
    helix = circle.replace(angles=np.radians(np.arange(0, 1800, 6)), rows=20, center_row=None, rise=64 / 5)
    geometries = {
        "a helix": helix,
        "a curved cone": circle.replace(curved=True),
        "laminography": circle.replace(tilt=np.pi / 6),
    }
    volume = np.float32(balls.voxels((64, 64, 64), ball))
    for name, geometry in (geometries | {"detectors that lean": leaning}).items():
        yield (
            f"projection of a ball of 40 voxels, {name}; against its line integrals",
            error(geometry.project(volume), balls.along_vectors(geometry, ball)),
        )
    yield "the last, against RTK's projector", error(leaning.project(volume), by_rtk(leaning, volume))

    board = geometries["laminography"].replace(slices=16)
    cases = [("a helix of five turns", helix, balls.sized(64)), ("a flat board at 30°", board, balls.board(64))]
    for name, geometry, own in cases:
        b, truth = balls.along_vectors(geometry, own), balls.voxels(geometry.image_shape, own)
        yield (
            f"`auto` and `fbp`, {name}",
            ", ".join(error(ta.reconstruct(b, geometry, m).x, truth) for m in ("auto", "fbp")),
        )
    fan, b, truth = balls.curved_fan(64, 120)
    yield (
        "`auto` and `fbp`, a curved fan",
        ", ".join(error(ta.reconstruct(b, fan, m).x, truth) for m in ("auto", "fbp")),
    )


def long_scan(turns: int, path: Path) -> list[object]:
    """Saves a noisy helical scan of a string of balls, and returns the flags that describe it."""
    helix, rng, rise = balls.cone(96, np.arange(0, 360, 4), 10, rows=24, rise=20.0), np.random.default_rng(0), 20
    heights = np.arange(-10 * turns, 10 * turns, 9)
    own = np.array([(*rng.uniform(-24, 24, 2), z, rng.uniform(6, 15), 0.02) for z in heights])
    seen = (own - [0, 0, rise * (turn - (turns - 1) / 2), 0, 0] for turn in range(turns))
    b = np.concatenate([balls.along_vectors(helix, some[np.abs(some[:, 2]) < 45]) for some in seen])
    np.save(path, np.float32(ta.noise.poisson(b, 1e4)))
    flags = ["--angles", f"0:{360 * turns - 4}", "--rise", rise, "--detector-spacing", 2, "--threads", 1]
    return [*flags, "--source-origin", helix.source_origin, "--source-detector", helix.source_detector]


def lengths() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        scans = {path: long_scan(turns, path) for turns in (5, 50) for path in [Path(folder) / f"{turns}.npy"]}
        for method in ("auto", "mutual-step"):
            short, long = (
                in_new_process(
                    "-m",
                    "twinart",
                    "reconstruct",
                    scan,
                    *flags,
                    "--method",
                    method,
                    "-o",
                    scan.with_suffix(f".{method}.tif"),
                )
                for scan, flags in scans.items()
            )
            yield f"`{method}`, time", f"{short[0]:.0f} s and {long[0]:.0f} s: {long[0] / short[0]:.1f}×"
            yield f"`{method}`, peak memory", f"{short[1]:.0f} MB and {long[1]:.0f} MB: {long[1] / short[1]:.2f}×"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speeds, errors, lengths)}
    for part in sys.argv[1:] or parts:
        publish(f"path {part}", ["case", "measured"], list(parts[part]()))
