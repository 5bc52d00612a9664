"""What is known of the stack that a solver is given: the weights of its readings, and bounds for its pixels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._knowledge import shadows
from .._operators import Operator
from .._prepare.gaps import bridged
from .._scan.checking import beam_of
from .._scan.sinograms import Sinograms
from .._solvers.row_blocks import RowBlocks, Stack
from .._solvers.weights import Weights
from .._support.parallel import in_parallel
from .._support.sampling import runs_of
from .._support.types import Array
from .plan import Plan


@dataclass(frozen=True)
class Known:
    weights: Weights | None = None
    #: As in `Knowledge`, but for a stack's own slices, or for those of a volume from `first` on.
    low: Array | None = None
    high: Array | None = None
    inside: Array | None = None
    first: int = 0

    @classmethod
    def of(cls, plan: Plan, scan: Sinograms, rows: Array, stack: Stack, threads: int) -> Known:
        """For the stack of these rows."""
        told, weights = scan.knowledge, None
        if (source := scan.weights) is not None:

            def read(some: range) -> Array:
                runs = runs_of(rows[some.start : some.stop])
                return np.hstack([source.read(int(run[0]), int(run[-1]) + 1, threads)[0][scan.views] for run in runs])

            given = replace(stack, read=read) if isinstance(stack, RowBlocks) else read(range(len(rows)))
            weights = Weights(given, told.weight_unit)
        known = cls(weights, told.low, told.high, told.inside, told.first)
        if not scan.operator.slicing.is_volume:
            known = known.for_slices(rows)
        return replace(known, inside=_outline(plan, scan, rows, stack, threads)) if told.has_outline else known

    @property
    def arrays(self) -> list[Array]:
        return [one for one in (self.low, self.high, self.inside) if one is not None]

    def changed(self, change: Any) -> Known:
        """With each of its `arrays` changed."""
        low, high, inside = (None if one is None else change(one) for one in (self.low, self.high, self.inside))
        return replace(self, low=low, high=high, inside=inside)

    def for_slices(self, slices: Array) -> Known:
        """Past either end, the last slice holds."""
        some = self.changed(lambda one: one if len(one) == 1 else one[np.clip(slices - self.first, 0, len(one) - 1)])
        return replace(some, first=0)

    def of_views(self, views: Array) -> Known:
        return replace(self, weights=self.weights and self.weights.changed(lambda stack: stack[views]))

    def of_row(self, row: int) -> Known:
        weights = self.weights and self.weights.changed(lambda stack: stack[:, row : row + 1])
        return replace(self.for_slices(np.array([row])), weights=weights)

    def weights_for(self, plan: Plan) -> Weights | None:
        return Weights(photons=plan.photons) if plan.photons else self.weights

    def bounds(self, plain: Any, operator: Operator) -> Any:
        """With these for every pixel. Any arrays are shaped as one image, or as those of a whole stack."""
        if not self.arrays:
            return plain
        given = zip((self.low, self.high), plain or (None, None), (-np.inf, np.inf), strict=True)
        ends = [
            array if array is not None else np.float32(if_open) if end is None else end for array, end, if_open in given
        ]
        if self.inside is not None:
            ends = [np.where(self.inside, end, 0) for end in ends]
        low, high = (as_images(end, operator) for end in np.broadcast_arrays(*ends))
        return low, high


def as_images(array: Array, operator: Operator) -> Array:
    """One of `Known.arrays`, as a solver takes it."""
    if operator.slicing.is_volume:
        return np.broadcast_to(array, operator.image_shape)
    return array[0] if len(array) == 1 else array


def centred(pictures: Array, shape: tuple[int, ...]) -> Array:
    """On a grid with more or fewer pixels around them. Their edges go on."""
    if pictures.shape[1:] == shape:
        return pictures
    for axis, count in enumerate(shape, 1):
        places = np.arange(count) - (count - pictures.shape[axis]) // 2
        pictures = pictures.take(np.clip(places, 0, pictures.shape[axis] - 1), axis)
    return pictures


def _outline(plan: Plan, scan: Sinograms, rows: Array, stack: Stack, threads: int) -> Array:
    """One for each slice of a stack, and one for all that a cone's rows see."""
    operator, shape = scan.operator, scan.knowledge.shape
    if isinstance(stack, RowBlocks):
        stack = np.stack([bridged(block).max(axis=1) for _, block in stack], axis=1)
    stack, size = bridged(stack), operator.picture_shape[-1] + 2 * plan.margin
    if (beam := beam_of(scan)) is None:
        whole = operator.slicing.part(np.arange(operator.image_shape[0]), rows, "none")[0]
        return shadows.carved(whole.widened(plan.margin, extend=False)[0], stack, threads)
    groups = [stack] if operator.slicing.is_volume else np.split(stack, stack.shape[1], axis=1)
    return np.array(in_parallel(lambda group: shadows.outline_of(beam, group, shape, size), groups, threads))
