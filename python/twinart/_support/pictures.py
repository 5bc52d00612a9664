"""Figures, drawn without pyplot so that no window or back end is involved."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .files import atomic
from .types import Array

__all__ = ["Figure", "curve", "figure", "mark", "save", "show", "window"]


def figure(rows: int, columns: int, width: float = 3.2, height: float = 3.2) -> tuple[Figure, list[Any]]:
    """A grid of panels of this size in inches, and its axes row by row."""
    page = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return page, list(page.subplots(rows, columns, squeeze=False).ravel())


def window(image: Array) -> tuple[float, float]:
    """Grey levels that a few outliers do not decide."""
    low, high = np.percentile(image, [0.1, 99.9])
    return (float(low), float(high)) if high > low else (float(image.min()), float(image.max()))


def show(axes: Any, image: Array, title: str, levels: tuple[float, float] | None = None, **style: Any) -> Any:
    low, high = levels or window(image)
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()
    return axes.imshow(image, **({"cmap": "gray", "vmin": low, "vmax": high} | style))


def mark(axes: Any, values: Array, iteration: int, symbol: str = "o", **style: Any) -> None:
    """Marks an iteration, counted from 1, on a curve."""
    axes.plot(
        iteration, values[iteration - 1], symbol, markersize=9, markerfacecolor="none", markeredgewidth=2, **style
    )


def curve(axes: Any, values: Array, label: str, **style: Any) -> Any:
    """Plots one value per iteration, and returns the colour that it got."""
    axes.set_xlabel("iteration")
    axes.locator_params(axis="x", integer=True)
    return axes.plot(np.arange(1, len(values) + 1), values, label=label, **style)[0].get_color()


def save(page: Figure, path: Path) -> None:
    with atomic(path) as temporary:
        page.savefig(temporary, format="png", dpi=100)
