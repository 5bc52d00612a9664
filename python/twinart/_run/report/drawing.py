"""A drawing of the path, the detector and the volume, in which a wrong sign or unit can be seen."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Sequence
from html import escape
from itertools import combinations
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np

from ..._operators.trajectory import Trajectory
from ..._scan.sinograms import Sinograms
from ..._support import pictures
from ..._support.sampling import spread
from ..._support.types import Array
from . import web

#: Of the corners, as `Trajectory.corners` lists them.
_EDGES = [pair for pair in combinations(range(8), 2) if (pair[0] ^ pair[1]).bit_count() == 1]
_STYLE = "body { font: 15px/1.45 system-ui, sans-serif; margin: 1.5rem } img { max-width: 100% }"


def _scene(trajectory: Trajectory) -> list[tuple[Array, dict[str, Any]]]:
    """Lines [point, (x, y, z)], each with its style."""
    (ends, ways), corners, gap = trajectory.corner_rays(), trajectory.corners(), np.full((1, 3), np.nan)
    sources, middles = trajectory.sources, trajectory.middles
    if trajectory.parallel:  # Only the directions matter, so the detector is drawn clear of the volume.
        depths = np.sum(middles * trajectory.directions, axis=1, keepdims=True)
        step = 2.5 * trajectory.half_sizes.max() * trajectory.directions
        middles = middles - depths * trajectory.directions + step
        sources, ends = middles - 2 * step, ends + (middles - trajectory.middles)[:, None]
    starts = ends[0] - 5 * trajectory.half_sizes.max() * ways[0] if trajectory.parallel else sources[[0] * 4]
    first = middles[: max(2, len(middles) // 12)]
    return [
        (np.vstack([np.r_[corners[[*edge]], gap] for edge in _EDGES]), {"color": "k", "label": "volume"}),
        (corners[[1, 3, 7, 5, 1]], {"color": "k", "linewidth": 3, "label": "slice 0"}),
        (sources, {"color": "C1", "marker": ".", "markersize": 2, "linewidth": 0.5, "label": "source"}),
        (
            sources[: len(first)],
            {"color": "C3", "linewidth": 3, "marker": "o", "markevery": [0], "label": "first views, from the dot"},
        ),
        (middles, {"color": "C0", "linewidth": 0.5, "linestyle": ":", "label": "detector's middle"}),
        (
            np.vstack([[start, end, gap[0]] for start, end in zip(starts, ends[0], strict=True)]),
            {"color": "0.7", "linewidth": 0.6},
        ),
        (ends[0, [0, 1, 2, 3, 0]], {"color": "C0", "label": "detector in view 0"}),
        (
            ends[0, :2],
            {"color": "C2", "linewidth": 3, "marker": "s", "markevery": [0], "label": "its row 0, from detector 0"},
        ),
    ]


def _shadow(axes: Any, scan: Sinograms, trajectory: Trajectory, view: int) -> None:
    """A frame, with the volume's edges where the geometry puts them."""
    # The corrections compare a view with its neighbours, and with views all along the path.
    near = np.union1d(scan.views[max(0, view - 1) : view + 3], scan.views[spread(len(scan.views), 16)])
    source = scan.source.of_views(near)
    frame = source.read(0, source.shape[1], 1)[0][np.searchsorted(near, scan.views[view])]
    rows, detectors, _ = (shadow[view] for shadow in trajectory.shadows(trajectory.corners()))
    pictures.show(
        axes,
        frame,
        f"view {view}, and the volume's shadow",
        aspect="equal" if 8 * len(frame) > frame.shape[1] else "auto",
    )
    for edge in _EDGES:
        axes.plot(detectors[[*edge]], rows[[*edge]], color="C1", linewidth=2 if edge[0] & edge[1] & 1 else 0.8)
    (left, right), (bottom, top), reach = axes.get_xlim(), axes.get_ylim(), max(frame.shape) / 2
    axes.set(
        xlim=(max(left, -reach), min(right, frame.shape[1] + reach)),
        ylim=(min(bottom, len(frame) + reach), max(top, -reach)),
    )


def write(path: Path, scan: Sinograms, name: str, lines: Sequence[str]) -> None:
    trajectory, unit = scan.operator.trajectory(), f" ({scan.length_unit})" if scan.length_unit else ""
    page = pictures.Figure(figsize=(13, 8.6), layout="constrained")
    page.suptitle("\n".join([name, *textwrap.wrap(" ".join(lines), 150)]), parse_math=False, fontsize=10)
    scene = _scene(trajectory)
    space: Any = page.add_subplot(2, 3, 1, projection="3d")
    for points, style in scene:
        space.plot(*points.T, **style)
    space.set(xlabel="x", ylabel="y", zlabel="z", aspect="equal")
    space.locator_params(nbins=3)
    for place, (title, shown) in enumerate((("from above", (0, 1)), ("from the side", (1, 2))), 2):
        axes = page.add_subplot(2, 3, place, title=title, xlabel="xyz"[shown[0]] + unit, ylabel="xyz"[shown[1]] + unit)
        for points, style in scene:
            axes.plot(*points[:, shown].T, **style)
        axes.set_aspect("equal", adjustable="datalim")
    (key := page.add_subplot(2, 3, 4)).set_axis_off()
    key.legend(*axes.get_legend_handles_labels(), loc="center", frameon=False)
    for place, view in enumerate((0, len(scan.views) // 2) if scan.operator.slicing.is_volume else (), 5):
        _shadow(page.add_subplot(2, 3, place), scan, trajectory, view)
    with catch_warnings(action="ignore", category=UserWarning):  # A name may have letters that the font lacks.
        if path.suffix.lower() != ".html":
            return pictures.save(page, path)
        page.savefig(picture := io.BytesIO(), format="png", dpi=100)
    notes = "".join(f"<li>{escape(note)}</li>" for note in (*scan.warnings, *scan.notes))
    return web.write(path, name, _STYLE, f"{web.embedded(picture, 'png', 'the geometry')}<ul>{notes}</ul>", "")
