"""Judging an image by how well it predicts views that it was not fitted to."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from .._operators import Operator
from .._support.types import Array
from .search import Search


class Holdout:
    """Splits a stack [view, slice, detector], whose views are sorted, into a part to fit and a part to predict."""

    def __init__(self, operator: Operator, stack: Array, threads: int, *, in_runs: bool = False) -> None:
        if (held := operator.subsets.held_out_in_runs() if in_runs else operator.subsets.held_out()) is None:
            raise ValueError("this operator has too few views to hold any out")
        self.operator, self.stack = operator.select(~held), stack[~held]
        self._unseen_operator, self.unseen = operator.select(held), stack[held]
        self.whole, self.is_fitted, self.threads = (operator, stack), ~held, threads
        self.name = f"{len(self.unseen)} held-out {operator.subsets.noun}"

    def predicted(self, images: Array) -> Array:
        return self._unseen_operator.project(images, self.threads).reshape(self.unseen.shape)

    def misfits(self, predicted: Array) -> Array:
        return self._unseen_operator.subsets.misfits(predicted.astype(np.float64) - self.unseen)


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
