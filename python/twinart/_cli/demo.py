"""Simulate a noisy scan, reconstruct it four ways, and save a picture."""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from .. import noise, phantoms
from .._operators.beams.parallel import ParallelBeam
from .._run.in_memory import reconstruct
from .._solvers.loop import Step
from .._solvers.result import Result
from .._support.files import require_writable, unused
from .._support.types import Array

_TITLES = {"fbp": "FBP", "twin": "Twin", "mutual-step": "Mutual-Step", "auto": "auto"}
_SIZE, _VIEWS = 192, 120


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE.png", help="default: twinart-demo.png, or the next free name"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing picture")
    parser.add_argument("--phantom", choices=phantoms.NAMES, default="shepplogan", help="default: shepplogan")
    parser.add_argument(
        "--noise", type=float, default=0.02, metavar="LEVEL", help="relative to the data (default: 0.02)"
    )


def run(arguments: argparse.Namespace) -> None:
    default = Path("twinart-demo.png")
    path = arguments.output or (default if arguments.overwrite else unused(default))
    if path.suffix.lower() != ".png":
        raise ValueError(f"the picture must be a .png file, not {path}")
    require_writable(path, arguments.overwrite)
    truth = phantoms.make(arguments.phantom, _SIZE)
    geometry = ParallelBeam(np.linspace(0, np.pi, _VIEWS, endpoint=False), round(_SIZE * 2**0.5), _SIZE)
    sinogram = noise.gaussian(geometry.project(truth), arguments.noise)
    print(f"Simulated '{arguments.phantom}' at {_SIZE} × {_SIZE}: {_VIEWS} views with {arguments.noise:.1%} noise.")

    results: dict[str, Result] = {}
    errors: dict[str, list[float]] = defaultdict(list)

    def record(step: Step) -> None:
        errors[method].append(_error(step.x, truth))

    for method, title in _TITLES.items():
        began = time.perf_counter()
        results[method] = result = reconstruct(sinogram, geometry, method, callback=record)
        seconds = time.perf_counter() - began
        print(f"  {title:12} error {_error(result.x, truth):.3f}  {seconds:5.2f} s  stop: {result.stop_reason}")
    print(*results["auto"].notes, sep="\n")
    _draw(path, truth, results, errors)
    print(f"Wrote {path}.")


def _error(image: Array, truth: Array) -> float:
    return float(np.sqrt(np.square(image - truth).sum() / np.square(truth).sum()))


def _draw(path: Path, truth: Array, results: dict[str, Result], errors: dict[str, list[float]]) -> None:
    from .._support import pictures

    page = pictures.Figure(figsize=(12.5, 5.6), layout="constrained")
    top, bottom = page.subfigures(2, 1, squeeze=False)[:, 0]
    images = top.subplots(1, 5, squeeze=False)[0]
    pictures.show(images[0], truth, "truth", (0, 1))
    for axes, (method, result) in zip(images[1:], results.items(), strict=True):
        name = _TITLES[method] + (f" ({result.method})" if method == "auto" else "")
        pictures.show(axes, result.x, f"{name}: error {_error(result.x, truth):.3f}", (0, 1))
    for axes, method in zip(bottom.subplots(1, 2, squeeze=False)[0], ("twin", "mutual-step"), strict=True):
        gauge = results[method].gauge / np.linalg.norm(truth)
        pictures.curve(axes, np.array(errors[method]), "true error (unknown in practice)", color="0.3", marker=".")
        pictures.curve(axes, gauge, "gauge: distance between the twins", color="C0", marker=".")
        pictures.mark(axes, gauge, results[method].best_iteration, color="C3", label="the image returned")
        axes.set_title(_TITLES[method], fontsize=10)
        axes.set_ylim(bottom=0)
        axes.legend(fontsize=9)
    pictures.save(page, path)
