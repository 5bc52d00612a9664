"""Telling metal from the rest in a filtered back-projection, which is a picture or a volume."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._support.types import Array

#: Metal is this many times as dense as the body around it. Bone and heavy minerals reach 2.5.
_DENSER = 3.5
#: Streaks between pieces of metal stay below this share of the densest.
_STREAKS = 0.2
#: Pixels around a piece of metal that its blur reaches.
_BLUR = 2


def threshold_of(images: Array) -> float | None:
    """From [slice, row, column]. None if nothing stands out."""
    from scipy.ndimage import gaussian_filter, maximum_filter

    smooth = gaussian_filter(images, (0, 0.7, 0.7))
    if not (peak := float(smooth.max())) > 0:
        return None
    threshold = peak / 2
    for _ in range(3):
        rest = gaussian_filter(np.where(maximum_filter(smooth, (1, 5, 5)) > threshold, 0, smooth), (0, 1, 1))
        rest = np.maximum(rest / peak, 0)
        # Each pixel counts by its mass, so air counts for nothing.
        body = peak * float(np.square(rest).sum(dtype=np.float64) / (rest.sum(dtype=np.float64) or 1))
        if (threshold := max(_DENSER * body, _STREAKS * peak)) >= peak:
            return None
    # Otherwise what is dense is the body itself.
    return threshold if np.sum(smooth > threshold) * body < peak * rest.sum(dtype=np.float64) else None


def pieces(image: Array, threshold: float) -> Iterator[tuple[tuple[slice, ...], Array]]:
    """A box around each connected piece of metal, and where in that its blur reaches."""
    from scipy.ndimage import binary_dilation, find_objects, label

    if not (is_dense := image > threshold).any():
        return
    labels = label(is_dense, np.ones((3,) * image.ndim))[0]
    for number, ends in enumerate(find_objects(labels), 1):
        box = tuple(slice(max(0, end.start - _BLUR - 1), end.stop + _BLUR + 1) for end in ends)
        is_this_piece = labels[box] == number
        yield box, binary_dilation(is_this_piece, iterations=_BLUR) & (is_this_piece | (labels[box] == 0))


def _solid(excess: Array, reach: int) -> Array:
    """A piece ends where it falls to half of what it has nearby."""
    from scipy.ndimage import maximum_filter, uniform_filter

    nearby = maximum_filter(uniform_filter(excess, reach // 2 | 1), 2 * reach + 1)
    return np.asarray(excess > np.maximum(nearby / 2, _STREAKS * nearby.max()))


def sharpened(image: Array, body: Array, threshold: float) -> Array:
    """What the metal adds to the body, on a grid twice as fine. Each piece has one value, and keeps its mass."""
    from scipy.ndimage import binary_erosion, maximum_filter, zoom

    result, axes = np.zeros([2 * count for count in image.shape], np.float32), image.ndim
    for box, is_near in pieces(image, threshold):
        excess = (image[box] - body[box]) * is_near
        fineness = 4 if axes == 2 else 2
        finer = zoom(excess, fineness, order=3, mode="nearest", grid_mode=True)
        # Hardening brightens a thick piece's rim, which must not move its edge inwards.
        is_core = binary_erosion(_solid(excess, 3))
        most = float(np.median(excess[is_core])) if is_core.any() else np.inf
        nearby = np.minimum(maximum_filter(finer, 4 * fineness + 1), most)
        shares = (finer > np.maximum(nearby / 2, _STREAKS * nearby.max())).astype(np.float32)
        if axes == 2:
            shares = shares.reshape(len(shares) // 2, 2, -1, 2).mean(axis=(1, 3))
        if shares.any():
            place = tuple(slice(2 * side.start, 2 * side.stop) for side in box)
            result[place] += shares * max(0, excess.sum() * 2**axes / shares.sum())
    return result


def mask_of(picture: Array, threshold: float, coarseness: int) -> Array:
    """Where a slice has metal. It is sought at the coarseness at which its trace was, so noise is not taken for it."""
    from scipy.ndimage import uniform_filter

    is_metal = np.zeros(picture.shape, bool)
    if (picture > threshold).any():
        for box, is_near in pieces(uniform_filter(picture, coarseness) if coarseness > 1 else picture, threshold):
            is_metal[box] |= _solid(picture[box] * is_near, 3 * coarseness)
    return is_metal
