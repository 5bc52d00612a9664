"""Judging an image by how well it predicts views that it was not fitted to."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from ..._operators import Operator
from ..._support.decisions import counted
from ..._support.types import Array
from ..known import Known
from .search import Search

#: The variance, in square columns, of averaging over a pixel and of projecting it as a square, with some to spare.
_PIXEL_BLUR = 0.25
#: From twice this width on, which method wins is tried on a coarser copy. The weight does not carry over, and is not.
_COARSE = 320


class Holdout:
    """Splits a stack [view, slice, column], whose views are sorted, into a part to fit and a part to predict."""

    def __init__(
        self,
        operator: Operator,
        stack: Array,
        threads: int,
        known: Known | None = None,
        *,
        is_auto: bool = False,
        at_the_ends: bool = False,
        is_of_series: bool = False,
    ) -> None:
        """The named methods keep the test that they were released with, and `auto` and `learned` have a better one.

        Views `at_the_ends` of an arc test how well an image fills the missing wedge, which those in between do not.
        The frames of a series have enough held-out views together, so one is enough for each.
        """
        self.is_auto = is_auto
        if (plain := operator.subsets.held_out()) is None and is_of_series:
            plain = np.arange(len(stack)) == len(stack) // 2
        if plain is None:
            raise ValueError("this operator has too few views to hold any out")
        fitted, held = (is_auto and operator.subsets.independent(stack)) or (~plain, plain)
        if at_the_ends:
            fitted = ~(
                held := np.abs(np.arange(len(stack)) - (len(stack) - 1) / 2) > (len(stack) - plain.sum() - 1) / 2
            )
        self.operator, self.stack = operator.select(fitted), stack[fitted]
        self._unseen_operator, self.unseen = operator.select(held), stack[held]
        self.whole, self.is_fitted, self.threads = (operator, stack), fitted, threads
        self.known, weights = (known or Known()).of_views(fitted), (known or Known()).of_views(held).weights
        self._scales = 1.0 if weights is None else np.sqrt(np.minimum(weights.of(operator, self.unseen), 1))
        self.name = counted(len(self.unseen), f"held-out {operator.subsets.noun[:-1]}")

    def coarser(self, size: int = _COARSE) -> Holdout:
        operator, stack = self.whole
        coarse, data = operator.reduced(stack, size // 3 if operator.slicing.is_volume else size)
        return self if coarse is operator else Holdout(coarse, data, self.threads, is_auto=self.is_auto)

    def predicted(self, images: Array) -> Array:
        return self._unseen_operator.project(images, self.threads).reshape(self.unseen.shape)

    def misfits(self, predicted: Array) -> Array:
        """The projection of the right image is blurred by its pixels. Views that are sharper than that would favour an
        image that rings at its edges, so the prediction may first be sharpened, by as much as fits them best."""
        operator, missed = self._unseen_operator, (predicted.astype(np.float64) - self.unseen) * self._scales
        plain = operator.subsets.misfits(missed)
        if not self.is_auto or not operator.subsets.has_views:
            return plain
        change = (
            _PIXEL_BLUR
            * self._scales
            * sum(_detail(predicted, axis) for axis in ((1, 2) if operator.slicing.is_volume else (2,)))
        )
        more, less = (operator.subsets.misfits(missed + sign * change) for sign in (1, -1))
        slope, bend = (more - less) / 2, (more + less) / 2 - plain
        share = np.clip(-slope.sum() / (2 * bend.sum()), 0, 1) if bend.sum() > 0 else 0.0
        return np.asarray(np.maximum(0, plain + share * (slope + share * bend)))


def _detail(views: Array, axis: int) -> Array:
    """What a blur of unit variance along an axis would take away."""
    ends = [(int(other_axis == axis),) * 2 for other_axis in range(3)]
    return np.asarray(np.diff(np.pad(views, ends, "edge"), 2, axis) / -2)


class HoldoutSearch(Search):
    """For the value that predicts the held-out views best."""

    def __init__(self, holdout: Holdout, guess: float, stride: float, reach: tuple[int, int]) -> None:
        super().__init__(guess, stride, reach)
        self.holdout, self._least = holdout, math.inf
        #: By the best value so far: the images, and what they predict.
        self.best_images = self.predicted = np.empty(0)

    @abstractmethod
    def images(self, value: float) -> Array:
        """Fitted to the holdout's own stack."""

    def score(self, value: float) -> Array:
        images = self.images(value)
        predicted = self.holdout.predicted(images)
        misfits = self.holdout.misfits(predicted)
        if not misfits.sum() >= self._least:
            self._least, self.best_images, self.predicted = misfits.sum(), images, predicted
        return misfits
