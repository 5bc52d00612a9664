"""Draws the manual's pictures that no benchmark does: `make pictures`. Arguments pick some of the parts."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image
from scipy import ndimage

import twinart as ta
from twinart._cli import main

ROOT = Path(__file__).parents[1]
IMAGES, DATA = ROOT / "docs" / "images", Path(os.environ.get("TWINART_DATA", ROOT.parent / "shared/data")).absolute()
SIZE = 128


def greys(image: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.uint8(np.rint(255 * np.clip((image - low) / (high - low), 0, 1)))


def gallery() -> None:
    """Runs each example, which saves its own picture."""
    matplotlib.use("agg")
    Path("crosshole").symlink_to(DATA / "scans/crosshole")
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/gallery.md").read_text("utf-8"), re.DOTALL):
        exec(code, {})
    (IMAGES / "gallery").mkdir(exist_ok=True)
    for picture in Path().glob("*.png"):
        Image.open(picture).convert("RGB").quantize(256).save(IMAGES / "gallery" / picture.name, optimize=True)


def front() -> None:
    """Two measured scans, each by FBP and by `auto` on one grey scale."""
    from matplotlib.figure import Figure

    walnut = ta.load(DATA / "scans/walnut.npz", beam="cone").select(slice(0, 240, 4), 128)
    scans = {
        "dendrites": (ta.load(DATA / "scans/dendrite.mat"), np.s_[400:860, 400:860]),
        "walnut, 60 views": (walnut, np.s_[:]),
    }
    page = Figure(figsize=(12, 3.3), layout="constrained")
    for panels, (name, (scan, box)) in zip(page.subplots(1, 4).reshape(2, 2), scans.items(), strict=True):
        images = [ta.reconstruct(scan, method=method).x[box] for method in ("fbp", "auto")]
        low, high = np.percentile(images[0], [0.5, 99.8])
        for axes, image, method in zip(panels, images, ("FBP", "twinart"), strict=True):
            axes.imshow(image, cmap="gray", vmin=low, vmax=high)
            axes.set(xticks=[], yticks=[], title=f"{name}: {method}")
    page.savefig(IMAGES / "front.jpg", dpi=110, pil_kwargs={"quality": 88})


def path() -> None:
    helix = ta.ConeBeam(np.radians(np.arange(0, 1080, 6)), 64, 24, 120, 240, detector_spacing=2, rise=20)
    z, y, x = np.indices(helix.image_shape)
    np.save("helix.npy", helix.project(0.05 * (np.hypot(x - 32 - 12 * np.cos(z / 6), y - 32 - 12 * np.sin(z / 6)) < 7)))
    flags = "--angles 0:1074 --rise 20 --source-origin 120 --source-detector 240 --detector-spacing 2 --overwrite"
    main(["info", "helix.npy", *flags.split(), "--report", str(IMAGES / "path.png")])


def _faults() -> Iterator[tuple[str, np.ndarray]]:
    """Each is simulated, and reconstructed without what would mend it."""
    rng, radii = np.random.default_rng(0), np.hypot(*(np.indices((SIZE, SIZE)) - (SIZE - 1) / 2))
    truth = 0.5 * (radii < 50)
    for row, column, radius, value in ((45, 50, 11, 0.4), (82, 78, 8, -0.5), (48, 86, 4, 0.5), (85, 42, 3, 0.5)):
        truth += value * (np.hypot(*(np.indices(truth.shape) - np.reshape([row, column], (2, 1, 1)))) < radius)
    beam = ta.ParallelBeam(np.linspace(0, np.pi, 200, endpoint=False), SIZE)
    b, turn = beam.project(truth), np.linspace(0, 2 * np.pi, 200, endpoint=False)

    def fbp(data: np.ndarray, geometry: ta.Geometry = beam, **more: object) -> np.ndarray:
        return ta.reconstruct(data, geometry, "fast-fbp", **more).x

    yield "right", fbp(b)
    yield "centre", fbp(b, beam.replace(center=beam.center + 3))
    yield "rings", fbp(b + 0.25 * rng.standard_normal(SIZE))
    yield "hardening", 1.5 * fbp(b * (1 - 0.005 * b))
    yield "fringes", fbp(b - 1.2 * ndimage.gaussian_filter1d(b, 0.8, order=2))
    yield "values", 0.6 + fbp(40 * np.exp(-b / 40))
    yield (
        "rim",
        0.75 * ndimage.zoom(fbp(b[:, 24:-24], beam.replace(detectors=80, size=80, center=None), pad=False), 1.6),
    )
    texture = ndimage.gaussian_filter(rng.standard_normal(truth.shape), 2) * (radii < 50)
    yield "patches", ta.reconstruct(beam.project(truth + 0.8 * texture), beam, "tv", weight=25).x
    yield "bound", 0.3 + ta.reconstruct(beam.project(truth - 0.5 * (radii < 50)), beam, "tv", weight=5).x
    yield "view", fbp(b + np.outer(np.arange(200) == 40, 12 * rng.standard_normal(SIZE)))
    yield "fan", fbp(ta.FanBeam(turn, SIZE, 130, 130).project(truth), beam.replace(angles=turn))
    cone, pores = ta.ConeBeam(turn, SIZE, SIZE, 140, 140), np.zeros((SIZE, SIZE, SIZE), np.float32)
    pores[8::14, 63:65, 22:110:14] = 1
    pores = ndimage.maximum_filter(pores, 5) * 0.9
    yield "cone", fbp(cone.project(pores), ta.FanBeam(turn, SIZE, 140, 140))[:, 64]
    yield "drift", fbp(np.array([ndimage.shift(view, rng.normal(0, 2.5), mode="nearest") for view in b]))
    yield "mirror", fbp(b, beam.replace(angles=-beam.angles))


def symptoms() -> None:
    (IMAGES / "symptoms").mkdir(exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        for name, image in _faults():
            Image.fromarray(greys(image, -0.1, 1.1)).save(IMAGES / "symptoms" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gallery, front, path, symptoms)}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            parts[part]()
