"""What weights, a support, one material and `metal` gain and cost: `make bench-knowledge`. It also draws them."""

from __future__ import annotations

import sys
import time

import numpy as np
import scipy.io
from common import DATA, DOCS, ROOT, publish
from matplotlib.figure import Figure

import twinart as ta

sys.path.append(str(ROOT / "tests"))
import knowing
from knowing import error

SLICES = np.load(DATA / "reference/slices512.npz")


def parallel(views: int) -> ta.Geometry:
    return ta.ParallelBeam(np.arange(views) * np.pi / views, 256)


def timed(*problem: object, **options: object) -> tuple[np.ndarray, float]:
    began = time.perf_counter()
    return ta.reconstruct(*problem, **options).x, time.perf_counter() - began


def draw(name: str, images: dict[str, np.ndarray], levels: tuple[float, float]) -> None:
    page = Figure(figsize=(2.6 * len(images), 2.85), layout="constrained")
    for axes, (title, image) in zip(page.subplots(1, len(images)), images.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=levels[0], vmax=levels[1])
        axes.set(xticks=[], yticks=[], frame_on=False)
        axes.set_title(title, fontsize=10)
    page.savefig(DOCS / "images" / f"{name}.jpg", dpi=100, pil_kwargs={"quality": 88})


def metal() -> None:
    geometry, figures = parallel(384), {}
    for seed, (name, body) in enumerate(SLICES.items()):
        b, plain, x = knowing.with_metal(geometry, body, pins := knowing.pins(512, seed))
        images = {"FBP": timed(b, geometry, "fbp")[0]}
        images["interpolation"] = timed(knowing.interpolated(geometry, b, pins), geometry, "fbp")[0]
        (images["auto"], usual), (images["--metal"], longer) = timed(b, geometry), timed(b, geometry, metal=True)
        flagged, unflagged = (error(timed(plain, geometry, metal=own)[0], x) for own in (True, False))
        errors = [error(image, x, knowing.away_from(pins)) for image in images.values()]
        figures[name] = [*errors, longer / usual, flagged / unflagged]
        if name == "chest":
            draw("metal", images, (0.2 * x.max(), 0.8 * x.max()))
    figures["mean"] = np.mean(list(figures.values()), axis=0)
    rows = [
        [name, *(f"{one:.3f}" for one in own[:4]), f"{own[4]:.1f}×", f"{own[5]:.3f}"] for name, own in figures.items()
    ]
    header = [
        "slice",
        "FBP",
        "interpolation",
        "`auto`",
        "`metal`",
        "time over `auto`'s",
        "no pins: error over `auto`'s",
    ]
    publish("metal", header, rows)


def material() -> None:
    scans, rows = {}, []
    for name in ("ta", "tb"):
        scan = ta.load(DATA / f"scans/htc2022_{name}_full.mat", corrections=False)
        reference = scipy.io.loadmat(DATA / f"scans/htc2022_{name}_full_recon_fbp.mat")["reconFullFbp"]
        scans[name] = scan, knowing.segmented(reference)
    solid = knowing.holey_disc(1024, 2, 0.018, 0.1)
    scans["holey"] = (
        ta.Scan(knowing.of_one_material(scan.geometry, solid), scan.geometry),
        knowing.halved(solid * 1.0) > 0.5,
    )
    for arc in (90, 60, 30):
        scores = {}
        for name, first in [("ta", 0), ("ta", 400), ("tb", 0), ("tb", 400), ("holey", 0)]:
            (scan, truth), views = scans[name], slice(first, first + 2 * arc + 1)
            images = {"auto": timed(scan.select(views))[0]}
            images["and --materials 1"] = timed(scan.select(views), support="auto", materials=1)[0]
            scores[name, first] = [knowing.matthews(image, truth) for image in images.values()]
            if (name, first, arc) == ("tb", 0, 60):
                shown = {"FBP": timed(scan.select(views), method="fbp")[0], "auto": images["auto"]}
                shown["--support auto"] = timed(scan.select(views), support="auto")[0]
                draw("material", shown | images, (0, images["and --materials 1"].max()))
        own, measured = scores.pop(("holey", 0)), np.mean(list(scores.values()), axis=0)
        rows.append([f"{arc}°", *(f"{one:.3f}" for one in (*measured, *own))])
    header = ["arc", "ta and tb: `auto`", "with both", "many holes: `auto`", "with both"]
    publish("material", header, rows)


def weights() -> None:
    from problems import Problem, cases

    def at_a_dose(name: str, views: int, photons: float, deepest: float) -> list[Problem]:
        return [Problem(parallel(views), *knowing.at_a_dose(parallel(views), SLICES[name], photons, deepest))]

    doses = {
        "head, 384 views, 2000 photons": at_a_dose("head", 384, 2e3, 4),
        "head, 180 views, 1000 photons": at_a_dose("head", 180, 1e3, 4),
        "head, 720 views, 1000 photons": at_a_dose("head", 720, 1e3, 4),
        "chest, 720 views, 1000 photons": at_a_dose("chest", 720, 1e3, 4),
    }
    rows = []
    for case, problems in [*doses.items(), *cases()]:
        kinds = ("none", None, "photons")
        images = [[timed(one.b, one.geometry, data_weights=kind)[0] for kind in kinds] for one in problems]
        errors = np.array([[one.error(x) for x in own] for one, own in zip(problems, images, strict=True)]).mean(axis=0)
        rows.append([case, f"{errors[0]:.3f}", *(f"{one / errors[0]:.3f}" for one in errors[1:])])
        if len(rows) == 1:
            [one], [(even, weighted, _)] = problems, images
            shown = {"FBP": timed(one.b, one.geometry, "fbp")[0], "--data-weights none": even, "auto": weighted}
            draw("weights", shown | {"truth": one.truth}, (0.25 * one.truth.max(), 0.6 * one.truth.max()))
    publish("weights", ["case", "error without weights", "`auto` over that", "`photons` over that"], rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("metal", "material", "weights"):
        globals()[name]()
