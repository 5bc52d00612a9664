"""The least-squares image of a small copy, and what it leaves of the data.

Both the data and the image's projection are smoothed over a few pixels. The image can then be anything that the
smoothed data shows, so no prior and no bound has a say. What is left is noise, or something that no object casts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .._prepare.statistics import binned
from .._support.activity import tick
from .._support.types import Array
from .projecting import STRIDE, Projection, projection_of
from .small_copy import SmallCopy

#: Of conjugate gradients: for slices, and for a cone.
_ITERATIONS = (14, 12)
#: Tikhonov's λ for each view, which keeps what the rays hardly see from fitting what no object casts.
_RIDGE = 5e-4
#: No detector's blur hides more of its noise from the grain, in power.
_MOST_BLURRED = 25
#: The degree of a polynomial in the angle that counts as slow.
_SLOW = 8
#: Of a fit that is held at or above 0.
_BOUNDED_ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class Fit:
    copy: SmallCopy
    #: [slice, row, column].
    image: Array
    #: [view, row, column]: the smoothed data.
    data: Array
    #: What the image misses of that, less what rings and single views explain, in the unit that the readings had.
    residual: Array

    @cached_property
    def misfit(self) -> float:
        return float(np.mean(self.residual**2))

    @cached_property
    def signal(self) -> float:
        """The power of the data's changes along the detector."""
        return float(np.var(self.data, axis=2).mean())

    @cached_property
    def strictness(self) -> float:
        """What it would miss of white noise. Few views, a wedge and nuisances leave an image free to fit much."""
        projection = projection_of(self.copy)
        return _solved(self.copy, projection, _white(self.copy, projection), self.data).misfit or math.inf

    @cached_property
    def freedom(self) -> float:
        """How many independent numbers the residual holds. One more fitted number removes about one of them."""
        return self.residual.size * self.strictness / float(np.mean(_white(self.copy, projection_of(self.copy)) ** 2))

    @cached_property
    def _with_known_noise(self) -> tuple[float, Fit]:
        """The variance of some white noise, and the fit of the image's projection with that added."""
        projection = projection_of(self.copy)
        white = _white(self.copy, projection)
        seen = white * _is_measured(self.copy, projection)
        variance = min(_roughness(self.residual, broad) / (_roughness(seen, broad) or 1) for broad in (False, True))
        return variance, _solved(self.copy, projection, projection.forward(self.image) + white * math.sqrt(variance))

    @cached_property
    def noise(self) -> float:
        """The misfit that noise alone would leave, if it is as strong as the residual's changes from view to view are.

        That holds however a detector blurs its noise. A large misfit adds to it.
        """
        again = self._with_known_noise[1]
        pairs = ((_roughness(one.residual, broad) for one in (self, again)) for broad in (False, True))
        return min(again.misfit * min(found / (known or 1) for found, known in pairs), _MOST_BLURRED * self._by_grain)

    @cached_property
    def least_noise(self) -> float:
        """The same, or what the grain between neighbouring columns shows if that is less. No misfit adds to that."""
        return min(self.noise, self._by_grain)

    @cached_property
    def _by_grain(self) -> float:
        variance, again = self._with_known_noise
        return again.misfit * self.copy.grain / (variance or 1) or math.inf


def _white(copy: SmallCopy, projection: Projection) -> Array:
    return projection.smoothed(np.random.default_rng(0).standard_normal(copy.data.shape))


def _roughness(residual: Array, broad: bool) -> float:
    """From view to view. Single views' faults spare the fine detail, and a wrong geometry spares the `broad` one."""
    fast = np.diff(residual, 4, axis=0)
    return float(np.mean((binned(fast, 5) if broad else np.diff(fast, axis=2)) ** 2))


def fitted(copy: SmallCopy) -> Fit:
    projection = projection_of(copy)
    return _solved(copy, projection, projection.smoothed(copy.data))


def _is_measured(copy: SmallCopy, projection: Projection) -> Array:
    return projection.smoothed(copy.is_measured) > 0.999


@lru_cache(8)
def _preconditioner(size: int) -> Array:
    """For the image's cosine transform. It undoes how projection and smoothing favour low frequencies, so that a few
    iterations fit them all, and leaves out the finest, whose aliases would fit anything."""
    frequencies = np.hypot(*np.indices((size, size))) / (2 * size)
    kept = np.clip((0.55 - frequencies) / 0.2, 0, 1)
    return np.asarray(kept * np.sqrt((frequencies + 0.25 / size) / (np.sinc(STRIDE * frequencies) ** 8 + 0.3)))


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("ijk,ijk", first, second))


def _solved(copy: SmallCopy, projection: Projection, data: Array, like: Array | None = None) -> Fit:
    """By conjugate gradients. What each view has of its own is shaped by the data, or by data that it is `like`."""
    import scipy.fft

    def image_of(spectrum: Array) -> Array:
        return np.asarray(scipy.fft.idctn(spectrum * gains, axes=(1, 2), norm="ortho"))

    tick("checking")
    is_measured, gains = _is_measured(copy, projection), _preconditioner(len(projection.disc))
    without, ridge = _Nuisances(copy, data if like is None else like, is_measured), _RIDGE * len(data) * copy.pixel**2
    residual, spectrum, direction, last, earlier = without(data), np.zeros(1), np.zeros(1), math.inf, list[Array]()
    for _ in range(_ITERATIONS[copy.center_row is not None]):
        gradient = scipy.fft.dctn(projection.backward(residual), axes=(1, 2), norm="ortho") * gains - ridge * spectrum
        for unit in earlier:  # Rounding would otherwise make the residual jump as a cause changes.
            gradient -= _dot(gradient, unit) * unit
        size = _dot(gradient, gradient)
        direction, last = gradient + size / last * direction, size or math.inf
        earlier.append(gradient / math.sqrt(last))
        change = without(projection.forward(image_of(direction)))
        length = size / (_dot(change, change) + ridge * _dot(direction, direction) or math.inf)
        spectrum, residual = spectrum + length * direction, residual - length * change
    slope = projection.smoothed(np.broadcast_to(copy.slope, copy.data.shape))
    return Fit(copy, image_of(spectrum) * projection.disc, data * is_measured, residual / slope)


class _Nuisances:
    """Takes from smoothed views all that needs no image: what was not measured, rings, what each view has of its
    own, and the shade of an object that goes on beyond the image. It is an orthogonal projection."""

    def __init__(self, copy: SmallCopy, data: Array, is_measured: Array) -> None:
        self._has_rings, self._is_measured = copy.has_rings, is_measured
        self._counts, self._shapes, self._outside = np.maximum(is_measured.sum(axis=0), 1), None, None
        if copy.per_view is not None:
            self._shapes = shapes = _shapes(copy, data) * is_measured
            flat = shapes.reshape(len(data), -1)
            products = np.diag(np.sum(flat**2, axis=1)) - copy.has_rings * (flat / self._counts.ravel()) @ flat.T
            # A part that all the views share would let a factor of 0 explain them.
            powers = np.sum(flat**2, axis=1)
            centred = np.eye(len(data)) - np.outer(powers, powers) / (powers @ powers or 1)
            self._inverse = np.linalg.pinv(centred @ products @ centred, 1e-9, hermitian=True)
        if copy.is_loose:
            across = np.broadcast_to(
                np.linspace(-1, 1, data.shape[2]) ** np.arange(2)[:, None, None], (2, *data.shape[1:])
            )
            shades = [self(slow[:, None, None] * one).ravel() for slow in _slow(copy.angles).T for one in across]
            vectors, sizes, _ = np.linalg.svd(np.transpose(shades), full_matrices=False)
            self._outside = vectors[:, sizes > 1e-6 * math.sqrt(data.size)]

    def _without_rings(self, views: Array) -> Array:
        views = views * self._is_measured
        return views - views.sum(axis=0) / self._counts * self._is_measured if self._has_rings else views

    def __call__(self, views: Array) -> Array:
        views = self._without_rings(views)
        if self._shapes is not None:
            amounts = self._inverse @ np.sum(views * self._shapes, axis=(1, 2))
            views = views - self._without_rings(amounts[:, None, None] * self._shapes)
        if self._outside is not None:
            views = views - (self._outside @ (views.ravel() @ self._outside)).reshape(views.shape)
        return views


def _slow(angles: Array) -> Array:
    """[view, term]: the ways in which the shade of what lies beyond the image may change."""
    places = 2 * (angles - angles.min()) / np.ptp(angles) - 1
    return np.asarray(np.polynomial.legendre.legvander(places, min(_SLOW, len(angles) // 4)))


def _shapes(copy: SmallCopy, data: Array) -> Array:
    """How smoothed views change with what each has of its own."""
    if copy.per_view == "shift":
        return np.asarray(np.gradient(data, axis=2))
    return data if copy.per_view == "gain" else np.ones_like(data)


def of_each_view(copy: SmallCopy, every_view: SmallCopy) -> Array:
    """[view]: what each of all a scan's views has of its own, by the image of a copy that has only some of them.

    The view less this many times its shape is the image's projection.
    """
    image, projection = fitted(copy).image, projection_of(every_view)
    data, is_measured = projection.smoothed(every_view.data), _is_measured(every_view, projection)
    weights = shapes = _shapes(copy, data) * is_measured
    if copy.per_view != "shift" and not copy.is_loose:
        # An object that stays in view keeps its total, which tells slow changes far better than its detail does.
        radii = np.hypot(projection.offsets[:, None], projection.offsets)
        image, weights = np.maximum(image, 0) * (radii < copy.reach + copy.pixel), is_measured
    totals = np.sum(shapes * weights, axis=(1, 2))
    amounts = np.sum((data - projection.forward(image)) * weights, axis=(1, 2)) / np.where(totals > 0, totals, np.inf)
    slow = _slow(every_view.angles)[:, : None if copy.is_loose else 1]
    return np.asarray(amounts - slow @ np.linalg.lstsq(slow, amounts, rcond=None)[0])


def bounded_misfit(copy: SmallCopy) -> float:
    """Of an image that is held at or above 0. Views that leave a wedge need that, as free images fit too much."""
    from scipy.optimize import Bounds, minimize

    projection = projection_of(copy)
    data = projection.smoothed(copy.data)
    without, shape = _Nuisances(copy, data, _is_measured(copy, projection)), projection.backward(data).shape
    scale = 1 / (copy.size * copy.pixel)

    def cost(image: Array) -> tuple[float, Array]:
        residual = without(projection.forward(scale * image.reshape(shape)) - data)
        return _dot(residual, residual), 2 * scale * projection.backward(residual).ravel()

    start, bounds = np.zeros(math.prod(shape)), Bounds(0, np.inf)
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": _BOUNDED_ITERATIONS})
    return float(best.fun) / data.size
