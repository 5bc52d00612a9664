"""A page that shows how the middle slice went."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import _pictures as pictures
from .._geometry import Geometry
from .._plan import Plan
from .._result import Result
from .._scan.scan import Scan
from .._types import Array
from .job import image_shape


def write_report(scan: Scan, plan: Plan, path: Path, threads: int) -> None:
    middle = len(scan._slices) // 2
    stack = scan._read([middle])[0]

    def solve(how: Plan) -> Result:
        return how.solve(how.grid(scan.geometry), how.data(scan.geometry, stack)[:, 0], threads)

    def picture(x: Array) -> Array:
        return x if x.ndim == 2 else x.reshape(image_shape(scan, "png"), order="F" if scan._folding == "F" else "C")

    result = solve(plan)
    # A method without twins gets Mutual-Step's, which still show where the data leaves the image in doubt.
    gauged = (
        result
        if result.twins
        else solve(replace(plan, method="mutual-step", options=replace(plan.options, iterations=None)))
    )
    down, up = gauged.twins or (result.x, result.x)

    page, (data, image, difference, history) = pictures.figure(2, 2, 5.5, 4.8)
    sinogram = stack[:, 0] if isinstance(scan.geometry, Geometry) else stack[:, 0].T
    page.colorbar(
        pictures.show(data, sinogram, "sinogram: line integrals, views down the page", aspect="auto"), ax=data
    )
    title = f"slice {scan._slices[middle]} by {result.method}, per {scan.length_unit or 'unit length'}"
    page.colorbar(pictures.show(image, picture(result.x), title), ax=image)
    reach = float(np.percentile(np.abs(down - up), 99.8)) or 1.0
    shown = pictures.show(
        difference, picture(down - up), f"difference of the twins ({gauged.method})", (-reach, reach), cmap="RdBu_r"
    )
    page.colorbar(shown, ax=difference)
    pictures.curve(history, gauged.gauge, "distance between the twins", marker=".")
    pictures.mark(history, gauged.gauge, gauged.best_iteration, color="C3", label=f"stop: {gauged.stop_reason}")
    history.set_title(f"gauge ({gauged.method})", fontsize=10)
    history.set_ylim(bottom=0)
    history.legend()
    pictures.save(page, path)
