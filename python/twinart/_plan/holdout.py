"""Judging an image by how well it predicts views that it was not fitted to."""

from __future__ import annotations

import numpy as np

from .._operators import Operator
from .._support.types import Array

#: One view in this many is held out.
EVERY = 8
#: With fewer views, leaving any out changes the problem too much.
FEWEST_VIEWS = 12


class Holdout:
    """Splits a stack [view, slice, detector], whose views are sorted, into a part to fit and a part to predict."""

    def __init__(self, operator: Operator, stack: Array, threads: int) -> None:
        # A repeated view goes with its repeats, or the fit would have seen it after all.
        if (labels := operator.directions()) is None:
            raise ValueError("this operator has no views to hold out")
        count = max(2, round((labels[-1] + 1) / EVERY))
        held = np.isin(labels, ((np.arange(count) + 0.5) * (labels[-1] + 1) / count).astype(int))
        self.operator, self.stack = operator.select(~held), stack[~held]
        self._unseen_operator, self._unseen = operator.select(held), stack[held]
        self.whole = operator, stack
        self.held, self.threads = len(self._unseen), threads

    def misfits(self, images: Array) -> Array:
        """The energy of each held-out view's residual, weighted towards high frequencies.

        Projection damps frequency f by 1 / f in energy, so the plain residual overlooks grain and streaks. The full
        weight f would undo that, but is mostly noise; its square root lies between the two.
        """
        residual = self._unseen_operator.project(images, self.threads).astype(np.float64) - self._unseen
        power = np.abs(np.fft.rfft(residual)) ** 2
        return np.asarray((power * np.sqrt(np.arange(power.shape[-1]) + 0.5)).sum(axis=(1, 2)))


def is_clearly_less(misfits: Array, others: Array) -> bool:
    """By three standard errors, view against view."""
    gains = others - misfits
    return bool(gains.mean() > 3 * gains.std(ddof=1) / np.sqrt(len(gains)) and gains.sum() > 1e-3 * others.sum())
