"""Whether `auto` draws structure in an even body, and whether it keeps small real pores: `make bench-invention`.

It rewrites two tables in the docs. With the names of routes or noises as arguments, it prints those cases alone.
"""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import product

import numpy as np
from common import publish
from scipy import ndimage

import twinart as ta


def turn(views: int, share: float = 1.0) -> np.ndarray:
    return np.linspace(0, share * 2 * np.pi, views, endpoint=False)


#: For each way through `auto`: a geometry, its slices and the method.
ROUTES = {
    "tiles": (ta.ParallelBeam(turn(500, 0.5), 512), 1, "auto"),
    "tiles, full turn": (ta.ParallelBeam(turn(800), 384), 1, "auto"),
    "tiles, fan": (ta.FanBeam(turn(640), 384, 1200, 2400, detector_spacing=2), 1, "auto"),
    "tiles, stack": (ta.ParallelBeam(turn(320, 0.5), 320), 6, "auto"),
    "tiles, cone": (ta.ConeBeam(turn(360), 192, 12, 700, 1400, detector_spacing=2), 12, "auto"),
    "small and dense": (ta.ParallelBeam(turn(240, 0.5), 192), 1, "auto"),
    "sweeps": (ta.ParallelBeam(turn(96, 0.5), 224), 1, "auto"),
    "few views": (ta.ParallelBeam(turn(40, 0.5), 192), 1, "auto"),
    "sweeps, stack": (ta.ParallelBeam(turn(70, 0.5), 144), 8, "auto"),
    "sweeps, cone": (ta.ConeBeam(turn(100), 128, 8, 500, 1000, detector_spacing=2), 8, "auto"),
    "`learned`": (ta.ParallelBeam(turn(400, 0.5), 384), 1, "learned"),
}
NOISES = ("white", "faint", "blurred", "halo", "uneven", "heavy tails", "afterglow")
#: (x, y, radius, density), in widths of the image: an even cylinder, and rods in it.
BODY = ((0, 0, 0.45, 1.0), (0.2, 0.18, 0.05, 3.0), (-0.22, 0.1, 0.03, 4.0), (0.02, -0.27, 0.04, -1.0))
#: A pore's radius in pixels, and how far its shadow stands clear of white noise in all the views together.
RADIUS, CLEARANCE = 2.5, 9.0


def shadows(geometry: ta.Geometry, discs: np.ndarray) -> np.ndarray:
    """[view, detector] of upright cylinders whose lengths are in pixels, exactly, from two rays for each detector."""
    places = (np.arange(2 * geometry.detectors) / 2 - 0.25 - geometry.center) * geometry.detector_spacing
    angles, total = geometry.angles[:, None], 0
    if not isinstance(geometry, ta.ParallelBeam):
        turns = np.arctan(places / geometry.source_detector)
        places, angles = geometry.source_origin * np.sin(turns), angles - turns
    for x, y, radius, density in discs:
        misses = x * np.cos(angles) + y * np.sin(angles) - places
        total = total + 2 * density * np.sqrt(np.maximum(0, radius**2 - misses**2))
    return total.reshape(len(total), -1, 2).mean(axis=2)


def noise_of(kind: str, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """[view, row, detector], of variance 1."""
    noise = rng.standard_t(3, shape) if kind == "heavy tails" else rng.standard_normal(shape)
    if kind in ("blurred", "halo"):
        halo = ndimage.gaussian_filter(noise, (0, 0, 4))
        noise = (
            ndimage.gaussian_filter(noise, (0, 0.8, 0.8) if kind == "blurred" else (0, 0, 0.5))
            + (kind == "halo") * 2 * halo
        )
    if kind == "uneven":
        noise *= np.exp(0.5 * np.sin(np.linspace(0, 7, shape[0]))[:, None, None] + np.linspace(-0.5, 0.5, shape[2]))
    if kind == "afterglow":
        noise += 0.25 * np.roll(noise, 1, axis=0)
    return noise / noise.std()


def patchiness(image: np.ndarray, even: np.ndarray) -> float:
    """The roughness of the roughest windows of 15² pixels, over the usual one or 2% of the mean if that is more."""
    roughness = np.sqrt(np.abs(ndimage.uniform_filter((image - ndimage.gaussian_filter(image, 2)) ** 2, 15)))[even]
    return float(np.percentile(roughness, 99.5) / max(np.median(roughness), 0.02 * image[even].mean()))


@dataclass(frozen=True)
class Outcome:
    patchiness: float
    #: Of the pores by `auto`, by `tv` and by FBP: their mean contrast over the true one, and the share that are
    #: deeper than any spot in the even body.
    contrasts: np.ndarray
    found: np.ndarray
    method: str


def outcome(case: tuple[str, str], seed: int = 0) -> Outcome:
    (geometry, slices, method), rng = ROUTES[case[0]], np.random.default_rng([seed, NOISES.index(case[1])])
    size, views = geometry.size, len(geometry.angles)
    y, x = np.indices((size, size)) - (size - 1) / 2
    y, body = -y, np.array(BODY) * [size, size, size, 1]
    even = np.hypot(x, y) < body[0, 2] - 14
    for rod in body[1:]:
        even &= np.hypot(x - rod[0], y - rod[1]) > rod[2] + 14
    clean = np.repeat(shadows(geometry, body)[:, None], slices, axis=1)
    # Plain FBP's noise is then about 0.6 of the body's value, or 0.12.
    deviation = np.sqrt(views) * (0.2 if case[1] == "faint" else 1.0)
    noisy = clean + deviation * noise_of(case[1], clean.shape, rng)

    def solved(data: np.ndarray, name: str) -> ta.Result:
        with warnings.catch_warnings(action="ignore"):
            return ta.reconstruct(np.float32(data), geometry, name, threads=1)

    null = solved(noisy, method)
    worst = max(patchiness(np.float64(image), even) for image in null.x[slices // 4 : slices - slices // 4])
    if case[1] not in ("white", "blurred"):
        return Outcome(worst, np.empty(0), np.empty(0), null.method)

    places = [(row, column) for row, column in product(range(6, size, size // 9), repeat=2) if even[row, column]]
    pores = np.array([(x[place], y[place], RADIUS, -1.0) for place in places])
    one = shadows(geometry, pores[:1])
    depth = CLEARANCE * deviation / np.sqrt(np.sum(one**2)) * (1 if case[1] == "white" else 1.6)
    with_pores = noisy + depth * shadows(geometry, pores)[:, None]
    near = ndimage.binary_dilation(
        np.any([np.hypot(x - a, y - b) < RADIUS for a, b, *_ in pores], axis=0), iterations=6
    )
    kernel = np.hypot(*np.ogrid[-3:4, -3:4]) < RADIUS
    contrasts, found = [], []
    for name in (method, "tv", "fast-fbp"):
        image = ndimage.convolve(np.float64(solved(with_pores, name).x[slices // 2]), kernel / kernel.sum())
        dips = np.median(image[even]) - image
        contrasts.append(np.mean([dips[place] for place in places]) / depth)
        found.append(np.mean([dips[place] > dips[even & ~near].max() for place in places]))
    return Outcome(worst, np.array(contrasts), np.array(found), null.method)


def main() -> None:
    chosen = [[name for name in names if name in sys.argv] or list(names) for names in (ROUTES, NOISES)]
    with ProcessPoolExecutor() as pool:
        outcomes = dict(zip(cases := list(product(*chosen)), pool.map(outcome, cases), strict=True))
    nulls, pores = [], []
    for route in chosen[0]:
        own = [outcomes[route, noise] for noise in chosen[1]]
        nulls.append([route, *(f"{one.patchiness:.1f}" for one in own)])
        tested = [np.r_[one.contrasts, one.found] for one in own if len(one.found)]
        pores += [[route, *(f"{mean:.2f}" for mean in np.mean(tested, axis=0))]] if tested else []
        print(*nulls[-1], *(one.method for one in own), *pores[-1:], sep=" | ")
    if len(sys.argv) == 1:
        publish("even bodies", ["route", *NOISES], nulls)
        header = ["route", "contrast kept", "by `tv`", "by FBP", "pores found", "by `tv`", "by FBP"]
        publish("pores", header, pores)


if __name__ == "__main__":
    main()
