"""Line integrals that a user holds, as `Sinograms`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._operators import Operator
from .._prepare.gaps import has_gaps
from .._prepare.slices import Given
from .._support import checks as check
from .._support.decisions import Decision
from .._support.memory import require_memory
from .sinograms import Sinograms


def in_memory(sinogram: ArrayLike, operator: Operator) -> Sinograms:
    has_views = operator.subsets.has_views
    data = check.numeric("sinogram", check.unmasked(sinogram) if has_views else sinogram, or_complex=not has_views)
    if 0 in data.strides:  # A broadcast array takes no memory until it is worked on.
        require_memory("the sinogram", 4 * data.size)
    missing = np.isnan(data) if has_views and has_gaps(data) else None
    check.finite("sinogram", data if missing is None or missing.all() else np.where(missing, 0, data), or_complex=True)
    stack, is_stack = operator.as_stack("sinogram", data)
    if data.size == 0:
        raise ValueError(f"sinogram has shape {data.shape}, which is an empty stack")
    if missing is None:
        return Sinograms.of(Given(stack), operator, is_stack)
    note = f"Missing readings: {100 * missing.mean():.2g}% are NaN or masked, and are left out of the fit."
    decisions = (Decision("missing-readings", True, note),)
    return Sinograms.of(Given(stack), operator, is_stack, has_gaps=True, decisions=decisions)
