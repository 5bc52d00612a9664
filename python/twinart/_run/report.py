"""A page that shows how the middle slice went."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._plan.plan import Plan, Solver
from .._scan.sinograms import Sinograms
from .._solvers import mutual_step
from .._solvers.result import Result
from .._support import pictures


def write_report(scan: Sinograms, plan: Plan, path: Path, threads: int) -> None:
    middle = len(scan) // 2
    stack = scan.read([middle])[0]

    def solve(how: Plan) -> Result:
        return Solver(how, scan.operator).solve(stack, threads, is_stack=False)

    result = solve(plan)
    # A method without twins gets Mutual-Step's, which still show where the data leaves the image in doubt.
    gauged = (
        result
        if result.twins
        else solve(replace(plan, method=mutual_step.RECIPE.name, options=replace(plan.options, iterations=None)))
    )
    down, up = gauged.twins or (result.x, result.x)

    page, (data, image, difference, history) = pictures.figure(2, 2, 5.5, 4.8)
    sinogram = np.atleast_2d(stack[:, 0].reshape(scan.operator.data_shape))
    page.colorbar(
        pictures.show(data, sinogram, "sinogram: line integrals, views down the page", aspect="auto"), ax=data
    )
    title = f"slice {scan.slices[middle]} by {result.method}, per {scan.length_unit or 'unit length'}"
    page.colorbar(pictures.show(image, scan.operator.fold(result.x), title), ax=image)
    reach = float(np.percentile(np.abs(down - up), 99.8)) or 1.0
    shown = pictures.show(
        difference,
        scan.operator.fold(down - up),
        f"difference of the twins ({gauged.method})",
        (-reach, reach),
        cmap="RdBu_r",
    )
    page.colorbar(shown, ax=difference)
    pictures.curve(history, gauged.gauge, "distance between the twins", marker=".")
    pictures.mark(history, gauged.gauge, gauged.best_iteration, color="C3", label=f"stop: {gauged.stop_reason}")
    history.set_title(f"gauge ({gauged.method})", fontsize=10)
    history.set_ylim(bottom=0)
    history.legend()
    pictures.save(page, path)
