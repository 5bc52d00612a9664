"""The cost of an iteration in work units: by the paper's operation counts, as counted, and as timed."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from .. import stopping
from .._solvers.kaczmarz import kaczmarz
from .._solvers.mutual_step import mutual_step
from .._solvers.result import Result
from .._solvers.twin import twin
from .._support import pictures
from .setting import SIZE, Outcome, Setting, quietly

_ITERATIONS = 6


def work_units(setting: Setting) -> Outcome:
    b, rays = setting.noisy("grains"), setting.A.shape[0]
    # The paper's formula, the argument that sets the iterations, and the solver.
    methods: dict[str, tuple[float, str, Callable[..., Result]]] = {
        "Kaczmarz": (1.0, "sweeps", kaczmarz),
        "with a trace rule": (2.5 + SIZE / (2 * rays) + 0.75 / SIZE, "sweeps", partial(kaczmarz, stop=stopping.GCV())),
        "Twin": (2 + 0.75 * SIZE / rays, "max_iterations", twin),
        "Mutual-Step": (2 + 2.75 * SIZE / rays, "max_iterations", partial(mutual_step, tol=0)),
    }
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    counted = {}
    with quietly():
        for _ in range(setting.runs(20, 5)):
            for name, (_, limit, solver) in methods.items():
                clock: list[float] = []
                solve = partial(solver, setting.A, b, threads=1)
                long = solve(**{limit: _ITERATIONS}, callback=lambda _, clock=clock: clock.append(time.perf_counter()))
                seconds[name] += np.diff(clock).tolist()
                counted[name] = (long.sweeps - solve(**{limit: 1}).sweeps) / (long.iterations - 1)
    unit = np.median(seconds["Kaczmarz"])
    rows = [
        {
            "method": name,
            "paper's formula": formula,
            "counted": counted[name],
            "timed": float(np.median(seconds[name]) / unit),
        }
        for name, (formula, _, _) in methods.items()
    ]
    page, (axes,) = pictures.figure(1, 1, 7, 4)
    for k, column in enumerate(list(rows[0])[1:]):
        axes.bar(np.arange(len(rows)) + 0.27 * (k - 1), [row[column] for row in rows], 0.27, label=column)
    axes.set_xticks(range(len(rows)), list(methods))
    axes.set(ylabel="work units per iteration")
    axes.legend()
    return page, rows
