"""What a step of the preparation is, and what it works on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._io.readers.frames import Frames
from .._support.types import Array


@dataclass
class Sinogram:
    """One detector row on its way from readings to line integrals."""

    #: Its place in the frames.
    row: int
    #: [view, column], as the file has it.
    raw: Array
    #: [view, column]. What is not finite has yet to be repaired.
    values: Array
    #: [frame, column]: this row of each of the steps' `references`.
    references: dict[Frames, Array]
    #: What was subtracted from the readings, and the open beam above that.
    dark: Array | float = 0.0
    beam: Array | float = 1.0
    repaired: int = 0
    #: [view, column]: the readings that were never made, if there are any. `Repair` bridges them.
    missing: Array | None = None

    @classmethod
    def of(cls, row: int, raw: Array, references: dict[Frames, Array], dtype: type) -> Sinogram:
        with np.errstate(over="ignore"):
            return cls(row, raw, np.array(raw, dtype, order="C"), references)

    def miss(self, missing: Array) -> None:
        if missing.any():
            self.missing = np.broadcast_to(missing, self.values.shape) | (self.missing is not None and self.missing)

    def undergo(self, *steps: Correction) -> None:
        with np.errstate(all="ignore"):
            for step in steps:
                step.apply(self)


def order_among(order: Array, views: Array) -> Array:
    """An order of all the views, as one of those with these rising numbers."""
    return np.asarray(np.searchsorted(views, order[np.isin(order, views)]))


class Correction(ABC):
    """Every decision is made when a step is built, so a row comes out the same whenever and wherever it is read."""

    @property
    def references(self) -> tuple[Frames, ...]:
        """The frames that it needs, other than the projections."""
        return ()

    def of_views(self, views: Array) -> Self:
        """For sinograms that have only the views of these rising numbers."""
        return self

    @abstractmethod
    def apply(self, sinogram: Sinogram) -> None:
        """Changes the sinogram in place."""
