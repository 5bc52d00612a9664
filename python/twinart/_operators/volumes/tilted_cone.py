"""The cone beam of laminography, which is solved by its vectors."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from ..._support import checks as check
from ..._support.types import Array
from ..projector import Projector
from ..trajectory import circle
from .cone import Cone
from .helix import Helix
from .vectors import Vectors


def checked_tilt(tilt: float) -> float:
    if not abs(check.number("tilt", tilt)) < math.pi / 2:
        raise ValueError(f"tilt must be less than 90°, not {math.degrees(tilt):g}°; it is in radians in Python")
    return float(tilt)


class TiltedCone(Vectors):
    """It keeps the arguments of a `ConeBeam`, and their defaults."""

    name = "ConeBeam"

    def __init__(self, *, tilt: float, rise: float = 0.0, **arguments: Any) -> None:
        self._tilt = checked_tilt(tilt)
        self._level = Helix(rise=rise, **arguments) if check.number("rise", rise) else Cone(**arguments)
        if self._level.arc:
            raise ValueError("a curved detector cannot be tilted")
        path = circle(self.arguments())
        super().__init__(path.vectors, path.detectors, path.rows, path.shape, path.pixel_size)
        self.angles = self._level.angles

    def arguments(self) -> dict[str, Any]:
        return self._level.arguments() | {"tilt": self._tilt}

    def settings(self) -> dict[str, Any]:
        return Projector.settings(self)

    def angles_look_like_degrees(self) -> bool:
        return self._level.angles_look_like_degrees()

    def select(self, views: Array) -> Self:
        if np.array_equal(self.angles[views], self.angles):
            return self
        return self.replace(**self._level.select(views).arguments())
