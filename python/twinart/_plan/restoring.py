"""Giving back what the prior removed, as far as it was not noise.

The filtered back-projection of the residual is what the image lacks of plain FBP's. Each band of frequencies gets the
share of it that independent views confirm.
"""

from __future__ import annotations

import numpy as np

from .._support.evidence import is_clearly_less
from .._support.types import Array
from .holdout import Holdout
from .plan import Plan

#: Frequencies that the share is fitted at, from 0 to ½ cycle per pixel.
BANDS = 9
TOPIC = "Faint structure"
#: Smaller shares than this are not worth a note, or the time.
_LEAST = 0.1


def with_shares(plan: Plan, shares: tuple[float, ...], evidence: str) -> Plan:
    # In the lowest band a prior removes next to nothing, so its share is chance.
    if max(shares[1:], default=0) < _LEAST:
        return plan
    note = f"{TOPIC}: up to {max(shares[1:]):.0%} of what the prior removes is given back, as {evidence} it."
    return plan.noting(note, restored=shares)


def by_held_out_views(plan: Plan, holdout: Holdout, images: Array) -> Plan:
    """For images that were fitted to the holdout's own views."""
    operator, threads = holdout.operator, holdout.threads
    if (fast := operator.fast) is None or operator.pixel_size is None or fast.density < 0.2:
        return plan
    predicted = holdout.predicted(images)
    left = holdout.stack - operator.project(images, threads).reshape(holdout.stack.shape)
    scale = float(np.abs(left).max()) or 1.0
    removed = fast.reconstruct(np.float32(left / scale), threads).astype(images.dtype) * (scale / operator.pixel_size)
    # By the Fourier slice theorem, a band of the image is that band of each view.
    missed, given = (np.fft.rfft(views / scale) for views in (holdout.unseen - predicted, holdout.predicted(removed)))
    frequencies = np.fft.rfftfreq(predicted.shape[2]) * fast.detectors_per_pixel
    bands = np.rint(2 * (BANDS - 1) * np.minimum(frequencies, 0.5)).astype(int)
    agreed, total = (np.bincount(bands, (given * one.conj()).real.sum(axis=(0, 1)), BANDS) for one in (missed, given))
    shares = np.round(np.clip(agreed / (total + 1e-300), 0, 1), 3)
    better = predicted + scale * np.fft.irfft(given * shares[bands], predicted.shape[2])
    if not is_clearly_less(holdout.misfits(better), holdout.misfits(predicted), 0, 2):
        return plan
    return with_shares(plan, tuple(shares.tolist()), "held-out views confirm")
