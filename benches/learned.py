"""The learned prior beside TV and BM3D, and whether it invents: `make bench-learned`. Rewrites parts of methods.md."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
import scans
from common import DATA, DOCS, publish
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import twinart as ta

Row = tuple[str, ...]
SETTINGS = ((48, 1e5), (192, 3e3), (384, 3e4))
SIZE, VIEWS, PHOTONS, DRAWS = 192, 288, 5e3, 8
#: Over the disc's own value.
FAINT, THIN = 0.1, 0.3
METHODS = ("fbp", "tv", "learned", "auto")


def by_bm3d(geometry: ta.Geometry, b: np.ndarray, pilot: np.ndarray) -> np.ndarray:
    import bm3d

    vars(np).setdefault("trapz", np.trapezoid)  # bm3d still calls it by its old name.
    left, signs = b - geometry.project(pilot), (-1) ** np.arange(len(b))[:, None]
    missed, noise = (ta.reconstruct(own, geometry, "fbp", pad=False).x for own in (left, np.float32(signs * left)))
    spectrum = ndimage.gaussian_filter(np.abs(np.fft.fft2(noise)) ** 2, 6, mode="wrap")
    scale = pilot.max()
    return scale * bm3d.bm3d((pilot + missed) / scale, spectrum / scale**2)


def real_slices() -> Iterator[Row]:
    everything = []
    for views, photons in SETTINGS:
        ratios = []
        for image in np.load(DATA / "reference/slices512.npz").values():
            (geometry, b), truth = scans.of_a_slice(image, views, photons), scans.halved(np.float32(image))
            seen = np.hypot(*(np.indices(truth.shape) - (len(truth) - 1) / 2)) < len(truth) / 2
            images = [ta.reconstruct(b, geometry, method).x for method in ("tv", "auto", "learned")]
            first, *others = (np.linalg.norm((x - truth)[seen]) for x in (*images, by_bm3d(geometry, b, images[0])))
            ratios.append(np.divide(others, first))
        everything += ratios
        yield f"{views} views, {photons:,.0f} photons", *summary(ratios)
    yield "all", *summary(everything)


def summary(ratios: list[np.ndarray]) -> list[str]:
    return [f"{own.mean():.3f}, at worst {own.max():.3f}" for own in np.transpose(ratios)]


def target() -> dict[str, np.ndarray]:
    """Where each test lies, on a grid twice as fine."""
    y, x = (np.indices((2 * SIZE, 2 * SIZE)) - SIZE + 0.5) / 2
    page = Image.new("L", x.shape)
    ImageDraw.Draw(page).text((104, 272), "Kacz 1937", 255, ImageFont.load_default(40))
    discs = [np.hypot(x - 18 * k, y - row) < radius for k in range(-3, 4) for row, radius in ((-56, 2), (-40, 3))]
    lines = [(np.abs((x - 18 * k) * np.cos(k / 5) + (y + 16) * np.sin(k / 5)) < 0.5) for k in range(-3, 4)]
    return {
        "body": np.hypot(x, y) < 0.47 * SIZE,
        "discs": np.any(discs, axis=0),
        "lines": np.any(lines, axis=0) & (np.abs(y + 16) < 10),
        "even": (np.abs(x) < 70) & (np.abs(y - 19) < 16),
        "lettering": np.asarray(page) > 127,
    }


def invention() -> Iterator[Row]:
    parts = target()
    fine = parts["body"] + FAINT * parts["discs"] + THIN * (parts["lines"] | parts["lettering"])
    truth, shares = scans.halved(fine), {name: scans.halved(np.float32(own)) for name, own in parts.items()}
    even, letters = shares["even"] == 1, ndimage.binary_dilation(shares["lettering"] > 0, iterations=3)
    draws = [scans.of_a_slice(fine, VIEWS, PHOTONS, seed) for seed in range(DRAWS)]
    page = Figure(figsize=(12.5, 2.75), layout="constrained")
    panels = dict(zip(("truth", *METHODS), page.subplots(1, 5), strict=True))
    for method, axes in panels.items():
        images = np.array([truth if method == "truth" else ta.reconstruct(b, g, method).x for g, b in draws])
        axes.imshow(images[0], cmap="gray", vmin=0.8, vmax=1.35)
        axes.set(xticks=[], yticks=[], title=method)
        if method == "truth":
            continue
        above = images - images[:, even].mean(axis=1)[:, None, None]
        false = sum(ndimage.label(even & (np.abs(ndimage.gaussian_filter(one, 1)) > FAINT / 2))[1] for one in above)
        kept = (
            np.sum(above.mean(axis=0) * shares[name]) / np.sum((truth - 1) * shares[name])
            for name in ("discs", "lines")
        )
        missed = np.sqrt(np.mean((images - truth)[:, letters] ** 2)) / THIN
        cells = (f"{above[:, even].std() / FAINT:.2f}", str(false), *(f"{one:.2f}" for one in (*kept, missed)))
        yield f"`{method}`", *cells, f"{reach(*draws[0]):.0f} pixels" if method == "learned" else ""
    page.savefig(DOCS / "images" / "learned.png", dpi=90)


def reach(geometry: ta.Geometry, b: np.ndarray) -> float:
    """The radius that holds 90% of the energy by which a change of one pixel moves the image; the largest of a few."""
    first, radii = ta.reconstruct(b, geometry, "learned"), []
    for place in ((40, 96), (80, 60), (115, 100), (148, 70)):
        change = np.zeros(geometry.image_shape, np.float32)
        change[place] = THIN
        second = ta.reconstruct(b + geometry.project(change), geometry, "learned", weight=first.weight)
        distances = np.hypot(*(np.indices(change.shape) - np.reshape(place, (2, 1, 1)))).ravel()
        energy = np.cumsum(np.square(second.x - first.x).ravel()[np.argsort(distances)])
        radii.append(np.sort(distances)[np.searchsorted(energy, 0.9 * energy[-1])])
    return max(radii)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["method", "noise over the discs' contrast", "false features", "contrast of discs", "of lines"]
    publish("invention", [*header, "RMS error of the lettering, over its contrast", "reach"], invention())
    publish("learned", ["simulated scans of five slices", "`auto`", "`learned`", "BM3D"], real_slices())
