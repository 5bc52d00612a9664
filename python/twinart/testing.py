"""Hypothesis strategies for systems and geometries, to test solvers and stopping rules with.

It needs the 'testing' extra.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from ._operators.beams.fan import FanBeam
from ._operators.beams.parallel import ParallelBeam
from ._operators.geometry import Geometry, beam_of
from ._operators.volumes.cone_beam import ConeBeam
from ._operators.volumes.vector_beam import VectorBeam
from ._support import checks as check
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
    """A system `b = A @ x + noise`. `A` is a CSR array. It prints as the code that makes it."""

    A: Any
    x: Array
    noise: Array
    b: Array

    def __repr__(self) -> str:
        return f"Problem(A={self.A!r}, x={_code(self.x)}, noise={_code(self.noise)}, b={_code(self.b)})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def relaxations() -> st.SearchStrategy[float]:
    """Values of ω that keep clear of 0 and 2."""
    return st.floats(0.1, 1.9)


def _generators() -> st.SearchStrategy[np.random.Generator]:
    return st.integers(0, 2**32 - 1).map(np.random.default_rng)


class _Shown(scipy.sparse.csr_array):
    """A CSR array that prints as the code which makes it, so that a failing case can be pasted."""

    def __repr__(self) -> str:
        return f"scipy.sparse.csr_array({_code(self.toarray())})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Without this, Hypothesis prints the call that first made it."""
        printer.text(repr(self))


def _code(array: Array) -> str:
    return f"np.array({array.tolist()}, dtype=np.{array.dtype.name})"


def _normal(rng: np.random.Generator, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if dtype.kind == "c" else values


def _sparse_pattern(rng: np.random.Generator, shape: tuple[int, int], dtype: np.dtype[Any]) -> Array:
    """Small whole numbers, dense or not, with a few rows that are sums of others or zero."""
    entries = rng.choice([-4, -3, -2, -1, 1, 2, 3, 4], (2, *shape))
    dense = (entries[0] + (1j * entries[1] if dtype.kind == "c" else 0)) * (
        rng.random(shape) < rng.choice([1, 0.7, 0.4])
    )
    for _ in range(rng.integers(2) * (shape[0] // 4)):
        target, first, second = rng.choice(shape[0], 3, replace=False)
        dense[target] = (dense[first] + dense[second]) * rng.integers(2)
    if shape[1] > 3 and rng.random() < 0.2:
        dense[:, rng.integers(shape[1])] = 0
    if not dense.any():
        dense[0, 0] = 1
    return np.asarray(dense)


def _with_singular_values(
    rng: np.random.Generator, shape: tuple[int, int], values: Array, dtype: np.dtype[Any]
) -> Array:
    left, right = (np.linalg.qr(_normal(rng, (count, len(values)), dtype))[0] for count in shape)
    return np.asarray((left * values) @ right.conj().T)


@st.composite
def matrices(
    draw: st.DrawFn,
    max_rows: int = 12,
    max_columns: int = 10,
    *,
    rank: int | None = None,
    condition: float | None = None,
    row_scale: float = 1.0,
    dtype: DTypeLike = np.float64,
) -> Any:
    """CSR arrays of any shape and density, some with zero rows, zero columns or dependent rows. They print as code.

    By default the entries are small whole numbers, so the rank is never in doubt, and never all zero. Three in four
    have at least half the most rows and columns. Dense rows of 32 columns or more reach the widest vector loop.

    Parameters
    ----------
    rank, condition : with either, the matrix is dense and has this many singular values, by default as many as fit.
        They fall evenly on a logarithmic scale, from 1 to 1 / `condition`, which by default is 10.
    row_scale : each row is then multiplied by a power of two, from 1 down to about 1 / `row_scale`.
    dtype : float32, float64, complex64 or complex128.
    """
    kind, least = np.dtype(dtype), 1 if rank is None else check.whole("rank", rank, 1, min(max_rows, max_columns))
    if kind.name not in ("float32", "float64", "complex64", "complex128"):
        raise ValueError(f"dtype must be float32, float64, complex64 or complex128, not {kind}")
    if not check.positive("row_scale", row_scale) >= 1 or not check.positive("condition", condition or 1) >= 1:
        raise ValueError("row_scale and condition must be at least 1")
    # Hypothesis favours small numbers, so most sizes are drawn from the upper half. They still shrink to the least.
    is_any, rng = draw(st.sampled_from([True, False, False, False])), draw(_generators())
    rows, columns = (
        draw(st.integers(least if is_any else max(least, (most + 1) // 2), most)) for most in (max_rows, max_columns)
    )
    if rank is None and condition is None:
        dense = _sparse_pattern(rng, (rows, columns), kind)
    else:
        values = np.geomspace(1, 1 / (condition or 10), rank or min(rows, columns))
        dense = _with_singular_values(rng, (rows, columns), values, kind)
    scales = 2.0 ** -rng.integers(round(math.log2(row_scale)) + 1, size=(rows, 1))
    return _Shown((dense * scales).astype(kind))


@st.composite
def systems(
    draw: st.DrawFn,
    max_rows: int = 12,
    max_columns: int = 10,
    consistent: bool | None = None,
    *,
    rank: int | None = None,
    condition: float | None = None,
    row_scale: float = 1.0,
    dtype: DTypeLike = np.float64,
) -> Problem:
    """A `Problem` on one of `matrices`: without noise if `consistent`, with it if not, and either if None.

    The other keywords are those of `matrices`.
    """
    A = draw(matrices(max_rows, max_columns, rank=rank, condition=condition, row_scale=row_scale, dtype=dtype))
    rng = draw(_generators())
    x = _normal(rng, A.shape[1:], A.dtype).astype(A.dtype)
    exact = draw(st.booleans()) if consistent is None else consistent
    noise = (0 if exact else draw(st.sampled_from([0.01, 0.1, 1]))) * _normal(rng, A.shape[:1], A.dtype).astype(A.dtype)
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
