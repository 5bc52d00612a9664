"""`auto` beside FBP at its best, on random scans with everyday faults: `make bench-robustness`.

Rewrites a table and a picture in the docs.
With seeds as arguments, it prints those scans alone.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
from common import DATA, DOCS, publish
from matplotlib.figure import Figure
from scans import halved
from scipy import ndimage

import twinart as ta

MEASURED = (("tissue", "tissue/tissue.h5", 4), ("dendrite", "dendrite.mat", 2))
SEEDS, FINE = range(1000, 1100), 256
FAULTS = (
    *("fringes", "truncation", "drift", "wide rings", "narrow rings", "off-centre axis"),
    *("a full turn", "low noise", "blurred noise"),
)


@dataclass(frozen=True)
class Outcome:
    seed: int
    subject: str
    faults: tuple[str, ...]
    #: auto's error over FBP's, overall and in the fine detail.
    ratios: tuple[float, float]
    warned: bool

    @property
    def holds(self) -> bool:
        return max(self.ratios) <= 1


def subject(rng: np.random.Generator) -> tuple[str, np.ndarray]:
    slices = np.load(DATA / "reference/slices512.npz")
    name = str(rng.choice([*slices, "windings", "ball", "lattice"]))
    y, x = np.indices((FINE, FINE)) - (FINE - 1) / 2
    radius = np.hypot(x, y)
    inside = radius < rng.uniform(0.3, 0.42) * FINE
    if name == "windings":
        return name, inside * (0.4 + 0.6 * (np.sin(2 * np.pi * radius / rng.uniform(9, 20)) > 0))
    if name == "ball":
        return name, inside * (0.5 + 0.5 * (radius < rng.uniform(10, 50)) + 0.4 * (np.hypot(x - 45, y + 30) < 8))
    if name == "lattice":
        period = rng.uniform(14, 30)
        return name, inside * (0.3 + 0.7 * (np.sin(2 * np.pi * x / period) * np.sin(2 * np.pi * y / period) > 0.1))
    turned = ndimage.rotate(halved(np.float64(slices[name])), rng.uniform(0, 360), reshape=False, order=1)
    return name, np.pad(ndimage.zoom(turned, 220 / FINE, order=1), 18) / turned.max()


@dataclass(frozen=True)
class Simulated:
    subject: str
    faults: tuple[str, ...]
    arrays: dict[str, np.ndarray]
    center: float
    truth: np.ndarray


def simulated(seed: int) -> Simulated:
    rng = np.random.default_rng(seed)
    name, image = subject(rng)
    faults = tuple(fault for fault in FAULTS if rng.random() < 0.4)
    if "fringes" in faults:  # Propagation adds the Laplacian, so the image to be had is the edge-enhanced one.
        image = image - rng.uniform(2, 8) * ndimage.gaussian_laplace(image, 1.2)
    detectors = int(rng.integers(64, 96)) // 2 * 2 if "truncation" in faults else FINE // 2
    center = (detectors - 1) / 2 + (rng.uniform(-7, 7) if "off-centre axis" in faults else 0)
    halves = 1 + ("a full turn" in faults)
    angles = np.linspace(0, halves * np.pi, halves * int(rng.integers(120, 300)), endpoint=False)
    clean = ta.ParallelBeam(angles, 2 * detectors, FINE, 2 * center + 0.5, 0.5).project(image)
    scale, photons = rng.uniform(0.8, 2.5) / clean.max(), 10 ** (rng.uniform(3.3, 5) + 2 * ("low noise" in faults))
    through = np.exp(-scale * clean).reshape(len(angles), -1, 2).mean(axis=2)
    gains = 1 + ("narrow rings" in faults) * rng.uniform(0.003, 0.02) * rng.standard_normal(detectors)
    bands = ndimage.gaussian_filter1d(rng.standard_normal(detectors), rng.uniform(1.5, 4))
    gains *= 1 + ("wide rings" in faults) * rng.uniform(0.003, 0.02) * bands / bands.std()
    fading = np.linspace(1, rng.uniform(0.8, 1.1) if "drift" in faults else 1, len(angles))[:, None]
    counts, flats = rng.poisson(expected := photons * gains * fading * through), rng.poisson(photons, (20, detectors))
    if "blurred noise" in faults:  # Alone, so that the image to be had stays the same.
        counts = expected + ndimage.gaussian_filter1d(counts - expected, rng.uniform(0.5, 1))
    rim = (FINE // 2 - detectors) // 2
    truth = scale * halved(image)[rim : rim + detectors, rim : rim + detectors]
    return Simulated(name, faults, {"counts": counts, "flats": flats, "angles_rad": angles}, center, truth)


def outcome(seed: int) -> Outcome:
    name, faults, arrays, center, truth = astuple(simulated(seed))
    detectors = len(truth)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        np.savez(path := Path(folder, "scan.npz"), **arrays)
        found = ta.reconstruct(scan := ta.load(path, size=detectors), threads=1)
        warned = bool(doubts)
        plain = ta.load(path, corrections=False, center=center, size=detectors)
        rivals = [
            ta.reconstruct(plain, method="fbp", filter=own, threads=1).x for own in ("ramp", "shepp-logan", "hann")
        ]
    seen = np.hypot(*(np.indices(truth.shape) - (detectors - 1) / 2)) < min(center, detectors - 1 - center) - 2

    def errors(x: np.ndarray) -> list[float]:
        missed = x - truth
        return [np.linalg.norm(one[seen]) for one in (missed, missed - ndimage.gaussian_filter(missed, 2))]

    ratios = np.divide(errors(found.x), np.min([errors(x) for x in rivals], axis=0))
    if len(sys.argv) > 1:
        print(seed, name, faults, f"centre {center:.2f}", ratios, *scan.notes[4:], *found.notes, sep="\n  ")
    return Outcome(seed, name, faults, tuple(ratios.round(3).tolist()), warned)


def draw_measured_scans() -> None:
    page = Figure(figsize=(10, 10.4), layout="constrained")
    for panels, (name, file, binning) in zip(page.subplots(2, 2), MEASURED, strict=True):
        plain = ta.load(DATA / "scans" / file, binning=binning, rings=False)
        images = (
            ta.reconstruct(plain, method="fbp").x,
            ta.reconstruct(ta.load(DATA / "scans" / file, binning=binning)).x,
        )
        low, high = np.percentile(np.squeeze(images[0])[100:-100, 100:-100], [0.5, 99.5])
        for axes, image, method in zip(panels, images, ("fbp --no-rings", "auto"), strict=True):
            axes.imshow(np.squeeze(image), cmap="gray", vmin=low, vmax=high)
            axes.set(xticks=[], yticks=[], title=f"{name}: {method}")
    page.savefig(DOCS / "images" / "measured.jpg", dpi=120, pil_kwargs={"quality": 85})


def main() -> None:
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(outcome, map(int, sys.argv[1:] or SEEDS)))
    print(*(one for one in outcomes if not one.holds), sep="\n")
    groups = {"all": outcomes} | {f"with {fault}": [one for one in outcomes if fault in one.faults] for fault in FAULTS}
    rows = [
        (
            name,
            str(len(some)),
            str(sum(one.holds for one in some)),
            str(sum(one.warned and not one.holds for one in some)),
            " and ".join(f"{ratio:.2f}" for ratio in np.median([one.ratios for one in some], axis=0)),
        )
        for name, some in groups.items()
        if some
    ]
    if len(sys.argv) == 1:
        header = ["scans", "count", "no worse than FBP", "worse, with a warning", "median ratio, overall and fine"]
        publish("robustness", header, rows)
        draw_measured_scans()


if __name__ == "__main__":
    main()
