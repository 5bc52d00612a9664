"""Simulated scans that several benchmarks use."""

from __future__ import annotations

from pathlib import Path

import h5py
import numpy as np
from scipy import ndimage

import twinart as ta


def halved(image: np.ndarray) -> np.ndarray:
    return image.reshape(len(image) // 2, 2, -1, 2).mean(axis=(1, 3))


def of_a_slice(image: np.ndarray, views: int, photons: float, seed: int = 0) -> tuple[ta.Geometry, np.ndarray]:
    """A parallel scan at half the image's width, with two rays for each detector and the densest ray at 2."""
    geometry = ta.ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), len(image) // 2)
    fine = ta.ParallelBeam(geometry.angles, len(image), detector_spacing=0.5).project(np.float32(image))
    scale = 2 / fine.max()
    clean = -np.log(np.exp(-scale * fine).reshape(views, -1, 2).mean(axis=2))
    return geometry, np.float32(ta.noise.poisson(clean, photons, seed) / scale)


def rock(slices: int, size: int) -> np.ndarray:
    """A cylinder of two minerals, with pores a few pixels across."""
    rng, middle = np.random.default_rng(0), np.arange(size) - (size - 1) / 2

    def field(width: float) -> np.ndarray:
        smooth = ndimage.gaussian_filter(rng.standard_normal((slices, size, size), np.float32), width, mode="wrap")
        return smooth / smooth.std()

    inside = np.hypot(middle[:, None] - 0.01 * size, middle) < 0.43 * size
    return np.float32(inside * np.clip(4 * field(2.5) + 3.5, 0, 1) * (0.6 + 0.4 * np.clip(4 * field(4), 0, 1)))


def write_beamline_file(path: Path, slices: int, detectors: int = 2048, views: int = 1500) -> Path:
    """Raw counts of the rock, with flats, darks, zingers, rings and a beam that fades. It repeats every 32 slices."""
    angles, rng = np.linspace(0, np.pi, views, endpoint=False), np.random.default_rng(0)
    geometry = ta.ParallelBeam(angles, detectors, detectors // 2, detectors / 2 + 6.4, pixel_size=2)
    clean = geometry.project(rock(min(slices, 32), detectors // 2))
    clean = np.exp(-2 * clean / clean.max())[:, np.arange(slices) % 32]
    gains = 1e4 * (1 + 0.005 * rng.standard_normal((slices, detectors), np.float32))
    with h5py.File(path, "w") as file:
        file["exchange/theta"] = np.degrees(angles)
        file["exchange/data_white"] = rng.poisson(10_100, (20, slices, detectors)).astype(np.uint16)
        file["exchange/data_dark"] = rng.poisson(100, (20, slices, detectors)).astype(np.uint16)
        data = file.create_dataset("exchange/data", clean.shape, np.uint16)
        for view, fading in enumerate(np.linspace(1, 0.8, views)):
            counts = np.float32(fading) * gains * clean[view]
            counts += np.sqrt(counts) * rng.standard_normal(counts.shape, np.float32) + 100
            data[view] = counts + 3e4 * (rng.random(counts.shape, np.float32) < 1e-4)
    return path


def cone(detectors: int, rows: int, views: int) -> ta.ConeBeam:
    """Its voxels are of size 1."""
    angles = np.linspace(0, 2 * np.pi, views, endpoint=False)
    return ta.ConeBeam(angles, detectors, rows, 3 * detectors, 6 * detectors, detector_spacing=2)


def flags_of(beam: ta.ConeBeam) -> list[str]:
    lengths = {"origin": beam.source_origin, "detector": beam.source_detector}
    return ["--beam=cone", "--detector-spacing=2", *(f"--source-{name}={own:g}" for name, own in lengths.items())]


def write_cone_file(path: Path, beam: ta.ConeBeam) -> Path:
    """Raw counts of the rock, on voxels of twice the size, with flats and darks."""
    rng, frame = np.random.default_rng(0), (beam.rows, beam.detectors)
    coarse = beam.replace(size=beam.size // 2, pixel_size=2, slices=(slices := beam.rows // 2 + 8), center_slice=None)
    clean = coarse.project(rock(slices, coarse.size))
    with h5py.File(path, "w") as file:
        file["exchange/theta"] = np.degrees(beam.angles)
        file["exchange/data_white"] = rng.poisson(10_100, (20, *frame)).astype(np.uint16)
        file["exchange/data_dark"] = rng.poisson(100, (20, *frame)).astype(np.uint16)
        counts = 1e4 * np.exp(-2 * clean / clean.max())
        file["exchange/data"] = np.uint16(
            counts + np.sqrt(counts) * rng.standard_normal(counts.shape, np.float32) + 100
        )
    return path
