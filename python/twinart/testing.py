"""Hypothesis strategies for systems and geometries, to test solvers and stopping rules with.

It needs the 'testing' extra.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse

from ._operators.beams.fan import FanBeam
from ._operators.beams.parallel import ParallelBeam
from ._operators.geometry import Geometry, beam_of
from ._operators.volumes.cone_beam import ConeBeam
from ._operators.volumes.vector_beam import VectorBeam
from ._support.extras import import_extra
from ._support.types import Array

if TYPE_CHECKING:
    from hypothesis import strategies as st
else:
    st = import_extra("hypothesis.strategies", "testing")

__all__ = [
    "Problem",
    "angles",
    "cone_beams",
    "fan_beams",
    "geometries",
    "matrices",
    "parallel_beams",
    "relaxations",
    "systems",
    "vector_beams",
]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A system `b = A @ x + noise`. `A` is a float64 CSR array."""

    A: Any
    x: Array
    noise: Array
    b: Array


def relaxations() -> st.SearchStrategy[float]:
    """Values of ω that keep clear of 0 and 2."""
    return st.floats(0.1, 1.9)


def _generators() -> st.SearchStrategy[np.random.Generator]:
    return st.integers(0, 2**32 - 1).map(np.random.default_rng)


@st.composite
def matrices(draw: st.DrawFn, max_rows: int = 12, max_columns: int = 10) -> Any:
    """CSR arrays of any shape and density, often with zero rows, zero columns or dependent rows.

    The entries are small whole numbers, so the rank is never in doubt.
    """
    rows, columns, rng = draw(st.integers(1, max_rows)), draw(st.integers(1, max_columns)), draw(_generators())
    dense = rng.integers(-4, 5, (rows, columns)) * (rng.random((rows, columns)) < draw(st.sampled_from([1, 0.5, 0.2])))
    row = st.integers(0, rows - 1)
    for target, first, second in draw(st.lists(st.tuples(row, row, row), max_size=3)):
        dense[target] = dense[first] + dense[second]
    dense[draw(st.lists(row, max_size=2))] = 0
    return scipy.sparse.csr_array(dense.astype(np.float64))


@st.composite
def systems(draw: st.DrawFn, max_rows: int = 12, max_columns: int = 10, consistent: bool | None = None) -> Problem:
    """A `Problem` on one of `matrices`: without noise if `consistent`, with it if not, and either if None."""
    A, rng = draw(matrices(max_rows, max_columns)), draw(_generators())
    x = rng.standard_normal(A.shape[1])
    exact = draw(st.booleans()) if consistent is None else consistent
    noise = (0 if exact else draw(st.sampled_from([0.01, 0.1, 1]))) * rng.standard_normal(A.shape[0])
    return Problem(A=A, x=x, noise=noise, b=A @ x + noise)


def angles(max_views: int = 8) -> st.SearchStrategy[Array]:
    """View angles in any order, with many on or next to the axes and the diagonals."""
    nudges = st.sampled_from([0, 1e-7, -1e-7, 1e-4, -1e-3, 3e-3])
    special = st.builds(lambda eighth, nudge: eighth * np.pi / 4 + nudge, st.integers(-4, 8), nudges)
    anywhere = st.integers(0, 6283).map(lambda step: step / 1000)
    return st.lists(special | anywhere, min_size=1, max_size=max_views).map(np.array)


@st.composite
def _layouts(draw: st.DrawFn, max_size: int, max_views: int) -> dict[str, Any]:
    """Any size, a pitch of 0.25 to 4 pixels, and an axis on or off the middle."""
    size, pixel = draw(st.integers(1, max_size)), draw(st.sampled_from([1, 0.37, 2.5]))
    pitch = draw(st.sampled_from([1, 0.5, 2]) | st.floats(0.25, 4))
    detectors = draw(st.integers(1, int(1.6 * size / pitch) + 2))
    center = draw(st.none() | st.integers(0, 10 * (detectors - 1)).map(lambda tenths: tenths / 10))
    lengths = {"detector_spacing": pitch * pixel, "pixel_size": pixel}
    return {"angles": draw(angles(max_views)), "detectors": detectors, "size": size, "center": center, **lengths}


def parallel_beams(max_size: int = 40, max_views: int = 8) -> st.SearchStrategy[ParallelBeam]:
    """Parallel beams of any size, with a pitch of 0.25 to 4 pixels and an axis on or off the middle."""
    return _layouts(max_size, max_views).map(lambda layout: ParallelBeam(**layout))


@st.composite
def fan_beams(draw: st.DrawFn, max_size: int = 40, max_views: int = 8) -> FanBeam:
    """As `parallel_beams`, with a source that is far away, or all but touches the image's corners."""
    layout, magnification = draw(_layouts(max_size, max_views)), draw(st.sampled_from([1, 1.5, 4]))
    origin = layout["size"] * layout["pixel_size"] * draw(st.sampled_from([2, 0.71, 1, 50]))
    layout["detector_spacing"] *= magnification
    return FanBeam(source_origin=origin, source_detector=origin * magnification, **layout)


@st.composite
def cone_beams(draw: st.DrawFn, max_size: int = 12, max_views: int = 4) -> ConeBeam:
    """As `fan_beams`, with rows of 0.25 to 4 voxels, on or off the middle, and up to 40° from the source's plane."""
    fan = draw(fan_beams(max_size, max_views))
    height = min(draw(st.sampled_from([1, 0.5, 2]) | st.floats(0.25, 4)), 0.8 * fan.source_origin / fan.pixel_size)
    rows = draw(st.integers(1, max(1, min(2 * max_size, int(0.8 * fan.source_origin / fan.pixel_size / height)))))
    return ConeBeam(
        **beam_of(fan).arguments(),
        rows=rows,
        slices=draw(st.none() | st.integers(1, 2 * max_size)),
        center_row=draw(st.none() | st.integers(0, 10 * (rows - 1)).map(lambda tenths: tenths / 10)),
        row_spacing=height * fan.pixel_size * fan.source_detector / fan.source_origin,
    )


@st.composite
def vector_beams(draw: st.DrawFn, max_size: int = 12, max_views: int = 4) -> VectorBeam:
    """Cones and parallel beams from any direction, often along an axis or a diagonal, on a volume of any shape.

    The source may all but touch the volume. The detector is rolled, leans by up to 40°, and has pixels of 0.4 to 3
    voxels, one of which looks at the volume's centre.
    """
    shape, rng = tuple(draw(st.integers(1, max_size)) for _ in range(3)), draw(_generators())
    frame = np.array([draw(st.integers(1, 2 * max_size)) for _ in range(2)])
    pixel, is_parallel, views = draw(st.sampled_from([1, 0.37, 2.5])), draw(st.booleans()), []
    for _ in range(draw(st.integers(1, max_views))):
        way: Array = rng.integers(-1, 2, 3) * draw(st.booleans())
        way = way if way.any() else rng.standard_normal(3)
        way = way / np.linalg.norm(way)
        source = -way * draw(st.sampled_from([2, 0.51, 1, 50])) / np.max(np.abs(way) / shape[::-1])
        normal = way + draw(st.sampled_from([0, 0.37])) * rng.uniform(-1, 1, 3)
        across = np.cross(normal, np.eye(3)[np.argmin(np.abs(way))] + draw(st.booleans()) * rng.uniform(-0.3, 0.3, 3))
        steps = np.array([np.cross(normal, across), across])
        pitches = [draw(st.sampled_from([1, 0.5, 2]) | st.floats(0.4, 3)) for _ in steps]
        steps *= (pitches / np.linalg.norm(steps, axis=1))[:, None]
        middle = ((frame - 1) / 2 - rng.integers(frame)) @ steps
        views.append(pixel * np.r_[way if is_parallel else source, middle, steps[1], steps[0]])
    return VectorBeam(views, int(frame[1]), int(frame[0]), shape, pixel, is_parallel)


def geometries(max_size: int = 40, max_views: int = 8) -> st.SearchStrategy[Geometry]:
    """Parallel and fan beams."""
    return parallel_beams(max_size, max_views) | fan_beams(max_size, max_views)
