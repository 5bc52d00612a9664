"""Balls, whose line integrals are known exactly, in any beam."""

import numpy as np

import twinart as ta

#: x, y, z and radius as shares of the volume's width, and the density.
SOME = [
    (0.04, -0.05, 0.02, 0.24, 1),
    (-0.2, 0.16, 0.2, 0.11, 0.6),
    (0.22, 0.13, -0.22, 0.1, 1),
    (0.1, 0, 0.08, 0.08, -0.5),
]


def cone(size=32, degrees=None, half_angle=15, **more):
    """Its voxels are of size 1."""
    angles, origin = (
        np.radians(np.arange(0, 360, 6) if degrees is None else degrees),
        size / 2 / np.tan(np.radians(half_angle)),
    )
    return ta.ConeBeam(
        **{
            "angles": angles,
            "detectors": size,
            "rows": size,
            "size": size,
            "source_origin": origin,
            "source_detector": 2 * origin,
            "detector_spacing": 2,
        }
        | more
    )


def scan(geometry, balls=SOME, roll=0.0, shifts=(0, 0)):
    """[view, row, detector]. The top of the axis leans right by `roll`; `shifts` go down and right."""
    g, (down, right) = geometry, np.reshape(np.transpose(shifts), (2, -1, 1, 1))
    sin, cos, width = np.sin(g.angles)[:, None, None], np.cos(g.angles)[:, None, None], g.size * g.pixel_size
    across = (np.arange(g.detectors) - g.center - right) * g.detector_spacing
    up = (g.center_row - np.arange(g.rows)[:, None] + down) * g.row_spacing
    u, v = across * np.cos(roll) - up * np.sin(roll), up * np.cos(roll) + across * np.sin(roll)
    source = np.stack([g.source_origin * sin, -g.source_origin * cos, 0 * sin])
    rays = np.stack(np.broadcast_arrays(u * cos - g.source_detector * sin, u * sin + g.source_detector * cos, v))
    rays /= np.linalg.norm(rays, axis=0)
    total = 0
    for *middle, radius, density in balls:
        miss = np.cross(width * np.reshape(middle, (3, 1, 1, 1)) - source, rays, axis=0)
        total = total + 2 * density * np.sqrt(np.maximum(0, (width * radius) ** 2 - np.sum(miss**2, axis=0)))
    return total


def volume(geometry, balls=SOME, fine=3):
    g, total = geometry, 0
    x, z = (
        ((np.arange(count * fine) + 0.5) / fine - 0.5 - middle) / g.size
        for count, middle in ((g.size, (g.size - 1) / 2), (g.slices, g.center_slice))
    )
    for a, b, c, radius, density in balls:
        total = total + density * ((x - a) ** 2 + (x[:, None] + b) ** 2 + (z[:, None, None] + c) ** 2 < radius**2)
    return total.reshape(g.slices, fine, g.size, fine, g.size, fine).mean(axis=(1, 3, 5))


def scattered(count=25, seed=0, height=0.36):
    """Many small ones inside a faint one."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(-1, 1, (count, 3)) * [0.2, 0.2, height - 0.1]
    return [(0.02, 0.01, 0, 0.36, 0.2), *np.c_[places, rng.uniform(0.03, 0.08, count), rng.uniform(0.3, 1, count)]]


def save(path, geometry, data, **more):
    lengths = {name: getattr(geometry, name) for name in ("source_origin", "source_detector", "detector_spacing")}
    np.savez(path, sinogram=np.float32(data), angles=geometry.angles, **lengths | more)
    return path


def shift_error(found, geometry, shifts):
    """The RMS length of a loaded scan's errors in the shifts, apart from a rigid move of the object."""
    down, across = (found.shifts - shifts + [0, found.geometry.center - geometry.center]).T
    waves = np.stack([np.cos(geometry.angles), np.sin(geometry.angles)], axis=1)
    return np.sqrt(np.var(down) + np.mean((across - waves @ np.linalg.lstsq(waves, across, rcond=None)[0]) ** 2))
