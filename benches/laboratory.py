"""A laboratory's cone of any size: a cylinder with pores and grains, whose line integrals are known exactly."""

from __future__ import annotations

from pathlib import Path

import h5py
import numpy as np

import twinart as ta

#: The object repeats this often in a turn, so only that share of the views is computed.
FOLD = 25
#: The cylinder's radius and half its height, over the detector's width.
RADIUS, HEIGHT = 0.43, 0.4


def spheres(width: int) -> np.ndarray:
    """[sphere, 5]: x, y, z, the radius, and what it adds to the cylinder's 1."""
    rng, count = np.random.default_rng(0), 60
    distances, heights = width * rng.uniform(0.15, 0.39, count), width * np.linspace(-0.38, 0.38, count)
    turns = rng.uniform(0, 2 * np.pi, count) + 2 * np.pi / FOLD * np.arange(FOLD)[:, None]
    radii, contrasts = width * rng.uniform(0.004, 0.012, count), rng.choice([-1, 0.3, 1], count)
    columns = distances * np.cos(turns), distances * np.sin(turns), heights, radii, contrasts
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, 5)


def view(beam: ta.ConeBeam, angle: float) -> np.ndarray:
    """Line integrals, with the densest about 2."""
    width, far = beam.detectors, beam.source_origin
    slopes = (np.arange(width) - (width - 1) / 2) / far
    flat, lengths = 1 + slopes**2, np.sqrt(1 + slopes**2 + slopes[:, None] ** 2)
    half = np.sqrt(np.maximum((RADIUS * width) ** 2 - (far * slopes) ** 2 / flat, 0) / flat)
    leaves = np.minimum(far / flat + half, HEIGHT * width / np.abs(slopes[:, None]))
    total = np.maximum(leaves - (far / flat - half), 0) * lengths
    for x, y, z, radius, contrast in spheres(width):
        aside, depth = x * np.cos(angle) + y * np.sin(angle), far - x * np.sin(angle) + y * np.cos(angle)
        rows, columns = (
            slice(*np.searchsorted(slopes, (one + np.array([-1.1, 1.1]) * radius) / depth)) for one in (z, aside)
        )
        along = (aside * slopes[columns] + depth + z * slopes[rows, None]) / lengths[rows, columns]
        total[rows, columns] += (
            2 * contrast * np.sqrt(np.maximum(radius**2 - (aside**2 + depth**2 + z**2 - along**2), 0))
        )
    return np.float32(total / (RADIUS * width))


def true_slice(width: int, number: int) -> np.ndarray:
    places = np.arange(width) - (width - 1) / 2
    image = np.clip(RADIUS * width - np.hypot(places[:, None], places) + 0.5, 0, 1) * (
        abs(places[number]) < HEIGHT * width
    )
    for x, y, z, radius, contrast in spheres(width):
        if abs(z - places[number]) < radius + 1:
            distances = np.sqrt((places - x) ** 2 + (places[:, None] + y) ** 2 + (z - places[number]) ** 2)
            image += contrast * np.clip(radius - distances + 0.5, 0, 1)
    return image / (RADIUS * width)


def write(path: Path, beam: ta.ConeBeam, *, is_virtual: bool) -> Path:
    """Raw counts of a square detector. A virtual file repeats the frames of one period, with their noise."""
    rng, frame, period = np.random.default_rng(0), (beam.rows, beam.detectors), len(beam.angles) // FOLD
    with h5py.File(path, "w") as file:
        file["exchange/theta"] = np.degrees(beam.angles)
        file["exchange/data_white"] = rng.poisson(10_100, (10, *frame)).astype(np.uint16)
        file["exchange/data_dark"] = rng.poisson(100, (10, *frame)).astype(np.uint16)
        shape = (period if is_virtual else len(beam.angles), *frame)
        data = file.create_dataset("period" if is_virtual else "exchange/data", shape, np.uint16)
        for first, angle in enumerate(beam.angles[:period]):
            counts = 1e4 * np.exp(-view(beam, angle))
            for number in range(first, len(data), period):
                data[number] = np.uint16(counts + np.sqrt(counts) * rng.standard_normal(frame, np.float32) + 100)
        if is_virtual:
            layout = h5py.VirtualLayout((len(beam.angles), *frame), np.uint16)
            for first in range(0, len(beam.angles), period):
                layout[first : first + period] = h5py.VirtualSource(".", "period", shape)
            file.create_virtual_dataset("exchange/data", layout)
    return path
