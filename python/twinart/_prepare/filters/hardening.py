"""Beam hardening, which makes thick parts seem less dense than they are. Each line integral b becomes b + C · b²."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from ..._support.types import Array
from ..slices import Slices
from ..step import Sinogram, Step


@dataclass(frozen=True)
class Hardening(Step):
    """For a C that is given, on the detectors as they are."""

    coefficient: float

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.values += self.coefficient * sinogram.values**2


@dataclass(frozen=True)
class Linearised:
    """For a C that is found from a source's own rows, or that has to follow the phase filter."""

    source: Slices
    coefficient: float

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.shape

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Linearised:
        return replace(self, source=self.source.unpacked(start, stop, folder, room))

    def of_views(self, views: Array) -> Linearised:
        return replace(self, source=self.source.of_views(views))

    def holding(self, rows: Array) -> Linearised:
        return replace(self, source=self.source.holding(rows))

    def read(self, start: int, stop: int, threads: int = 1) -> tuple[Array, int]:
        stack, repaired = self.source.read(start, stop, threads)
        return stack * (1 + self.coefficient * stack), repaired
