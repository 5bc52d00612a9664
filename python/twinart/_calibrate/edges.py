"""How far an image overshoots beside its edges, which is the mark of phase fringes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.types import Array

#: In pixels: the blur that edges are sought under, and the nearest place beside one that is off its slope.
_BLUR, _NEAREST = 1.0, 1.5
#: An edge's slope stands out of the noise's by this factor, and has this share of the steepest ones'.
_CLEAR, _STRONG = 4.0, 0.5
#: The fewest edge pixels that say anything, and the most that are looked at.
_FEWEST, _MOST = 24, 4000
_FRINGED = 0.12


class Overshoot(NamedTuple):
    """Over the edges' height: negative where an edge trails off slowly, and NaN for a side that is too narrow."""

    dark: float
    bright: float


def fringes(image: Array, noise: Array, inside: Array) -> float:
    """The overshoot that both sides of the edges have, or 0 if that is too little to be fringes.

    A dense rim or a thin line overshoots on one side only. The arguments are those of `overshoot`. The image is also
    looked at blurred, as noise can hide the edges and very strong fringes ring.
    """
    from scipy.ndimage import gaussian_filter

    found = (
        overshoot(gaussian_filter(image, blur), gaussian_filter(noise, blur), inside, 1 + blur) for blur in (0, 1.2)
    )
    return next((min(one) for one in found if one and all(side >= _FRINGED for side in one)), 0.0)


def clear_of_strongest(image: Array, inside: Array, length: float) -> Array:
    """The part of a mask that the profiles of the strongest edges do not reach.

    It is empty unless most of the object lies there, with edges of its own. Else it would hold only their streaks.
    """
    from scipy.ndimage import gaussian_filter, maximum_filter

    sizes = np.hypot(*np.gradient(gaussian_filter(image, _BLUR))) * inside
    steepest = np.percentile(sizes[inside], 99.9)
    clear = inside & ~maximum_filter(sizes > _STRONG * steepest, 2 * int(4 + 2 * length) + 1)
    has_object = clear.any() and image[clear].sum() > image[inside].sum() / 2
    return np.asarray(clear & (has_object and np.percentile(sizes[clear], 99.9) > _STRONG**2 * steepest))


def overshoot(image: Array, noise: Array, inside: Array, length: float) -> Overshoot | None:
    """Of a filtered back-projection, within a mask, up to a few lengths from the edges. None if it has none.

    `noise` is the same with every other view negated. Each half of the views finds the edges at which the other is
    measured, so that noise makes no overshoot.
    """
    from scipy.ndimage import gaussian_filter, map_coordinates

    if inside.sum() < _FEWEST:
        return None
    distances = _NEAREST + np.arange(0, 4 + 2 * max(1.0, length), max(0.5, length / 4))
    slopes, chance = (np.array(np.gradient(gaussian_filter(one, _BLUR))) for one in (image, noise))
    least, profiles = _CLEAR * np.sqrt(np.mean(np.square(chance[:, inside]).sum(axis=0))), []
    for sign in (1, -1):
        shaken = slopes + sign * chance
        sizes = np.hypot(*shaken) * inside
        places = np.argwhere(sizes > max(least, _STRONG * np.percentile(sizes[inside], 99.9))).T
        places = places[:, :: 1 + places.shape[1] // _MOST]
        normals = (shaken[:, *places] / sizes[*places])[..., None]
        # Only the steepest pixel across an edge stands for it.
        beside = map_coordinates(sizes, places[..., None] + normals * [-1, 1], order=1)
        is_ridge = sizes[*places] >= beside.max(axis=1)
        lines = (places[..., None] + normals * np.r_[-distances, distances])[:, is_ridge]
        profiles.append(map_coordinates(image - sign * noise, lines, order=1, mode="nearest"))
    dark, bright = np.split(np.concatenate(profiles), 2, axis=1)
    if len(dark) < _FEWEST or not (height := np.median(bright[:, 0] - dark[:, 0])) > 0:
        return None
    # A side ends where it comes near another edge.
    level = (bright[:, :1] + dark[:, :1]) / 2
    return Overshoot(*(_fall(side / height, distances) for side in (level - dark, bright - level)))


def _fall(sides: Array, distances: Array) -> float:
    """The most that profiles [edge, distance] typically fall from one place to another that is well beyond it."""
    is_open = np.minimum.accumulate(sides, axis=1) > -0.1
    falls = []
    for near, far in enumerate(np.searchsorted(distances, 2 * distances + 1)):
        beyond = np.searchsorted(distances, distances[min(far, len(distances) - 1)] + 1.5)
        if beyond < len(distances) and is_open[:, beyond].sum() >= max(_FEWEST, len(sides) / 3):
            falls.append(np.median((sides[:, near] - sides[:, far])[is_open[:, beyond]]))
    return float(max(falls, default=np.nan))
