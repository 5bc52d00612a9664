"""Twin and Mutual-Step against Kaczmarz with an oracle, over phantoms and noise draws."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import noise, phantoms, stopping
from .._solvers.kaczmarz import kaczmarz
from .._solvers.mutual_step import mutual_step
from .._solvers.result import Result
from .._solvers.twin import twin
from .._support import pictures
from .._support.types import Array
from .setting import NOISE, SIZE, Outcome, Setting, quietly

_METHODS = ("Twin", "Mutual-Step", "oracle")


def _contest(setting: Setting, name: str, b: Array) -> list[Result]:
    oracle = stopping.Oracle(setting.truths[name], slack=15)
    common: dict[str, Any] = {"A": setting.A, "b": b, "threads": setting.threads}
    return [twin(**common), mutual_step(**common), kaczmarz(sweeps=300, stop=oracle, **common)]


def _many(setting: Setting, name: str, runs: int) -> tuple[Array, Array]:
    """The errors and the work, each [method, run]. The oracle's looking ahead is free."""
    errors, work = [], []
    for b in setting.batches(name, runs):
        first, second, oracle = results = _contest(setting, name, b)
        errors.append([setting.error(name, result.x) for result in results])
        work.append([first.sweeps, second.sweeps, oracle.best_iteration])
    return np.hstack(errors), np.hstack(work)


def reconstructions(setting: Setting) -> Outcome:
    page, panels = pictures.figure(2, 6, 2.2, 2.5)
    axes, rows = iter(panels), []
    for name in ("shepplogan", "grains"):
        b = setting.noisy(name)
        results = dict(zip(_METHODS, _contest(setting, name, b), strict=True))
        with quietly():
            for rule in (stopping.GCV(), stopping.UPRE(noise.sigma(setting.clean(name), NOISE))):
                results[rule.name] = kaczmarz(setting.A, b, 300, stop=rule, threads=setting.threads)
        errors = {method: float(setting.error(name, result.x)) for method, result in results.items()}
        pictures.show(next(axes), setting.truths[name].reshape(SIZE, SIZE), name, (0, 1))
        for method, result in results.items():
            pictures.show(next(axes), result.x.reshape(SIZE, SIZE), f"{method}: {errors[method]:.3f}", (0, 1))
        rows.append({"phantom": name, **errors})
    return page, rows


def histogram(setting: Setting) -> Outcome:
    errors = _many(setting, "grains", setting.runs(1000, 128))[0]
    page, (axes,) = pictures.figure(1, 1, 7, 4.5)
    rows = []
    for method, values in zip(_METHODS, errors, strict=True):
        axes.hist(values, np.linspace(errors.min(), errors.max(), 70), alpha=0.65, label=method)
        rows.append(
            {
                "method": method,
                "runs": len(values),
                "mean error": float(values.mean()),
                "deviation": float(values.std()),
            }
        )
    axes.set(xlabel="relative error", ylabel="runs", title=f"grains, {errors.shape[1]} noise draws")
    axes.legend()
    return page, rows


def phantom_table(setting: Setting) -> Outcome:
    """A run scores 1 for the least error and ½ for the next; a score is out of 100."""
    table = {}
    for name in phantoms.NAMES:
        errors, work = _many(setting, name, setting.runs(100, 32))
        points = 100 - 50 * errors.argsort(axis=0).argsort(axis=0)
        table[name] = np.array([errors, work, points]).mean(axis=2)
    table["average"] = np.mean(list(table.values()), axis=0)
    page, (axes,) = pictures.figure(1, 1, 10, 4)
    for k, method in enumerate(_METHODS):
        axes.bar(
            np.arange(len(table)) + 0.27 * (k - 1), [values[0, k] for values in table.values()], 0.27, label=method
        )
    axes.set_xticks(range(len(table)), list(table), fontsize=9)
    axes.set(ylabel="mean relative error")
    axes.legend()
    columns = [f"{method} {quantity}" for quantity in ("error", "work", "score") for method in _METHODS]
    return page, [
        {"phantom": name, **dict(zip(columns, values.ravel().tolist(), strict=True))} for name, values in table.items()
    ]
