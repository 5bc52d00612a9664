"""Whether twins on the columns gauge their error: `make bench-columns`. Rewrites a table in the docs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from common import publish

import twinart as ta

SWEEPS = 150


def histories(solver: Callable[..., ta.Result], problem: ta.problems.Problem, relaxation: float) -> np.ndarray:
    """[2, sweep]: the twins' distance, and the error of their mean."""
    down, up = [], []
    for order, seen in (("down", down), ("up", up)):
        A, b = problem.A.astype(np.float32), np.float32(problem.b)
        solver(A, b, SWEEPS, relaxation, order=order, callback=lambda step, seen=seen: seen.append(step.x))
    both = np.array([np.subtract(down, up), np.add(down, up) / 2 - problem.x])
    return np.linalg.norm(both, axis=2) / np.linalg.norm(problem.x)


def main() -> None:
    rows = []
    for noise in (0.008, 0.04):
        problems = [ta.problems.paper(name, noise) for name in ta.phantoms.NAMES]
        for name, solver, relaxation in (
            ("rows", ta.kaczmarz, 0.7),
            ("columns", ta.column_action, 0.7),
            ("columns", ta.column_action, 0.1),
        ):
            gauges, errors = np.transpose([histories(solver, problem, relaxation) for problem in problems], (1, 0, 2))
            stops, ratios = (
                gauges.argmin(axis=1),
                errors[np.arange(len(errors)), gauges.argmin(axis=1)] / errors.min(axis=1),
            )
            sweeps = (f"{np.median(own) + 1:.0f}" for own in (stops, errors.argmin(axis=1)))
            loss = f"{np.median(ratios):.2f}×, at worst {ratios.max():.2f}×"
            rows.append((f"{name}, ω = {relaxation}, η = {noise}", *sweeps, f"{errors.min(axis=1).mean():.3f}", loss))
    header = [
        "twins on",
        "sweep of the least distance",
        "of the least error",
        "that error",
        "error at the least distance",
    ]
    publish("columns", header, rows)


if __name__ == "__main__":
    main()
