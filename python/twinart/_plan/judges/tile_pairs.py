"""Scoring a prior on a few tiles of a dense scan's image, at a cost that does not grow with the scan.

Let y be the filtered back-projection, and d that with every other view negated. The object cancels in d, which leaves
noise like y's and independent of it. So y + αd and y − d/α have independent noise. An image made from the first and
compared with the second shows its own squared error, bias included, plus a constant (Pang, Zheng, Quan and Ji, 2021).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._solvers.fast_tv import STEPS, ImageProblem
from ..._solvers.in_a_box import by_filter
from ..._solvers.learned import Evidence, levelling
from ..._solvers.restoration import band_weights, confirmed_shares
from ..._support.sampling import spread
from ..._support.types import Array

#: Pixels along a tile's side, and the number of tiles.
_SIDE, _COUNT = 160, 6
#: α. With a smaller one the image is nearer that of all the views, and the score is noisier.
ADDED_NOISE = 0.5
#: Each tile's misfit is summed in this many blocks along each side, which are about independent.
_BLOCKS = 4


def places(image: Array, radius: float) -> list[tuple[slice, slice]]:
    """Tiles of a picture, within this many pixels of its middle. They are spread over the ranks of detail that the
    object has, and one is where the picture is lowest, which puts a bound to the test."""
    from scipy.ndimage import uniform_filter

    side = min(_SIDE, max(len(image) // 3, min(len(image), 48)))
    starts = np.linspace(0, len(image) - side, min(16, 2 * len(image) // side - 1)).astype(int)
    middles = starts + (side - len(image)) / 2
    distances = np.hypot(middles[:, None], middles) + side / 2
    inside = np.argwhere(distances <= max(1.05 * radius, np.sort(distances, axis=None)[:_COUNT].max()))
    boxes = [np.s_[top : top + side, left : left + side] for top, left in starts[inside]]
    smooth = (uniform_filter(image[box].astype(np.float64), 3) for box in boxes)
    measures = [(np.sqrt(np.mean(tile**2)), tile.std(), np.sum(np.minimum(tile, 0) ** 2)) for tile in smooth]
    sizes, detail, negative = np.array(measures).T
    ranked = [k for k in np.argsort(detail) if sizes[k] >= 0.25 * sizes.max()]
    lowest = int(np.argmax(negative))
    return [boxes[k] for k in dict.fromkeys([*(ranked[k] for k in spread(len(ranked), _COUNT - 1)), lowest])]


def cut(boxes: list[tuple[slice, slice]], images: Array) -> Array:
    """[slice, row, column], with the tiles side by side."""
    return np.concatenate([images[:, rows, columns] for rows, columns in boxes], axis=2)


@dataclass(frozen=True)
class TilePairs:
    """y and d, as `cut` gives them."""

    images: Array
    noise: Array
    threads: int
    #: If these are of data that weights have smoothed: those of the data itself, which the images are compared with.
    unweighted: TilePairs | None = None

    @property
    def _frequencies(self) -> Array:
        side = self.images.shape[1]
        return np.asarray(np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)))

    def spectra(self, images: Array) -> Array:
        """[slice, tile, row, column]. The edges are faded, as the neighbours that a tile has here are not its own."""
        import scipy.fft

        side = images.shape[1]
        fade = (
            np.sin(np.pi / 2 * np.minimum(np.minimum(np.arange(side) + 1, side - np.arange(side)) * 8 / side, 1)) ** 2
        )
        tiles = images.reshape(len(images), side, -1, side).swapaxes(1, 2)
        return np.asarray(scipy.fft.rfft2(tiles * np.outer(fade, fade).astype(np.float32), workers=self.threads))

    @cached_property
    def _known(self) -> tuple[Array, Array]:
        return self.spectra(self.images), self.spectra(self.noise)

    @property
    def noise_level(self) -> float:
        """The root mean square of d."""
        return float(np.sqrt(np.mean(np.square(self.noise, dtype=np.float64))))

    def _refined(self, problem: ImageProblem, pilot: Array, plain: Array) -> Array:
        """By the learned prior. Within tiles, projection and back-projection are a filter."""
        noise = np.float32(math.hypot(1, ADDED_NOISE)) * self.noise
        missed, noise = by_filter(problem.fast, plain, noise, pilot, partial(levelling, problem.fast))
        evidence = Evidence(pilot, missed, noise, problem.fast.density, problem.across_slices)
        return evidence.refined(problem.bounds, self.threads)

    def residuals(self, problem: ImageProblem, *, is_learned: bool = False, steps: int = STEPS) -> Residuals:
        (images, noise), plain = self._known, self.images + ADDED_NOISE * self.noise
        found = problem.solve(None, plain, steps, self.threads)
        found = self._refined(problem, found, plain) if is_learned else found
        blur = problem.blur(self._frequencies).astype(np.float32)
        seen, (target, its_noise) = blur * self.spectra(found), (self.unweighted or self)._known
        return Residuals(
            images - seen + ADDED_NOISE * noise, target - seen - its_noise / ADDED_NOISE, self._frequencies, blur
        )


@dataclass(frozen=True)
class Residuals:
    """Spectra of what an image leaves of the back-projection that it was made from, and of the independent one."""

    fitted: Array
    independent: Array
    frequencies: Array
    blur: Array

    def of_slice(self, place: int) -> Residuals:
        return replace(self, fitted=self.fitted[place : place + 1], independent=self.independent[place : place + 1])

    def misfits(self, restored: tuple[float, ...] = ()) -> Array:
        """For blocks of the tiles: the squared error, plus a constant. The back-projection's blur is partly undone.

        `restored` has each band's share of what is given back first.
        """
        import scipy.fft

        side = len(self.frequencies)
        sharpening = (self.blur > 0) / np.sqrt(np.maximum(self.blur, 0.1))
        left = self.independent
        if restored:
            left = (
                left
                - np.tensordot(np.array(restored, np.float32), band_weights(self.frequencies)[: len(restored)], 1)
                * self.blur
                * self.fitted
            )
        squares = np.square(scipy.fft.irfft2(left * sharpening, (side, side))).sum(axis=0)
        edges = np.unique(np.arange(_BLOCKS) * side // _BLOCKS)
        return np.asarray(np.add.reduceat(np.add.reduceat(squares, edges, 1), edges, 2).ravel())

    def restored(self) -> tuple[float, ...]:
        """For each band, the share of what the prior removed that the independent back-projection confirms."""
        given = self.fitted * self.blur
        products = ((given * one.conj()).real.sum(axis=(0, 1), dtype=np.float64) for one in (self.independent, given))
        return confirmed_shares(*(np.sum(band_weights(self.frequencies) * one, axis=(1, 2)) for one in products))
