"""The speed of stacks, and the gain from TV across slices: `make bench-stack`. Rewrites tables in the docs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import peers
from common import beam, publish, seconds, sinogram
from scipy.ndimage import gaussian_filter

import twinart as ta

ROUNDS, SLICES = 3, 32


def speeds() -> list[tuple[str, str, str]]:
    works, counts = {}, {}
    for kind in ("parallel", "fan"):
        geometry = beam(512, 360, kind == "fan")
        b = sinogram(geometry)
        for method, options in (("fbp", {}), ("tv", {"weight": 12})):
            for amount, data in (("in a stack", np.repeat(b[:, None], SLICES, 1)), ("alone", b[:, None])):
                name = f"{method}, {kind}, {amount}"
                works[name] = partial(ta.reconstruct, data, geometry, method, pad=False, threads=1, **options)
                counts[name] = data.shape[1]
    works |= peers.algotom_images(beam(512, 360), sinogram(beam(512, 360)))
    works["Algotom FBP"]()  # Numba compiles it.
    rounds = np.array([[seconds(work) / counts.get(name, 1) for name, work in works.items()] for _ in range(ROUNDS)])
    ratios = np.median(rounds / rounds[:, [list(works).index("Algotom FBP")]], axis=0)
    return [(name, f"{1e3 * np.median(rounds[:, k]):.0f}", f"{ratios[k]:.2f}") for k, name in enumerate(works)]


def solids(size: int) -> Iterator[tuple[str, np.ndarray]]:
    """On a grid twice as fine as the images'."""
    rng, middle = np.random.default_rng(0), np.arange(2 * size) / 2 - size / 2 + 0.25
    z, y, x = np.ix_(np.arange(2 * SLICES) / 2, middle, middle)
    cylinder = np.broadcast_to(np.hypot(x, y) < 0.45 * size, (2 * SLICES, 2 * size, 2 * size))

    def balls(count: int, radii: tuple[float, float], values: tuple[float, float]) -> np.ndarray:
        volume = np.zeros(cylinder.shape, np.float32)
        for (a, b), c in zip(rng.uniform(-0.4, 0.4, (count, 2)) * size, rng.uniform(0, SLICES, count), strict=True):
            volume[(x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < rng.uniform(*radii) ** 2] = rng.uniform(*values)
        return volume

    def field(width: float) -> np.ndarray:
        smooth = gaussian_filter(rng.standard_normal(cylinder.shape, np.float32), 2 * width)
        return smooth / smooth.std()

    yield "spheres", cylinder * balls(40, (4, 16), (0.3, 1))
    yield "foam", cylinder * (1 - balls(250, (2, 8), (1, 1)))
    yield "textured rock", cylinder * (field(3) > -0.8) * (0.6 + 0.3 * (field(5) > 0.3) + 0.05 * field(1))


def errors(size: int = 144) -> Iterator[tuple[str, ...]]:
    geometry = beam(size, 60)
    for (name, fine), level in product(solids(size), (0.04, 0.12)):
        fine = fine.reshape(SLICES, 2, 2 * size, 2 * size).mean(axis=1, dtype=np.float32)
        truth = fine.reshape(SLICES, size, 2, size, 2).mean(axis=(2, 4))
        b = ta.noise.gaussian(geometry.replace(size=2 * size, pixel_size=0.5).project(fine), level)
        flat, chosen = ta.reconstruct(b, geometry, "tv"), ta.reconstruct(b, geometry)
        parts, whole = (
            ta.reconstruct(b, geometry, "tv3d", weight=chosen.weight, memory=most) for most in ("24M", "8G")
        )
        misses = [np.linalg.norm(result.x - truth) / np.linalg.norm(truth) for result in (flat, chosen)]
        apart = np.linalg.norm(parts.x - whole.x) / np.linalg.norm(whole.x)
        yield f"{name}, η = {level}", *(f"{miss:.3f}" for miss in misses), chosen.method, f"{apart:.2%}"


def threads() -> Iterator[tuple[str, str]]:
    for kind in ("parallel", "fan"):
        geometry = beam(512, 360, kind == "fan")
        b = np.repeat(sinogram(geometry)[:, None], SLICES, 1)
        for method, options in (("fbp", {}), ("tv", {"weight": 12})):
            works = [partial(ta.reconstruct, b, geometry, method, pad=False, threads=k, **options) for k in (1, 2)]
            one, two = np.transpose([[seconds(work) for work in works] for _ in range(ROUNDS)])
            yield f"{method}, {kind}", f"{np.median(one / two):.2f}×"


if __name__ == "__main__":
    publish("solids", ["object", "tv", "auto", "its choice", "parts against one solve"], errors())
    publish("stacks", ["512², 360 views", "ms for a slice", "against Algotom's FBP"], speeds())
    publish("stack threads", ["a stack of 32", "on 2 threads"], threads())
