"""The experiments that follow single runs, iteration by iteration."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import blocks, noise, stopping
from .._solvers.kaczmarz import kaczmarz
from .._solvers.twin import twin
from .._support import pictures
from .setting import NOISE, Outcome, Setting, least, quietly


def noise_levels(setting: Setting) -> Outcome:
    """More noise raises the error curve and narrows its minimum."""
    levels = (1e-3, 2e-3, 4e-3, 8e-3, 16e-3)
    b = np.stack([setting.noisy("grains", level) for level in levels], axis=1)
    page, (axes,) = pictures.figure(1, 1, 7, 4.5)
    rows = []
    for level, errors in zip(
        levels, setting.traced("grains", kaczmarz, b, sweeps=150, relaxation=1.0)[1].T, strict=True
    ):
        rows.append({"noise level": level, **least(errors)})
        pictures.mark(axes, errors, rows[-1]["best iteration"], color=pictures.curve(axes, errors, f"η = {level:g}"))
    axes.set(yscale="log", ylabel="relative error", title="Kaczmarz on grains, ω = 1")
    axes.legend()
    return page, rows


def competing_rules(setting: Setting) -> Outcome:
    """Where each stopping rule ends the same run."""
    b, sigma, limit = setting.noisy("grains"), noise.sigma(setting.clean("grains"), NOISE), 300
    errors = setting.traced("grains", kaczmarz, b, sweeps=limit, relaxation=1.0)[1]
    page, (axes,) = pictures.figure(1, 1, 7, 4.5)
    pictures.curve(axes, errors, "error of the down-sweeps", color="0.3")
    whole = setting.traced("grains", twin, b, relaxation=1.0, slack=limit, max_iterations=limit)[0]
    pictures.curve(axes, setting.gauge("grains", whole), "gauge", color="C0")

    rules = [
        stopping.Oracle(setting.truths["grains"], slack=30),
        stopping.GCV(),
        stopping.UPRE(sigma),
        stopping.CDP(sigma),
    ]
    rules += [stopping.Discrepancy(sigma), stopping.NCP(views=len(setting.geometry.angles))]
    with quietly():
        results = {"Twin": twin(setting.A, b, 1.0, threads=setting.threads)}
        results |= {rule.name: kaczmarz(setting.A, b, limit, 1.0, stop=rule, threads=setting.threads) for rule in rules}
    rows = []
    for (name, result), symbol in zip(results.items(), "xos^vDP", strict=True):
        stopped = result.stop_reason != "iteration limit"
        rows.append(
            {
                "rule": name,
                "stop": result.best_iteration if stopped else None,
                "error": float(setting.error("grains", result.x)),
            }
        )
        if stopped:
            pictures.mark(axes, errors, result.best_iteration, symbol, label=name)
    axes.set(ylim=(0, 0.6), ylabel="relative to the truth's norm", title="Stopping rules on grains, ω = 1")
    axes.legend(ncols=2)
    return page, rows


def _gauge_against_oracle(setting: Setting, name: str, title: str, variants: dict[str, dict[str, Any]]) -> Outcome:
    """The first twin's error for each variant, with its minimum and with where Twin stops."""
    page, (axes,) = pictures.figure(1, 1, 7, 4.5)
    b, rows = setting.noisy(name), []
    for label, options in variants.items():
        stopped = twin(setting.A, b, threads=setting.threads, **options)
        errors = setting.traced(name, kaczmarz, b, sweeps=max(60, stopped.iterations), **options)[1]
        stop = stopped.best_iteration
        rows.append({"variant": label, **least(errors), "gauge stop": stop, "error there": float(errors[stop - 1])})
        colour = pictures.curve(axes, errors, label)
        pictures.mark(axes, errors, rows[-1]["best iteration"], color=colour)
        pictures.mark(axes, errors, stop, "x", color=colour)
    axes.set(yscale="log", ylabel="relative error", title=f"{title} (○ least error, × gauge)")
    axes.legend(ncols=2)
    return page, rows


def relaxation(setting: Setting) -> Outcome:
    variants = {f"ω = {omega:g}": {"relaxation": omega} for omega in (0.1, 0.4, 0.7, 1.0, 1.3, 1.6)}
    return _gauge_against_oracle(setting, "threephases", "Relaxation on threephases", variants)


def family(setting: Setting) -> Outcome:
    variants: dict[str, dict[str, Any]] = {
        "cyclic": {},
        "symmetric": {"order": "symmetric"},
        "PART": {"blocks": blocks.part(setting.geometry)},
        "FAN": {"blocks": blocks.fan(setting.geometry)},
    }
    variants = {label: options | {"relaxation": 0.4} for label, options in variants.items()}
    return _gauge_against_oracle(setting, "shepplogan", "Row orders on shepplogan, ω = 0.4", variants)
