"""From the problem that a user states to a plain real system:

    minimise Σ wᵢ |aᵢ·x − bᵢ|² + λ ‖x‖²  within the bounds.

Weights scale the rows, complex numbers become pairs of real ones, and λ adds columns or rows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._operators import Operator
from .._operators.matrices import restating
from .._support import checks as check
from .._support import kinds
from .._support.types import Array
from .._support.warn import warn
from .box import Box
from .spectrum import Spectrum
from .system import Members, System

Tikhonov = float | str | None
TIKHONOV = kinds.number_or_auto(kinds.not_negative, "LAMBDA")
#: What a solver works on: rows, for which λ adds columns; or columns or products alone, for which it adds rows.
Action = Literal["rows", "columns", "products"]


def weights_of(data_weights: ArrayLike, operator: Operator) -> Array:
    """One for each row."""
    weights = check.finite("data_weights", getattr(data_weights, "numbers", data_weights)).astype(np.float64)
    if weights.shape not in (operator.data_shape, operator.shape[:1]):
        raise ValueError(f"data_weights has shape {weights.shape}, expected {operator.data_shape}: one for each row")
    if weights.min() < 0 or not weights.any():
        raise ValueError("data_weights cannot be negative, nor all 0")
    return weights.ravel()


def is_real(bounds: Any) -> bool:
    """Whether a complex system's solution is."""
    return bounds is not None and any(end is not None for end in bounds)


@dataclass(frozen=True, eq=False)
class RealSystem:
    """A system without weights or complex numbers."""

    operator: Operator
    #: [row, member].
    data: Array
    #: For each of its rows, the user's row that it comes from.
    origins: Array
    #: Whether the user's unknowns have become pairs.
    has_complex_unknowns: bool

    @classmethod
    def of(cls, operator: Any, data: Array, weights: Array | None, *, has_real_unknowns: bool) -> RealSystem:
        """From an algebraic operator. Readings of weight 0 are dropped, whatever they hold."""
        origins, dtype = np.arange(len(data)), check.precision(data.dtype)
        used = data if weights is None else np.where(weights[:, None] > 0, data, 0)
        check.finite("b", used[:, 0] if used.shape[1] == 1 else used, or_complex=True)
        if weights is not None:
            scales = np.sqrt(weights[origins := np.flatnonzero(weights)])
            operator, data = restating.scaled(operator.select(origins), scales), data[origins] * scales[:, None]
        if is_complex := operator.is_complex or np.iscomplexobj(data):
            operator = restating.real_form(operator, has_real_unknowns=has_real_unknowns)
            data, origins = restating.interleaved(data), origins.repeat(2)
        data = check.cast("b", data, dtype)
        return cls(operator, data, origins, is_complex and not has_real_unknowns)


class Restated(System):
    """Solvers see the plain system, and users their own."""

    def __init__(self, outer: Members, real: RealSystem, tikhonov: float, action: Action, images: int) -> None:
        operator: Any = real.operator
        self._outer, self._real, self.tikhonov, data = outer, real, tikhonov or None, real.data
        if tikhonov and action == "rows":
            operator = restating.with_more_columns(operator, math.sqrt(tikhonov))
        elif tikhonov:
            operator = restating.with_more_rows(operator, math.sqrt(tikhonov))
            data = np.pad(data, ((0, operator.shape[1]), (0, 0)))
        super().__init__(operator, data if outer.batched else data[:, 0], outer.threads, images_per_member=images)

    @property
    def users(self) -> Members:
        return self._outer

    def rows_from(self, rows: list[int]) -> list[int]:
        origins, wanted = self._real.origins, np.array(rows, int)
        if wanted.max(initial=0) >= self._outer.shape[0]:
            raise ValueError(f"row {wanted.max()} does not exist, as there are {self._outer.shape[0]}")
        firsts, ends = (np.searchsorted(origins, wanted, side) for side in ("left", "right"))
        return [row for first, end in zip(firsts.tolist(), ends.tolist(), strict=True) for row in range(first, end)]

    def image(self, member: Array) -> Array:
        unknowns = member[: self._real.operator.shape[1]]
        return self._outer.image(restating.as_complex(unknowns) if self._real.has_complex_unknowns else unknowns)

    def arrange(self, members: Sequence[Array]) -> Array:
        unknowns = [member[: self._real.operator.shape[1]] for member in members]
        if not self._real.has_complex_unknowns:
            return self._outer.arrange(unknowns)
        real, imaginary = (self._outer.arrange([member[part::2] for member in unknowns]) for part in (0, 1))
        return np.asarray(real + 1j * imaginary)

    def images(self, name: str, value: ArrayLike) -> Array:
        if (unknowns := self._real.operator.shape[1]) < self.shape[1] and name != "truth":
            raise ValueError(f"{name} cannot go with tikhonov here, as sweeps reach its solution only from zero")
        is_complex = self._real.has_complex_unknowns
        images = self._outer.flat_images(name, check.finite(name, value, or_complex=is_complex))
        images = restating.interleaved(images.T).T if is_complex else images
        return check.cast(name, np.pad(images, ((0, 0), (0, self.shape[1] - unknowns))), self.dtype)

    def relative_residuals(self, members: Sequence[Array]) -> Array:
        """Weighted, and without the term in λ."""
        (rows, unknowns), images = self._real.operator.shape, np.array(members, self.dtype)
        images[:, unknowns:] = 0
        return self.relative((self.b - self.apply_all(images))[:, :rows])


def stated(
    A: Any,
    b: ArrayLike,
    threads: int | None,
    action: Action,
    *,
    images: int,
    bounds: Any = None,
    tikhonov: Tikhonov = None,
    data_weights: ArrayLike | None = None,
) -> tuple[System, Box]:
    """`images` is the solver's working memory for each member."""
    tikhonov = 0.0 if tikhonov is None else TIKHONOV.checked("tikhonov", tikhonov)
    outer = Members(A, data := check.numeric("b", check.unmasked(b), or_complex=True), threads)
    box, operator = Box.of(bounds, outer), outer.operator
    if np.ma.is_masked(b):
        data_weights = without_the_masked(outer.split(np.ma.getmaskarray(np.ma.asanyarray(b))), data_weights, operator)
    if not (tikhonov or data_weights is not None or operator.is_complex or np.iscomplexobj(data)):
        return System(operator, data, threads, images_per_member=images), box
    weights = None if data_weights is None else weights_of(data_weights, operator)
    operator = restating.algebraic(operator, needs_rows=action != "products", threads=outer.threads)
    real = RealSystem.of(operator, outer.split(data).T, weights, has_real_unknowns=is_real(bounds))
    if isinstance(tikhonov, str):
        spectrum = Spectrum.of(real.operator, real.data, outer.threads)
        tikhonov = spectrum.choice.tikhonov
        for doubt in spectrum.doubts:
            warn(doubt)
    if tikhonov and action == "rows" and not box.is_open:
        box = box.for_the_shortest(*real.operator.shape[::-1])
    return Restated(outer, real, tikhonov, action, images), box


def without_the_masked(masks: Array, data_weights: ArrayLike | None, operator: Operator) -> Array:
    """Weights that are 0 where [member, row] is masked."""
    if np.any(masks != masks[0]):
        raise ValueError("b must be masked in the same rows for each right-hand side; solve them one by one")
    return np.asarray(~masks[0] * (1.0 if data_weights is None else weights_of(data_weights, operator)))


def doubt_the_weights(system: System, data_weights: ArrayLike | None, damping: float) -> None:
    """For plain sweeps, where a row's scale cancels."""
    if data_weights is not None and not system.tikhonov and not damping:
        weights = weights_of(data_weights, system.users.operator)
        if np.ptp(weights[weights > 0]):
            warn(
                "a sweep divides each row by its norm, so data_weights only leaves out the rows of weight 0; the "
                "others count with tikhonov, with kaczmarz(extended=True), and in cgls or column_action"
            )
