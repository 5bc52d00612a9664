"""Beam hardening, which makes thick parts seem less dense than they are."""

from __future__ import annotations

from dataclasses import dataclass

from .step import Sinogram, Step


@dataclass(frozen=True)
class Hardening(Step):
    """b + coefficient · b²."""

    coefficient: float

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.values += self.coefficient * sinogram.values**2
