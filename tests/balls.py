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


def along_vectors(geometry, balls):
    """[view, row, detector] for any 3D geometry. These balls are (x, y, z, radius, density) in its own lengths."""
    g, views = geometry, []
    down, across = (
        index - (count - 1) / 2
        for index, count in zip(np.indices((g.rows, g.detectors)), (g.rows, g.detectors), strict=True)
    )
    for angle, (source, middle, step, row_step) in zip(g.angles, g.vectors.reshape(-1, 4, 3), strict=True):
        ends = middle + across[..., None] * step + down[..., None] * row_step
        if getattr(g, "curved", False):
            turned = angle - (np.arange(g.detectors) - g.center) * g.detector_spacing / g.source_detector
            ends[..., :2] = source[:2] + g.source_detector * np.stack([-np.sin(turned), np.cos(turned)], axis=1)
        rays = source + 0 * ends if getattr(g, "parallel", False) else ends - source
        rays /= np.linalg.norm(rays, axis=2, keepdims=True)
        offsets = np.array(balls)[:, None, None, :3] - ends
        misses = np.sum(offsets**2, axis=3) - np.sum(offsets * rays, axis=3) ** 2
        radii, densities = np.array(balls)[:, 3:, None, None].swapaxes(0, 1)
        views.append(np.sum(2 * densities * np.sqrt(np.maximum(0, radii**2 - misses)), axis=0))
    return np.float32(views)


def voxels(shape, balls, fine=3):
    """Those balls in a volume of unit voxels."""
    z, y, x = ((np.arange(count * fine) + 0.5) / fine - count / 2 for count in shape)
    total = sum(
        np.float32(m) * ((x - a) ** 2 + (y[:, None] + b) ** 2 + (z[:, None, None] + c) ** 2 < r * r)
        for a, b, c, r, m in balls
    )
    return total.reshape(shape[0], fine, shape[1], fine, shape[2], fine).mean(axis=(1, 3, 5))


def sized(width, balls=SOME):
    return [(*(width * np.array(ball[:4])), ball[4]) for ball in balls]


def board(width, count=12, seed=0):
    """Balls near one plane, in a slab a quarter as thick as it is wide."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(-1, 1, (count, 3)) * [0.3, 0.3, 0.03]
    return sized(width, np.c_[places, rng.uniform(0.05, 0.085, count), rng.uniform(0.5, 1, count)])


def curved_fan(size, views):
    """With the line integrals of some discs, and their image."""
    row = cone(size, np.arange(views) * 360 / views, 20, detectors=size * 9 // 8, rows=1, slices=1, curved=True)
    discs = [(x, y, 0, radius, density) for x, y, _, radius, density in sized(size)]
    names = ("angles", "detectors", "source_origin", "source_detector", "size", "detector_spacing", "curved")
    fan = ta.FanBeam(**{name: getattr(row, name) for name in names})
    return fan, along_vectors(row, discs)[:, 0], voxels((1, size, size), discs, 8)[0]
