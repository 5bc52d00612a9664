"""The search for the weight of the total variation."""

from __future__ import annotations

from .._solvers.loop import Callback, run
from .._solvers.system import System
from .._solvers.tv import TotalVariation
from .._support.types import Array, Bounds
from .holdout import Holdout, HoldoutSearch

#: The ratio between one candidate and the next.
STRIDE, SHORT_STRIDE = 2.5, 1.6
#: The search goes at most this many strides from its first guess.
FURTHEST = 9
#: Candidates need only be told apart, so they stop sooner than the final image.
TOLERANCE, SWEEPS = 4e-3, 16


class WeightSearch(HoldoutSearch):
    """Each candidate starts from the last one's image."""

    def __init__(
        self,
        holdout: Holdout,
        bounds: Bounds,
        callback: Callback,
        kind: type[TotalVariation] = TotalVariation,
        guess: float | None = None,
    ) -> None:
        """A `guess` that is given must be near, as it is left in shorter strides.

        The default scales with the data and with the unit of length, as the weight must.
        """
        operator = holdout.operator
        first = operator.subsets.noise_in_image(holdout.stack) if guess is None else guess
        super().__init__(holdout, first, STRIDE if guess is None else SHORT_STRIDE, (-FURTHEST, FURTHEST))
        system = System(operator, operator.from_stack(holdout.stack, True), holdout.threads, images_per_member=10)
        self._method, self._callback = kind(system, bounds, first, TOLERANCE), callback
        self._method.at_limit = "enough"

    def images(self, value: float) -> Array:
        self._method.reweigh(value)
        return run(self._method, SWEEPS, self._callback).x
