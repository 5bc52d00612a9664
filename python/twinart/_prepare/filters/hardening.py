"""Beam hardening, which makes thick parts seem less dense than they are. Each line integral b becomes b + C · b²."""

from __future__ import annotations

from dataclasses import dataclass

from ..._support.types import Array
from ..slices import RowByRow
from ..step import Correction, Sinogram


@dataclass(frozen=True)
class Hardening(Correction):
    """For a C that is given, on the columns as they are."""

    coefficient: float

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.values += self.coefficient * sinogram.values**2


@dataclass(frozen=True)
class Linearised(RowByRow):
    """For a C that is found from a source's own rows, or that has to follow the phase filter."""

    coefficient: float
    #: What air reads, which is subtracted first.
    air: float = 0.0

    def read(self, start: int, stop: int, threads: int = 1) -> tuple[Array, int]:
        stack, repaired = self.source.read(start, stop, threads)
        stack = stack - self.air if self.air else stack
        return stack * (1 + self.coefficient * stack), repaired
