"""The coefficient of beam hardening, from the data: the one that makes the object's main material most even.

The image of b + C · b² is linear in C, so two back-projections give every C (after Kachelrieß, Sourbelle and Kalender,
2006). Each region that edges enclose has a level of its own, so other materials are not taken for cupping.
"""

from __future__ import annotations

import numpy as np

from .._operators import Beam
from .._prepare.statistics import binned
from .._support.types import Array
from .fringes import field_of_view

#: The width that a larger slice is binned towards, and the blur in pixels that takes noise and streaks away.
_WIDTH, _BLUR = 256, 1.5
#: A pixel is flat if its slope is at most this many times the least slopes of the material, or this share of its level.
_FLAT, _GENTLE = 3.0, 0.01
#: The curve must change the densest ray by this share, and lie this many standard errors from none.
_SLIGHT, _EVIDENT = 0.02, 3.0
#: No spectrum changes the densest ray by more than this factor.
_MOST = 4.0
#: Along each side: the blocks of pixels whose errors are about independent.
_BLOCKS = 8
#: The arcs of the scan whose totals are compared.
_ARCS = 24


def coefficient_of(beam: Beam, stack: Array, threads: int) -> float:
    """From one row's line integrals [view, 1, detector]. It is 0 if the object is no more even for any."""
    from scipy.ndimage import gaussian_filter

    if not (densest := float(np.percentile(stack, 99.5))) > 0:
        return 0.0
    coarse, both = beam.reduced(np.concatenate([stack / densest, (stack / densest) ** 2], axis=1), _WIDTH)
    images = coarse.fast.reconstruct(np.ascontiguousarray(both, np.float32), threads)
    plain, squared = gaussian_filter(images.astype(np.float64), (0, _BLUR, _BLUR))
    inside, share, error = field_of_view(coarse), 0.0, np.inf
    for _ in range(4):
        regions = _flat_regions(plain + share * squared, inside)
        if np.count_nonzero(regions) < 0.01 * inside.sum():
            return 0.0
        share, error = _most_even(plain, squared, regions)
    if not share > _EVIDENT * error:
        return 0.0
    consistent, doubt = _most_consistent(coarse, both)
    share = share if share < consistent + _EVIDENT * doubt else consistent
    return share / densest if share > _SLIGHT else 0.0


def _most_consistent(beam: Beam, both: Array) -> tuple[float, float]:
    """The share at which parallel rays add up to the same total from every direction, and its error.

    That holds whatever the object is made of, so it limits what an uneven material can be taken for. The error is
    large for a round object, and for a beam that flickers.
    """
    turned = beam.angles[:, None] - beam.ray_angles()
    first, last = turned.min(axis=0).max(), turned.max(axis=0).min()
    if beam.is_offset or not last > first or len(both) < 2 * _ARCS or not np.all(np.diff(beam.angles) >= 0):
        return 0.0, np.inf
    directions, widths = np.linspace(first, last, 4 * len(both)), np.gradient(beam.ray_offsets())
    x, y = (
        binned(widths @ [np.interp(directions, *pair) for pair in zip(turned.T, of_rows.T, strict=True)], _ARCS)
        for of_rows in both.swapaxes(0, 1)
    )
    x, y = x - x.mean(), y - y.mean()
    if not (power := y @ y) > 0:
        return 0.0, np.inf
    share = -(x @ y) / power
    # Neighbouring arcs drift alike, so only a quarter of them count.
    return float(share), float(np.linalg.norm(x + share * y) / np.sqrt(power * _ARCS / 4))


def _flat_regions(image: Array, inside: Array) -> Array:
    """Numbers from 1 for the connected parts of the material that lie clear of every edge."""
    from scipy.ndimage import label, maximum_filter

    level = np.percentile(image[inside], 99)
    for _ in range(10):
        level = image[inside & (image >= level / 2)].mean() if level > 0 else np.inf
    if not (is_material := inside & (image > level / 2)).any():
        return np.zeros(image.shape, int)
    slopes = maximum_filter(np.hypot(*np.gradient(image)), 3)
    is_flat = slopes < max(_FLAT * np.percentile(slopes[is_material], 5), _GENTLE * level)
    return np.asarray(label(is_material & is_flat)[0])


def _most_even(plain: Array, squared: Array, regions: Array) -> tuple[float, float]:
    """The share of `squared` with the least variance within the regions, over the squared mean; and its error."""
    rows, columns = np.nonzero(regions)
    numbers, first, second = (kind[rows, columns] for kind in (regions, plain, squared))
    # Mixing in this part changes the material's mean by nothing.
    gain = second.mean() / first.mean()
    x, y = (
        change - (np.bincount(numbers, change) / np.maximum(np.bincount(numbers), 1))[numbers]
        for change in (first, second - gain * first)
    )
    if not (power := y @ y) > 0:
        return 0.0, np.inf
    mixed = min(-(x @ y) / power, _MOST / (1 + _MOST * gain))
    blocks = rows * _BLOCKS // len(plain) * _BLOCKS + columns * _BLOCKS // len(plain)
    error = np.linalg.norm(np.bincount(blocks, (x + mixed * y) * y)) / power
    return max(0.0, float(mixed / (1 - mixed * gain))), float(error / (1 - mixed * gain))
