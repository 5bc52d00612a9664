"""`reconstruct`: the front door."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _checks as check
from ._auto.decide import decide
from ._geometry import Geometry
from ._memory import require_memory
from ._plan import Options
from ._result import Result
from ._scan.scan import Scan
from ._solvers.loop import Callback
from ._types import Bounds


def reconstruct(
    scan: Scan | ArrayLike,
    geometry: Any = None,
    method: str = "auto",
    *,
    bounds: Bounds = (0.0, None),
    weight: float | None = None,
    relaxation: float = 0.7,
    damping: float = 0.1,
    iterations: int | None = None,
    pad: bool | None = None,
    dtype: DTypeLike = np.float32,
    threads: int | None = None,
    callback: Callback = None,
) -> Result:
    """Reconstructs a scan with the best defaults that we know, as attenuation per unit of the geometry's lengths.

    The views may come in any order. For a stack, whatever is tuned is tuned once, on a fixed sample of slices.
    `result.notes` says what was chosen. For a volume that does not fit in memory, see `reconstruct_volume`.

    Parameters
    ----------
    scan : a `Scan`, or line integrals [view, detector] or [view, slice, detector].
    geometry : for an array, its geometry or matrix. For a `Scan`, one that replaces its own.
    method : "auto" picks "tv" or "mutual-step" by which better predicts views held out of the fit. It is free to
        improve between releases; the named methods stay as they are. The others are "twin", and the baselines
        "kaczmarz", "sirt" and "fbp".
    bounds : (low, high), where None is open; `bounds=None` allows negative values. FBP ignores them.
    weight : TV minimises ½‖Ax − b‖² + weight · TV(x). By default the held-out views choose it.
    relaxation, damping : as in `kaczmarz`, for that method, "twin" and "mutual-step".
    iterations : the count for "kaczmarz" (10) and "sirt" (100), and the limit for those that stop by themselves.
    pad : solve on a wider grid, so that an object wider than the image leaves no bright rim. None decides.
    dtype : float32 or float64.
    threads : by default every core. The result does not depend on it.
    callback : called with a `Step` after each iteration of the final solve. A tall stack goes in several runs.
    """
    options = Options.checked(method, bounds, weight, relaxation, damping, iterations, pad, dtype)
    count = check.thread_count(threads)
    if not isinstance(scan, Scan):
        if geometry is None:
            raise TypeError("reconstruct needs a Scan from twinart.load, or a sinogram and its geometry")
        scan = Scan(scan, geometry)
    elif geometry is not None:
        scan = Scan(scan.sinogram, geometry)
    slices = range(len(scan._slices))
    size = 6 * len(slices) * scan.geometry.shape[1] * np.dtype(options.dtype).itemsize
    require_memory(f"a result of {len(slices)} slices", size, "; use reconstruct_volume, which streams")

    plan = decide(scan, options, count)
    grid, height = plan.grid(scan.geometry), max(16, count)
    parts = []
    for start in slices[::height]:
        data = plan.data(scan.geometry, scan._read(slices[start : start + height])[0])
        parts.append(plan.solve(grid, data if scan._is_stack else data[:, 0], count, callback))
    return parts[0] if len(parts) == 1 else _joined(parts, axis=0 if isinstance(grid, Geometry) else 1)


def _joined(parts: list[Result], axis: int) -> Result:
    fields: dict[str, Any] = {"x": np.concatenate([part.x for part in parts], axis)}
    if pairs := [part.twins for part in parts if part.twins is not None]:
        fields["twins"] = tuple(np.concatenate(side, axis) for side in zip(*pairs, strict=True))
    for name in ("iterations", "best_iteration", "sweeps"):
        fields[name] = np.concatenate([getattr(part, name) for part in parts])
    for name in ("stop_reason", "gauge", "scores"):
        fields[name] = tuple(entry for part in parts for entry in getattr(part, name))
    return replace(parts[0], **fields)
