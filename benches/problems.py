"""The cases of the quality benchmark."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.io
import skimage.data
from common import DATA, beam
from scans import halved

import twinart as ta


@dataclass
class Problem:
    geometry: ta.Geometry
    b: np.ndarray
    truth: np.ndarray
    view: Callable[[np.ndarray], np.ndarray] = np.ravel

    def error(self, x: np.ndarray) -> float:
        return float(np.sqrt(np.sum(self.view(x - self.truth) ** 2) / np.sum(self.view(self.truth) ** 2)))


def on_a_finer_grid(image: np.ndarray, views: int, photons: float) -> Problem:
    """Data that the solver's own matrix did not make: half-size pixels, two rays per detector, and photon noise."""
    geometry = beam(len(image) // 2, views)
    fine = ta.ParallelBeam(geometry.angles, 2 * geometry.detectors, len(image), detector_spacing=0.5).project(image)
    scale = 3 / fine.max()
    clean = -np.log(np.exp(-scale * fine).reshape(views, -1, 2).mean(axis=2))
    return Problem(geometry, ta.noise.poisson(clean, photons) / scale, halved(image))


def helsinki(name: str, views: slice) -> Problem:
    scan = ta.load(DATA / f"scans/htc2022_{name}_full.mat", corrections=False).select(views)
    reference = scipy.io.loadmat(DATA / f"scans/htc2022_{name}_full_recon_fbp.mat")["reconFullFbp"] / 0.14832
    inside = np.hypot(*(np.indices((256, 256)) - 127.5)) <= 126
    return Problem(scan.geometry, scan.sinogram, reference, lambda x: halved(x)[inside])


def cases() -> Iterator[tuple[str, list[Problem]]]:
    paper, phantoms = beam(128, 120), np.load(DATA / "reference/paper128_phantoms.npz")
    for level in (0.008, 0.04):
        yield (
            f"7 phantoms, η = {level}",
            [Problem(paper, ta.noise.gaussian(paper.project(x), level), x) for x in phantoms.values()],
        )
    for views in (60, 30):
        yield f"HTC ta and tb, {views} views", [helsinki(name, slice(0, 720, 720 // views)) for name in ("tb", "ta")]
    yield "HTC ta and tb, 90° only", [helsinki(name, slice(0, 181)) for name in ("ta", "tb")]
    yield "finer grid: head, 10⁴ photons", [on_a_finer_grid(ta.phantoms.shepplogan(512), 180, 1e4)]
    yield "finer grid: camera, 10⁴ photons", [on_a_finer_grid(skimage.data.camera() / 255, 180, 1e4)]
    yield "finer grid: camera, 10⁷ photons", [on_a_finer_grid(skimage.data.camera() / 255, 360, 1e7)]
    yield "finer grid: grass, 10⁶ photons", [on_a_finer_grid(skimage.data.grass() / 255, 180, 1e6)]
