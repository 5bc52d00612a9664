"""The darks, the flats and the floor of starved rays, as one pass over a camera's counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._support.types import Array
from .defects.starvation import Starvation
from .open_beam.darks import Darks
from .open_beam.flats import Flats
from .step import Correction, Sinogram
from .values.logarithm import Logarithm


@dataclass(frozen=True)
class FirstSteps:
    """They give the bits that the steps do one after another."""

    darks: Darks | None
    flats: Flats
    floor: float
    #: Those that are left.
    later: tuple[Correction, ...]

    @classmethod
    def of(cls, steps: tuple[Correction, ...], frames: Array, dtype: type) -> FirstSteps | None:
        """None unless the steps begin so, and the frames are a plain block of 16-bit counts."""
        if frames.dtype != np.uint16 or not frames.flags.c_contiguous or dtype is not np.float32:
            return None
        darks = steps[0] if steps and isinstance(steps[0], Darks) else None
        match steps[darks is not None :]:
            case (Flats() as flats, Starvation(floor=floor), Logarithm(), *later):
                return cls(darks, flats, floor, tuple(later))
        return None

    def apply(self, sinogram: Sinogram, frames: Array, place: int) -> bool:
        """Fills in the values from a row of [view, row, column]. False if any reading needs a closer look."""
        dark = self.darks.level(sinogram.references, sinogram.raw) if self.darks else np.zeros(frames.shape[2])
        sinogram.dark = dark
        self.flats.apply(sinogram)
        levels, flat = [np.ravel(one).astype(np.float32) for one in (dark, sinogram.beam)], sinogram.values.reshape(-1)
        counts = frames.reshape(-1).view(np.uint16)
        if not levels[1].min() > 0 or not _core.beam_over_counts(counts, place, levels, self.floor, flat):
            return False
        np.log(flat, out=flat)
        return True
