"""What a solver returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support.types import Array

#: The fields of a result that have an entry for each member of a stack.
PER_MEMBER = ("iterations", "best_iteration", "sweeps", "stop_reason", "gauge", "scores", "residual")


class ConvergenceWarning(UserWarning):
    """A solver reached its iteration limit before its stopping rule was met, or stalled far from a solution."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A reconstruction, and how it came about.

    For a stack, each field from `iterations` to `residual` has one entry per member. A cone's volume is one member.
    For a series, `x` and those fields have an axis of frames or channels in front.

    Attributes
    ----------
    x : the image: [row, column] or [slice, row, column] from a geometry, [n] or [n, k] from a matrix.
    twins : the (down, up) iterates whose mean is `x`, or None for a method without twins.
    iterations : the number of iterations that ran.
    best_iteration : the one that gave `x`, counted from 1. A rule with slack runs on past it.
    sweeps : the work, in sweeps over the rows. A product with A or Aᵀ counts as half.
    stop_reason : a few words; docs/api.md lists them.
    gauge : the distance between the twins after each iteration; empty for a method without twins.
    scores : the stopping rule's score after each iteration; empty without a rule.
    residual : ‖b − A x‖ / ‖b‖, under any `data_weights`. None for FBP, and for TV and `learned` on a geometry.
    method : the method that made `x`. With method="auto", the one that was chosen.
    weight : the weight of the total variation, if that method was used.
    tikhonov : the λ that was given or found, if there is one.
    notes : what was decided on the user's behalf, in sentences.
    relaxation : the ω that held-out views chose, if they did.
    error : with estimate=True, the estimated relative error of `x`, from twins on two halves of the views.
    uncertainty : the same for each pixel, in the unit of `x`, and shaped as the slices of it that were `sampled`.
    resolution : the shortest period on which those twins agree, in the geometry's unit of length, or in pixels.
    sampled : the places in a stack of the slices that these three are from: all, or some of a large volume.
    protocol : from `reconstruct`, the `Protocol` that repeats the run.
    times : of a series' frames, in seconds, if the file has them.
    """

    x: Array
    twins: tuple[Array, Array] | None
    iterations: Any
    best_iteration: Any
    sweeps: Any
    stop_reason: Any
    gauge: Any
    scores: Any
    method: str
    weight: float | None = None
    notes: tuple[str, ...] = ()
    relaxation: float | None = None
    error: float | None = None
    uncertainty: Array | None = None
    resolution: float | None = None
    sampled: tuple[int, ...] | None = None
    protocol: Any = None
    residual: Any = None
    tikhonov: float | None = None
    times: Array | None = None

    def __repr__(self) -> str:
        reasons = ", ".join(sorted(set(np.ravel(self.stop_reason))))
        return (
            f"Result({self.method}, x: {self.x.dtype}{list(self.x.shape)}, iterations={self.iterations}, "
            f"sweeps={self.sweeps}, stopped by {reasons})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 1, "fields": self.__dict__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] != 1:
            raise ValueError(f"this result was pickled by a later twinart, in format version {state['version']}")
        self.__dict__.update(state["fields"])


def with_images(result: Result, change: Callable[[Array], Array]) -> Result:
    twins = None if result.twins is None else (change(result.twins[0]), change(result.twins[1]))
    return replace(result, x=change(result.x), twins=twins)
