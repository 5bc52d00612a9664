"""A report's panels, and all of them on one picture."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np
from matplotlib.patheffects import withStroke

from ..._support import pictures
from ..._support.types import Array
from ..._support.units import millimetres
from .contents import Contents

#: A title, and what draws the panel on some axes.
Panel = tuple[str, Callable[[Any], None]]


def levels(contents: Contents) -> tuple[float, float]:
    """One window for every view of the volume."""
    values = np.concatenate([image[::2, ::2].ravel() for image in contents.slices.values()])
    is_body = values < (contents.plan.metal_threshold or np.inf)
    return pictures.window(values[is_body] if is_body.any() else values)


def scale_bar(contents: Contents, width: int) -> tuple[float, str]:
    """A round length of about a fifth of a picture that is this many pixels wide: its share of that, and its label."""
    in_mm = millimetres(contents.length_unit)
    whole, unit = (width * (contents.pixel_size or 1.0) * in_mm, "mm") if in_mm else (width, "pixels")
    decade = 10.0 ** math.floor(math.log10(whole / 4))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= whole / 4 * (1 + 1e-9))
    factor, unit = (1, unit) if unit != "mm" or length >= 1 else (1e3, "µm") if length >= 1e-3 else (1e6, "nm")
    return length / whole, f"{length * factor:g} {unit}"


def middles(contents: Contents) -> list[tuple[str, Array]]:
    """The middle slice, and then FBP's if there is one, with their titles."""
    solved = f"slice {contents.middle} by {contents.plan.name}, per {contents.unit}", contents.slices[contents.middle]
    return [solved] if contents.fbp is None else [solved, ("the same by plain FBP", contents.fbp)]


def panels(contents: Contents) -> list[Panel]:
    """All but the `middles`."""
    plan, found = contents.plan, list[Panel]()
    grey = partial(_scaled, contents, 1, levels=levels(contents))
    if contents.metal is not None:
        (streaked, mask), shrunk = contents.metal, partial(_scaled, contents, contents.step)
        found.append(("the same without --metal", partial(shrunk, streaked, levels=levels(contents))))
        found.append((f"the metal, above {plan.metal_threshold:g}", partial(shrunk, np.float32(mask), levels=(0, 1))))
    for cut, name in zip(contents.cuts or (), ("row", "column"), strict=False):
        found.append(
            (
                f"cut through the middle {name}",
                partial(grey, cut, aspect="equal" if 8 * len(cut) > cut.shape[1] else "auto"),
            )
        )
    if contents.uncertainty is not None:
        number, sizes = contents.uncertainty
        found.append(
            (
                f"uncertainty of slice {number}",
                partial(_scaled, contents, 1, sizes, levels=(0, _reach(sizes)), cmap="magma"),
            )
        )
    if (residual := contents.residual).shape[1] > 1:
        style = {"levels": (-_reach(residual), _reach(residual)), "cmap": "RdBu_r", "aspect": "auto"}
        found.append(("data less projection, views down the page", partial(_image, residual, **style)))
    else:
        found.append(("data less projection", lambda axes: axes.plot(residual[:, 0], ",") and axes.set_xlabel("row")))
    if plan.curve:
        found.append(("tuning: misfit on held-out data, over the least", partial(_tuning, contents)))
    result = contents.result
    gauge, best, reason = (
        field if np.ndim(result.iterations) == 0 else field[len(field) // 2]
        for field in (result.gauge, result.best_iteration, result.stop_reason)
    )
    if len(gauge):
        found.append((f"distance between the twins; stop: {reason}", partial(_gauge, gauge, best)))
    return found


def _reach(values: Array) -> float:
    return float(np.percentile(np.abs(values), 99.8)) or 1.0


def _image(image: Array, axes: Any, **style: Any) -> None:
    axes.figure.colorbar(pictures.show(axes, image, "", **style), ax=axes, shrink=0.8)


def _scaled(contents: Contents, step: int, image: Array, axes: Any, **style: Any) -> None:
    _image(image, axes, **style)
    share, label = scale_bar(contents, step * image.shape[1])
    place = {"color": "w", "transform": axes.transAxes, "path_effects": [withStroke(linewidth=4, foreground="k")]}
    axes.plot([0.04, 0.04 + share], [0.05, 0.05], linewidth=2, solid_capstyle="butt", **place)
    axes.annotate(
        label,
        (0.04, 0.05),
        (0, 5),
        xycoords="axes fraction",
        textcoords="offset points",
        color="w",
        path_effects=place["path_effects"],
    )


def _tuning(contents: Contents, axes: Any) -> None:
    plan = contents.plan
    name, chosen = ("weight", plan.weight) if plan.weight is not None else ("relaxation", plan.relaxation)
    axes.plot(*np.transpose(plan.curve), marker="o")
    axes.set_xscale("log" if plan.curve[0][0] > 0 else "linear")  # A matrix of zeros has only the weight 0.
    axes.axvline(chosen, color="C3", linestyle=":")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.set_xticks([value for value, _ in plan.curve], [f"{value:.2g}" for value, _ in plan.curve], fontsize=8)
    axes.set_xlabel(f"{name}; {chosen:.3g} was taken")


def _gauge(gauge: Array, best: int, axes: Any) -> None:
    pictures.curve(axes, gauge, "", marker=".")
    pictures.mark(axes, gauge, best, color="C3")
    axes.set_ylim(bottom=0)


def write(path: Path, contents: Contents, name: str, notes: Sequence[str], warnings: Sequence[str]) -> None:
    grey, width = partial(_scaled, contents, contents.step, levels=levels(contents)), 150
    shown: list[Panel] = [*((title, partial(grey, image)) for title, image in middles(contents)), *panels(contents)]
    facts = [line for name, fact in contents.facts.items() for line in textwrap.wrap(f"{name}: {fact}", width)]
    lines = [(line, "C3") for doubt in warnings for line in textwrap.wrap(f"warning: {doubt}", width)]
    lines += [(line, "black") for note in notes for line in textwrap.wrap(note, width)]
    columns = 3 if len(shown) != 4 else 2
    rows, text = -(-len(shown) // columns), 0.2 * len(lines) + 0.1
    page = pictures.Figure(figsize=(13, 4.1 * rows + text + 0.2 * len(facts) + 0.4), layout="constrained")
    page.suptitle("\n".join([name, *facts]), x=0.01, ha="left", fontsize=10, parse_math=False)
    grid = page.add_gridspec(rows + 1, columns, height_ratios=[4.1] * rows + [text])
    for place, (title, draw) in enumerate(shown):
        draw(axes := page.add_subplot(grid[divmod(place, columns)]))
        axes.set_title(title, fontsize=10)
    (axes := page.add_subplot(grid[rows, :])).set_axis_off()
    for place, (line, colour) in enumerate(lines):
        axes.text(
            0, 1 - place / len(lines), line, color=colour, fontsize=9, va="top", parse_math=False, in_layout=False
        )
    with catch_warnings(action="ignore", category=UserWarning):  # A name may have letters that the font lacks.
        pictures.save(page, path)
