"""The options of a reconstruction, and the plan that settles them for one scan."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _angles
from . import _checks as check
from ._geometry import Geometry
from ._result import Result
from ._solvers import tv
from ._solvers.fbp import Fbp
from ._solvers.kaczmarz import kaczmarz
from ._solvers.loop import Callback, run
from ._solvers.mutual_step import mutual_step
from ._solvers.sirt import Sirt
from ._solvers.twin import twin
from ._system import System, settings
from ._types import Array, Bounds

METHODS = ("auto", "mutual-step", "twin", "kaczmarz", "tv", "sirt", "fbp")
#: Images of working memory that a solver needs for each slice, at most.
WORKING_IMAGES = 12
_ITERATIONS = {"mutual-step": 300, "twin": 300, "kaczmarz": 10, "tv": tv.LIMIT, "sirt": 100, "fbp": 1}


@dataclass(frozen=True)
class Options:
    """The arguments of `reconstruct` that change the image, as plain values that JSON can hold."""

    method: str
    bounds: Bounds
    weight: float | None
    relaxation: float
    damping: float
    iterations: int | None
    pad: bool | None
    dtype: str

    @classmethod
    def checked(
        cls,
        method: str = "auto",
        bounds: Bounds = (0.0, None),
        weight: float | None = None,
        relaxation: float = 0.7,
        damping: float = 0.1,
        iterations: int | None = None,
        pad: bool | None = None,
        dtype: Any = np.float32,
    ) -> Options:
        method = check.choice("method", method.replace("_", "-") if isinstance(method, str) else method, METHODS)
        settings(relaxation, damping, bounds)
        if weight is not None and method not in ("auto", "tv"):
            raise ValueError(f"weight belongs to method='tv', not to {method!r}")
        if pad not in (None, True, False):
            raise ValueError(f"pad must be True, False or None, not {pad!r}")
        low, high = (end if math.isfinite(end) else None for end in check.interval(bounds))
        return cls(
            method,
            (low, high),
            None if weight is None else check.positive("weight", weight, or_zero=True),
            float(relaxation),
            float(damping),
            None if iterations is None else check.whole("iterations", iterations, 1),
            None if pad is None else bool(pad),
            check.float_dtype(dtype).name,
        )


@dataclass(frozen=True)
class Plan:
    """Everything is decided, so each slice can be solved by itself, anywhere, with the same result."""

    options: Options
    method: str
    weight: float | None = None
    #: Pixels that are added on each side of the grid, and cut off again.
    margin: int = 0
    notes: tuple[str, ...] = ()

    def grid(self, geometry: Any) -> Any:
        """The operator to solve with: views sorted by angle, on the widened grid."""
        if not isinstance(geometry, Geometry):
            return geometry
        angles = geometry.angles[_angles.sweep_order(geometry.angles)]
        before, after = self._extension(geometry)
        grid = geometry.replace(
            angles=angles,
            size=geometry.size + 2 * self.margin,
            detectors=geometry.detectors + before + after,
            center=geometry.center + before,
        )
        return geometry if grid == geometry else grid

    def data(self, geometry: Any, stack: Array) -> Array:
        """A stack [view, slice, detector] in the order of `grid`; [m, slice] for a matrix."""
        dtype = np.dtype(self.options.dtype)
        if not isinstance(geometry, Geometry):
            return check.cast("b", stack[..., 0], dtype)
        data = check.cast("the sinogram", stack[_angles.sweep_order(geometry.angles)], dtype)
        before, after = (np.sqrt(np.arange(count, dtype=dtype) / max(count, 1)) for count in self._extension(geometry))
        return (
            np.concatenate([data[..., :1] * before, data, data[..., -1:] * after[::-1]], axis=-1)
            if self.margin
            else data
        )

    def _extension(self, geometry: Geometry) -> tuple[int, int]:
        """Detectors to add at each end, over which the views fade out as a disc's shadow does.

        TV fills the unseen ring smoothly by itself. The other methods would leave it too dark and the rim bright.
        """
        if not self.margin or self.method == "tv":
            return 0, 0
        reach = (geometry.size / 2 + self.margin) * geometry.pixel_size / geometry._pitch_at_axis
        before, after = (
            max(0, int(reach - side)) for side in (geometry.center, geometry.detectors - 1 - geometry.center)
        )
        if geometry._is_offset:  # The opposite views measure what lies past the near end.
            return (0, after) if before > after else (before, 0)
        return before, after

    def solve(self, grid: Any, data: Array, threads: int, callback: Callback = None) -> Result:
        result = self._solve(grid, data, threads, callback)

        def cropped(images: Array) -> Array:
            keep = slice(self.margin, -self.margin)
            return images if not self.margin else images[..., keep, keep].copy()

        twins = None if result.twins is None else (cropped(result.twins[0]), cropped(result.twins[1]))
        return replace(result, x=cropped(result.x), twins=twins, weight=self.weight, notes=self.notes)

    def _solve(self, grid: Any, data: Array, threads: int, callback: Callback) -> Result:
        options = self.options
        limit = options.iterations or _ITERATIONS[self.method]
        sweeping: dict[str, Any] = {
            "relaxation": options.relaxation,
            "damping": options.damping,
            "bounds": options.bounds,
        }
        sweeping |= {"threads": threads, "callback": callback}
        if self.method == "kaczmarz":
            return kaczmarz(grid, data, limit, **sweeping)
        if self.method == "twin":
            return twin(grid, data, max_iterations=limit, **sweeping)
        if self.method == "mutual-step":
            return mutual_step(grid, data, max_iterations=limit, **sweeping)
        system = System(grid, data, threads, images_per_member=WORKING_IMAGES)
        if self.method == "sirt":
            return run(Sirt(system, options.bounds), limit, callback)
        if self.method == "fbp":
            return run(Fbp(system, grid), 1, callback)
        return run(tv.TotalVariation(system, options.bounds, self.weight or 0.0), limit, callback)
