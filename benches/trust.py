"""The error estimate, and choices by held-out data: `make bench-trust`. Rewrites parts of the docs."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from unittest import mock

import numpy as np
from common import DOCS, beam, publish
from matplotlib.figure import Figure
from problems import Problem, cases

import twinart as ta
from twinart._plan import estimate

Row = tuple[str, str]


def simulated() -> dict[str, list[Problem]]:
    return {case: problems for case, problems in cases() if "HTC" not in case}


def estimated(problem: Problem, method: str) -> tuple[float, float, float]:
    """The true error, its estimate, and the time of that over the time of the final solve."""
    spent, own = [], estimate.estimate

    def timed(*arguments: object) -> object:
        began, found = time.perf_counter(), own(*arguments)
        spent.append(time.perf_counter() - began)
        return found

    with mock.patch.object(estimate, "estimate", timed):
        result = ta.reconstruct(problem.b, problem.geometry, method, estimate=True, threads=1)
    began = time.perf_counter()
    ta.reconstruct(problem.b, problem.geometry.replace(), result.method, weight=result.weight, threads=1)
    return problem.error(result.x), result.error, spent[0] / (time.perf_counter() - began)


def estimates() -> Iterator[Row]:
    problems, page = (
        [one for some in simulated().values() for one in some],
        Figure(figsize=(5, 4.6), layout="constrained"),
    )
    axes, ends = page.subplots(), np.array([0.01, 0.5])
    axes.fill_between(ends, ends / 2, 2 * ends, color="0.92", label="within a factor of 2")
    axes.loglog(ends, ends, color="0.6", linewidth=1)
    for method, symbol in (("auto", "o"), ("mutual-step", "s")):
        true, found, cost = np.transpose([estimated(problem, method) for problem in problems])
        axes.loglog(true, found, symbol, label=method)
        ratios = found / true
        within = np.sum((ratios >= 0.5) & (ratios <= 2))
        yield (
            f"{method}: estimates within a factor of 2",
            f"{within} of {len(ratios)}; {ratios.min():.2f}× to {ratios.max():.2f}×",
        )
        yield f"{method}: their cost in final solves", f"{np.median(cost):.2f} ({cost.min():.2f} to {cost.max():.2f})"
    axes.set(xlabel="true relative error", ylabel="result.error", xlim=ends, ylim=ends)
    axes.legend(loc="upper left")
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    page.savefig(DOCS / "images" / "estimate.png", dpi=90)


def choices() -> Iterator[Row]:
    for name, views, level in (("shepplogan", 900, 0.02), ("grains", 1200, 0.04), ("smooth", 1800, 0.008)):
        geometry, truth = beam(128, views), ta.phantoms.make(name, 128)
        problem = Problem(geometry, ta.noise.gaussian(geometry.project(truth), level), truth)
        scan = {
            w: problem.error(ta.reconstruct(problem.b, geometry, "mutual-step", relaxation=w).x)
            for w in 0.7 / 2 ** np.arange(0, 7, 0.5)
        }
        chosen = ta.reconstruct(problem.b, geometry, "mutual-step", relaxation="auto")
        own, usual = (error / min(scan.values()) for error in (problem.error(chosen.x), scan[0.7]))
        found = f"{own:.3f}× at ω = {chosen.relaxation:.2g}; 0.7 has {usual:.2f}×"
        yield f'error of `relaxation="auto"` over the best of 14 values: {name}, {views} views, η = {level}', found
    phantoms = {case: problems for case, problems in simulated().items() if "phantoms" in case}
    for case, problems in phantoms.items():
        ratios = []
        for problem in problems:
            rules = ta.stopping.HeldOut(), ta.stopping.Oracle(problem.truth)
            held, best = (ta.kaczmarz(problem.geometry, problem.b, 200, order="shuffle", stop=rule).x for rule in rules)
            ratios.append(problem.error(held) / problem.error(best))
        yield (
            f"error of `HeldOut` on shuffled sweeps over the oracle's: {case}",
            f"{np.mean(ratios):.3f}×, at worst {max(ratios):.3f}×",
        )
    case, problems = next(iter(phantoms.items()))
    A = problems[0].geometry.to_sparse()
    errors = [problem.error(ta.reconstruct(problem.b.ravel(), A, shape=(128, 128)).x) for problem in problems]
    yield f"mean error of `auto` from the bare matrix and its shape: {case}", f"{np.mean(errors):.3f}"


if __name__ == "__main__":
    parts = {"estimates": estimates, "choices": choices}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for part in [only] if only else parts:
        publish(part, ["case", "measured"], list(parts[part]()))
