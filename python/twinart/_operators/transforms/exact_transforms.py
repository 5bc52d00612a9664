"""What stands in for the fast transforms where a geometry has only `fbp`. `FastTransforms` describes the methods."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from ..projector import Projector
from .filtering import WINDOWS


def by_exact_fbp(
    operator: Projector,
    detectors_per_pixel: float,
    stack: Array,
    threads: int,
    window: str,
    signs: Array | None,
    gain: Callable[[Array], Array] | None,
) -> Array:
    """`FastTransforms.reconstruct`."""

    def response(frequencies: Array) -> Array:
        return WINDOWS[window](frequencies) * (1 if gain is None else gain(frequencies * detectors_per_pixel))

    signed = stack if signs is None else stack * signs[:, None, None].astype(np.float32)
    members = np.ascontiguousarray(operator.members("the sinogram", operator.from_stack(signed, True)))
    images = operator.filtered_backprojection(members, response, threads) * np.float32(operator.pixel_size)
    return images.reshape(-1, *operator.picture_shape)


@dataclass(frozen=True)
class ExactTransforms:
    operator: Projector
    detectors_per_pixel: float
    #: The views in half a turn.
    views: float
    is_gridded = False
    tiles = None
    inverts = False

    @property
    def cutoff(self) -> float:
        return 0.5 * min(1.0, self.detectors_per_pixel)

    @property
    def radius(self) -> float:
        return self.operator.detectors / self.detectors_per_pixel / 2

    @property
    def normal_gain(self) -> float:
        return 2 * self.views * self.detectors_per_pixel**2 / math.pi

    @property
    def density(self) -> float:
        return self.views / (2 * self.cutoff * min(self.operator.image_shape[-1], 2 * self.radius))

    @property
    def density_in_arc(self) -> float:
        return self.density

    def resolution(self, frequencies: Array) -> Array:
        return np.asarray(np.sinc(frequencies / self.detectors_per_pixel) ** 2)

    def reconstruct(
        self,
        stack: Array,
        threads: int,
        window: str = "ramp",
        signs: Array | None = None,
        gain: Callable[[Array], Array] | None = None,
    ) -> Array:
        return by_exact_fbp(self.operator, self.detectors_per_pixel, stack, threads, window, signs, gain)

    def project(self, images: Array, threads: int) -> Array:
        return self.operator.project(images, threads) / np.float32(self.operator.pixel_size)
