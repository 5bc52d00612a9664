"""Whether an image that the sweeps made should get back some of what its prior removed. See `restoration`."""

from __future__ import annotations

import numpy as np

from .._solvers import restoration
from .._solvers.stack_system import StackSystem
from .._support.evidence import is_clearly_less
from .._support.types import Array
from .holdout import Holdout
from .plan import Plan

NOTE = "Faint structure: what the prior removes is given back wherever two halves of the views agree on it."
#: With fewer directions for each pixel of width, the residual's back-projection is mostly streaks.
_SPARSEST = 0.3


def by_held_out_views(plan: Plan, holdout: Holdout, images: Array) -> Plan:
    """For images that were fitted to the holdout's own views."""
    operator, threads = holdout.operator, holdout.threads
    if (fast := operator.fast) is None or not fast.inverts or fast.density < _SPARSEST:
        return plan
    data = operator.from_stack(holdout.stack, True)
    system = StackSystem(operator, data - operator.project(images, threads), threads, images_per_member=3)
    removed = fast.reconstruct(system.stack, threads)
    removed = system.arrange([system.solutions(removed)])
    # By the Fourier slice theorem, a band of the image is that band of each view.
    predicted = holdout.predicted(images)
    missed, given = (
        np.fft.rfft(views.astype(np.float64)) for views in (holdout.unseen - predicted, holdout.predicted(removed))
    )
    weights = restoration.band_weights(np.fft.rfftfreq(predicted.shape[2]) * fast.detectors_per_pixel)
    agreed, total = (weights @ (given * one.conj()).real.sum(axis=(0, 1)) for one in (missed, given))
    least = tuple(np.round(np.clip(agreed / (total + 1e-300), 0, 1), 3).tolist())
    better = holdout.predicted(restoration.restore(system, images, least))
    is_better = is_clearly_less(holdout.misfits(better), holdout.misfits(predicted), errors=2)
    return plan.noting(NOTE, restored=least) if is_better else plan
