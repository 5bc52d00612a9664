"""The simultaneous methods."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import stopping
from .._operators import Operator
from .._support import checks as check
from .._support.types import Array, EachBounds
from . import gains
from .box import Box
from .loop import Callback, run
from .recipe import WORKING_IMAGES, Recipe
from .result import Result
from .ruled import Ruled, probe_of, rule_of, trace_of
from .stating import stated
from .system import System

_ITERATIONS = 100
#: The default step, times the spectral radius. It diverges from 2 on, and nearer to that the first iterates swing.
_SAFE = 1.5


def sirt(
    A: Any,
    b: ArrayLike,
    iterations: int = _ITERATIONS,
    kind: str = "sart",
    stop: stopping.Rule | str | None = None,
    *,
    relaxation: float | None = None,
    bounds: EachBounds = None,
    x0: ArrayLike | None = None,
    threads: int | None = None,
    seed: int | None = 0,
    callback: Callback = None,
) -> Result:
    """The simultaneous iteration x ← x + ω D Aᵀ M (b − A x), for diagonal D and M. Empty rows and columns get 0.

    Parameters
    ----------
    A : a geometry, a matrix, or a linear operator. "cav" and "drop" store a geometry's matrix, to count its entries.
        A linear operator serves "landweber", and "sart" if it has no negative entry.
    iterations : their number. With `stop` it is their limit, and reaching it warns.
    kind : with m rows aᵢ, and sⱼ entries in column j:
        "landweber": M = I, D = I.
        "cimmino": M = 1 / (m ‖aᵢ‖²), D = I.
        "cav": M = 1 / Σⱼ sⱼ aᵢⱼ², D = I.
        "drop": M = 1 / ‖aᵢ‖², D = 1 / sⱼ.
        "sart": M = 1 / Σⱼ |aᵢⱼ|, D = 1 / Σᵢ |aᵢⱼ|.
    relaxation : ω, below 2 / ρ for the spectral radius ρ of D Aᵀ M A. By default 1 for "sart", and otherwise 1.5 / ρ.
    bounds : as in `kaczmarz`. The image is clipped after each iteration.

    The other parameters are those of `kaczmarz`.

    References
    ----------
    Hansen and Jørgensen, "AIR Tools II: algebraic iterative reconstruction methods, improved implementation".
    """
    limit, rule, kind = check.whole("iterations", iterations), rule_of(stop), check.choice("kind", kind, gains.KINDS)
    step = None if relaxation is None else check.positive("relaxation", relaxation)
    system, box = stated(A, b, threads, "products" if kind == "landweber" else "rows", images=5, bounds=bounds)
    starts = None if x0 is None else system.images("x0", x0)
    method = Sirt(system, rule, partial(_gains, kind, step, system), box, starts, check.seed(seed))
    return run(method, limit, callback)


def _gains(kind: str, step: float | None, whole: System, system: System) -> tuple[Array, Array]:
    """With ω in the second. A part of the `whole` system takes the same share of the longest step."""
    rows, columns = gains.of_kind(system, kind)
    if kind == "sart" and system.operator.has_rows and (step is None or step < 2):
        return rows, columns * (step or 1.0)
    radius = gains.spectral_radius(system, rows, columns) or 1.0
    if step is None:
        return rows, columns * ((1.0 if kind == "sart" else _SAFE) / radius)
    whole_radius = radius if system is whole else gains.spectral_radius(whole, *gains.of_kind(whole, kind)) or 1.0
    if step * whole_radius >= 2:
        raise ValueError(f"relaxation must be below {2 / whole_radius:.6g} for this system and kind, not {step}")
    return rows, columns * (step * whole_radius / radius)


class Sirt(Ruled):
    name = "sirt"

    def __init__(
        self,
        system: System,
        rule: stopping.Rule | None,
        gains_of: Callable[[System], tuple[Array, Array]],
        box: Box,
        starts: Array | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(system, rule, box)
        self._gains_of, self._starts, self._seed, self._probed = gains_of, starts, seed, 0
        self._row_gains, self._column_gains = (gain.astype(system.dtype) for gain in gains_of(system))
        self._images = np.zeros((len(system), system.shape[1]), system.dtype)
        self._images[:] = 0 if starts is None else starts

    def _step(self, images: Array, b: Array | float) -> Array:
        residuals = (b - self.system.apply_all(images)) * self._row_gains
        return np.asarray(self._column_gains * self.system.apply_all(residuals, transposed=True))

    def advance(self, active: list[int]) -> None:
        picks = slice(None) if len(active) == len(self.system) else active
        images = self._images[picks]
        images += self._step(images, self.system.b[picks])
        self._images[picks] = np.clip(images, self.box.low, self.box.high, out=images)

    def iterates(self, member: int) -> list[Array]:
        return [self._images[member].copy()]

    def restarted(self, system: System, rows: Array) -> Sirt:
        return Sirt(system, None, self._gains_of, self.box, self._starts)

    @cached_property
    def _probe(self) -> Array:
        """Its start, and its iterate."""
        return np.stack([probe_of(self.system, self._seed)] * 2)

    def trace(self, member: int) -> float:
        while self._probed < self.records[member].iterations:
            self._probe[1:] += self._step(self._probe[1:], 0.0)
            self._probed += 1
        return trace_of(self._probe[0], self._probe[1])


def _solve(
    A: Operator, b: Array, limit: int, *, threads: int, callback: Callback, bounds: EachBounds, tolerance: float | None
) -> Result:
    system, box = stated(A, b, threads, "products", images=WORKING_IMAGES, bounds=bounds)
    gains_of = gains.by_sums if A.is_nonnegative else partial(_gains, "sart", None, system)
    return run(
        Sirt(system, None if tolerance is None else stopping.Residual(tolerance), gains_of, box), limit, callback
    )


RECIPE = Recipe(name=Sirt.name, solve=_solve, limit=_ITERATIONS, options=("bounds", "tolerance"), needs_rows=False)
