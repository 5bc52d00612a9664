"""Calibration and alignment on measured scans: `make bench-calibration`. Rewrites tables in the docs."""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import DATA, ROOT, publish
from cone import walnut_error
from scipy.ndimage import affine_transform

import twinart as ta

sys.path.append(str(ROOT / "tests"))
import balls
import scanners

#: The vendor, the shift in detectors, the roll in degrees, the sense, and the views of 1.5° each.
CASES = [
    ("nikon", 10, 1, -1, 240),
    ("bruker", -6.3, -1, 1, 240),
    ("waygate", 3.6, 3, -1, 240),
    ("nikon", -10, -3, 1, 240),
    ("waygate", 0.4, 0, 1, 240),
    ("bruker", 7.7, 0, -1, 134),
    ("nikon", -4.2, 1, 1, 134),
]


def walnuts() -> Iterator[tuple[str, ...]]:
    walnut = np.load(DATA / "scans/walnut.npz")
    views, lengths = (
        np.float32(walnut["sinogram"]),
        [float(walnut[key]) for key in ("source_origin", "source_detector", "detector_spacing")],
    )
    for vendor, shift, roll, sense, count in CASES:
        sin, cos = np.sin(np.radians(roll)), np.cos(np.radians(roll))
        turn = np.array([[cos, -sin], [sin, cos]])
        moved = [
            affine_transform(view, turn, 127.5 - turn @ [127.5, 127.5 + shift], mode="nearest")
            for view in views[::sense][:count]
        ]
        with tempfile.TemporaryDirectory() as name:
            folder = getattr(scanners, vendor)(Path(name) / "scan", np.array(moved), 1.5, *lengths).parent
            began = time.perf_counter()
            scan = ta.load(folder)
            wall, volume = time.perf_counter() - began, ta.reconstruct(scan, method="fbp").x
        margin = (volume.shape[1] - 256) // 2
        volume = (
            volume[:, margin : margin + 256, margin : margin + 256].reshape(128, 2, 128, 2, 128, 2).mean(axis=(1, 3, 5))
        )
        yield (
            f"{vendor.capitalize()}, {1.5 * count:.0f}°{' backwards' * (sense < 0)}, shift {shift}, roll {roll}°",
            f"{abs(scan.geometry.center - 127.5 - shift):.2f}",
            f"{abs(np.degrees(scan.roll) - roll):.2f}°",
            f"{walnut_error(volume):.3f}",
            f"{wall:.1f} s",
        )


def needle_misfit(scan: ta.Scan) -> float:
    b, held, angles = scan.sinogram[:, 32:224:8], np.arange(scan.shape[0]) % 8 == 4, scan.geometry.angles
    x = ta.reconstruct(b[~held], scan.geometry.replace(angles=angles[~held]), "sirt", pad=False).x
    return float(
        np.linalg.norm(scan.geometry.replace(angles=angles[held]).project(x) - b[held]) / np.linalg.norm(b[held])
    )


def alignments() -> Iterator[tuple[str, str]]:
    for align in (False, True):
        scan = ta.load(DATA / "scans/needle/HAADF.mrc", align=align, center=None if align else 127.5)
        yield f"the needle's misfit, {'aligned' if align else 'as it stands'}", f"{needle_misfit(scan):.4f}"
    rng = np.random.default_rng(0)
    small = [(0.85 * x, 0.85 * y, 0.85 * z, 0.85 * radius, density) for x, y, z, radius, density in balls.scattered()]
    slab = np.c_[rng.uniform(-1, 1, (150, 3)) * [0.9, 0.08, 0.6], rng.uniform(0.02, 0.05, 150), np.ones(150)]
    for case, degrees, half_angle, things, roll in (
        ("180°", np.arange(0, 180, 2), 0.01, small, 0),
        ("±70°, rolled by 2°", np.arange(-70, 71, 2), 0.01, small, 2),
        ("±60°, a slab that is wider than the view", np.arange(-60, 61, 2), 0.01, slab, 0),
        ("a cone", np.arange(0, 360, 4), 8, small, 0),
    ):
        geometry, shifts = balls.cone(96, degrees, half_angle), rng.uniform(-10, 10, (len(degrees), 2))
        b = ta.noise.gaussian(balls.scan(geometry, things, np.radians(roll), shifts), 0.03)
        with tempfile.TemporaryDirectory() as name:
            path = balls.save(Path(name) / "scan.npz", geometry, b)
            scan = ta.load(path, align=True, beam="cone" if half_angle > 1 else "parallel")
        miss, turn = balls.shift_error(scan, geometry, shifts), abs(np.degrees(scan.roll) - roll)
        yield f"RMS error of simulated shifts, {case}", f"{miss:.2f} pixels; roll off by {turn:.2f}°"


if __name__ == "__main__":
    publish(
        "walnuts",
        ["the walnut as", "centre off by", "roll off by", "error of FDK", "`load`"],
        list(walnuts()),
    )
    publish("alignments", ["case", "measured"], list(alignments()))
