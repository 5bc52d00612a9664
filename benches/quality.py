"""Error against wall time for every method: `make bench-quality`. Rewrites parts of the docs."""

from __future__ import annotations

import tempfile
import time

import numpy as np
import peers
from common import DATA, DOCS, publish
from matplotlib.figure import Figure
from problems import Problem, cases

import twinart as ta

METHODS = ("fbp", "sirt", "sirt + oracle", "kaczmarz", "twin", "mutual-step", "tv", "auto", "svmbir")
SHOWN = ("fbp", "sirt + oracle", "mutual-step", "auto", "svmbir")


def solve(method: str, problem: Problem, cache: tempfile.TemporaryDirectory[str]) -> tuple[np.ndarray, float]:
    """The image and its wall time, set-up included. The oracle's looking ahead is free, as is svmbir's matrix."""
    geometry, options = problem.geometry.replace(), {}
    if method == "svmbir":
        peers.svmbir_image(geometry, problem.b, cache)
    if method == "sirt + oracle":
        errors = []

        def watch(step: ta.Step) -> None:
            errors.append(problem.error(step.x))
            if len(errors) > np.argmin(errors) + 10:
                raise StopIteration

        ta.reconstruct(problem.b, problem.geometry, "sirt", iterations=300, callback=watch)
        method, options = "sirt", {"iterations": int(np.argmin(errors)) + 1}
    began = time.perf_counter()
    x = (
        peers.svmbir_image(geometry, problem.b, cache)
        if method == "svmbir"
        else ta.reconstruct(problem.b, geometry, method, **options).x
    )
    return x, time.perf_counter() - began


def draw_images(rows: dict[str, dict[str, np.ndarray]]) -> None:
    page = Figure(figsize=(11.4, 2.05 * len(rows)), layout="constrained")
    for panels, (case, images) in zip(page.subplots(len(rows), 6), rows.items(), strict=True):
        top = np.percentile(images.get("truth", images["auto"]), 99.8)
        panels[0].set_ylabel(case.replace(", ", ",\n").removeprefix("finer grid: "), fontsize=9)
        for axes, name in zip(panels, ("truth", *SHOWN), strict=True):
            axes.set(xticks=[], yticks=[], frame_on=False)
            if name in images:
                axes.imshow(images[name], cmap="gray", vmin=0, vmax=top)
                axes.set_title(name, fontsize=9)
    page.savefig(DOCS / "images" / "quality.jpg", dpi=100, pil_kwargs={"quality": 88})


def draw_costs(scores: dict[str, dict[str, np.ndarray]]) -> None:
    page = Figure(figsize=(11, 8), layout="constrained")
    for axes, (case, by_method) in zip(page.subplots(3, 3).ravel(), scores.items(), strict=True):
        for (method, (error, wall, *_)), symbol in zip(by_method.items(), "ov^<>sD*P", strict=True):
            axes.plot(wall, error, symbol, label=method, markersize=11 if method == "auto" else 7)
        axes.set(xscale="log", ylim=0, title=case, xlabel="seconds", ylabel="error")
    page.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(METHODS))
    page.savefig(DOCS / "images" / "quality-time.png", dpi=85)


def main() -> None:
    cache, scores, pictures, rows = tempfile.TemporaryDirectory(), {}, {}, []
    for case, problems in cases():
        solved = {method: [solve(method, problem, cache) for problem in problems] for method in METHODS}
        errors = {
            method: np.array([p.error(x) for p, (x, _) in zip(problems, runs, strict=True)])
            for method, runs in solved.items()
        }
        scores[case] = {
            method: (errors[method].mean(), np.mean([wall for _, wall in solved[method]])) for method in METHODS
        }
        least = min(error for error, _ in scores[case].values())
        cells = [f"**{error:.3f}**" if error == least else f"{error:.3f}" for error, _ in scores[case].values()]
        rows.append([case, *cells])
        print(*rows[-1], flush=True)
        if any(word in case for word in ("30 views", "head", "camera, 10⁴", "grass")):
            # Measured data has a reference, not a truth.
            truth = {} if "HTC" in case else {"truth": problems[0].truth}
            pictures[case] = truth | {method: solved[method][0][0] for method in SHOWN}
    limited = ta.load(DATA / "scans/htc2022_01a_limited.mat")
    unknown = Problem(limited.geometry, limited.sinogram, np.ones(limited.geometry.image_shape))
    pictures["HTC 01a, 90°, no truth"] = {
        method: solve(method, unknown, cache)[0] for method in SHOWN if "oracle" not in method
    }
    publish("quality", ["case", *METHODS], rows)
    draw_images(pictures)
    draw_costs(scores)
    cache.cleanup()


if __name__ == "__main__":
    main()
