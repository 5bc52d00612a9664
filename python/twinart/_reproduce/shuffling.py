"""Shuffled against cyclic rows: the gauge, and the error over many runs."""

from __future__ import annotations

import numpy as np

from .._solvers.kaczmarz import kaczmarz
from .._solvers.twin import twin
from .._support import pictures
from .setting import Outcome, Setting

_NAME, _RELAXATION, _SWEEPS = "shepplogan", 0.4, 50
#: Draws that share one sequence of shuffles, as they share the lanes.
_SHARING = 32


def shuffle(setting: Setting) -> Outcome:
    page, (*panels, spread) = pictures.figure(1, 3, 4.3, 4)
    runs, least = setting.runs(3000, 64), {}
    for axes, (label, order) in zip(panels, {"shuffled": "shuffle", "cyclic": "down"}.items(), strict=True):
        options = {"relaxation": _RELAXATION, "order": order}
        result, errors = setting.traced(_NAME, twin, setting.noisy(_NAME), slack=100, max_iterations=100, **options)
        pictures.curve(axes, errors, "error", color="0.3")
        pictures.curve(axes, setting.gauge(_NAME, result), "distance between the twins")
        axes.set(yscale="log", title=f"{label}, one run")
        axes.legend()

        batches = enumerate(setting.batches(_NAME, runs, _SHARING))
        errors = np.hstack(
            [setting.traced(_NAME, kaczmarz, b, sweeps=_SWEEPS, seed=seed, **options)[1] for seed, b in batches]
        )
        colour = pictures.curve(spread, errors.mean(axis=1), label)
        spread.fill_between(np.arange(1, _SWEEPS + 1), errors.min(axis=1), errors.max(axis=1), color=colour, alpha=0.25)
        least[label] = errors.min(axis=0), errors.argmin(axis=0) + 1
    spread.set(ylim=(0.14, 0.3), title=f"mean and range of {runs} runs", ylabel="relative error")
    spread.legend()
    best = np.minimum(least["shuffled"][0], least["cyclic"][0])
    return page, [
        {
            "order": label,
            "runs": runs,
            "mean least error": float(errors.mean()),
            "mean best iteration": float(iterations.mean()),
            "share of wins": float(np.mean(errors == best)),
        }
        for label, (errors, iterations) in least.items()
    ]
