"""Stripes, which become rings: pixels that read too high or too low in every view."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._support.angles import coverage, sweep_order
from ..._support.decisions import Findings
from ..._support.parallel import for_each_row, in_parallel
from ..._support.types import Array
from ..statistics import binned, contrast, deviation, filled, percentile, thinned
from ..step import Correction, Sinogram, order_among
from .wide_stripes import is_centred, mirrored, wide_offsets

#: A stripe is the same in this many arcs of the scan, and a feature of the object is not.
_ARCS = 8
#: A stripe stands out by this many standard errors.
_CLEAR = 4
#: A hot pixel is off by this share of the contrast. Rings are there if the usual stripe is the second share of it,
#: and this share of the columns have a clear one.
_HOT, _FAINTEST, _MANY = 0.04, 0.0005, 0.02


class _Measured(NamedTuple):
    """For each column."""

    #: [arc, column]: the mean over the views of each arc.
    profiles: Array
    offsets: Array
    errors: Array
    #: Whether all the arcs agree on the offset.
    is_steady: Array
    #: Whether it may be the shadow of something centred on the axis.
    is_symmetric: Array


@dataclass(frozen=True)
class Stripes(Correction):
    """Subtracts each column's offset from its neighbours.

    What is centred on the axis casts the same shadow in every view too, but on both sides of the axis. So an offset
    that has a mirror image stays.
    """

    #: The views by angle.
    order: Array
    #: Offsets above this are taken out wherever they are clear.
    least: float
    #: Whether the scan is short of half a turn.
    has_wedge: bool
    #: The deviation of the offsets that all columns have; zero leaves those alone.
    usual: float = 0.0
    #: The detector of the axis, and how far off that may be.
    center: float | None = None
    leeway: int = 1
    #: The `balanced_views`, if there are wide stripes to take out.
    balanced: Array | None = None

    @classmethod
    def fit(cls, stack: Array, angles: Array) -> Stripes | None:
        """Takes out only the strongest offsets of line integrals like these [view, slice, column]."""
        least = _HOT * contrast(stack)
        if len(stack) < 2 * _ARCS or stack.shape[2] < 16 or not least > 0:
            return None
        return cls(sweep_order(angles), least, coverage(angles) < 0.9 * np.pi)

    def around(self, center: float, detectors: int, is_known: bool) -> Stripes:
        """With the axis."""
        return replace(self, center=center, leeway=1 if is_known else 2 + detectors // 25)

    def without(self, stack: Array) -> tuple[Array, Array]:
        """A copy of [view, slice, column] without them, and the offsets [slice, column] that were subtracted."""
        cleared = np.empty(stack.shape, stack.dtype)

        def clear(row: int) -> Array:
            cleared[:, row] = stack[:, row]
            return self.remove(cleared[:, row])

        return cleared, np.array(in_parallel(clear, range(stack.shape[1]), size=stack[:, :1].size))

    def tuned(self, stack: Array, balanced: Array | None) -> Stripes:
        """With the size of the rings if there are any. It should have the axis."""
        measured = for_each_row(self.measure, stack)
        _, offsets, errors, _, spared = map(np.concatenate, zip(*measured, strict=True))
        faintest = self.least * _FAINTEST / _HOT
        clear = (np.abs(offsets) > _CLEAR * errors + faintest) & ~spared
        has_rings = clear.mean() >= _MANY and clear.sum() >= 4
        usual = max(deviation(offsets[errors <= np.median(errors)]), faintest) if has_rings else 0.0
        if self.center is None or self.leeway > 1 or balanced is None:
            return replace(self, usual=usual)
        means = (_mean_view(stack[:, row], balanced) for row in range(stack.shape[1]))
        wide = [wide_offsets(one.profiles, mean, self.center) for one, mean in zip(measured, means, strict=True)]
        has_wide = 2 * sum(
            is_clear and np.abs(band_offsets).max() > faintest for band_offsets, is_clear in wide
        ) >= len(measured)
        return replace(self, usual=usual, balanced=balanced if has_wide else None)

    def report(self, sample: list[Sinogram], findings: Findings) -> None:
        """What it takes from a sample, which it changes."""
        taken = np.abs(in_parallel(lambda one: self.remove(one.values, one.beam), sample, size=sample[0].values.size))
        if hot := int(np.sum(taken > self.least)):
            count = f"{hot} in the {len(sample)} sampled rows"
            findings.decide("rings", hot, f"Hot pixels: {count}, off by up to {taken.max():.2g}, are evened out.")
        if self.usual or self.balanced is not None:
            size = float(np.sqrt(np.mean(np.minimum(taken, self.least) ** 2)))
            note = f"Rings: the pixels' offsets, {size:.2g} RMS, are subtracted (--no-rings keeps them)."
            findings.decide("rings", size, note)

    def of_views(self, views: Array) -> Stripes:
        """Wide stripes need all the views."""
        return replace(self, order=order_among(self.order, views), balanced=None)

    def apply(self, sinogram: Sinogram) -> None:
        self.remove(sinogram.values, sinogram.beam)

    def offsets(self, values: Array, beam: Array | float = 1.0) -> tuple[Array, Array]:
        """What to subtract from each detector of a sinogram of finite values, and which of them are hot pixels."""
        found = self.measure(values)
        offsets, errors, sizes = found.offsets, found.errors, np.abs(found.offsets)
        hot = (sizes > self.least) & (found.is_steady & ~found.is_symmetric | _is_hot_in(beam, offsets, self.least))
        taken = np.where(hot, offsets, 0)
        if self.usual:
            # Where the object blurs the measurement, the likeliest offset is a smaller one.
            trust = np.where(found.is_symmetric, 0, self.usual**2 / (self.usual**2 + errors**2))
            clear = hot | (sizes > _CLEAR * errors) & ~found.is_symmetric
            taken = np.where(clear, offsets, np.clip(trust * offsets, -3 * self.usual, 3 * self.usual))
            taken += trust * _leftover(found.profiles.mean(axis=0) - taken, self.usual)
        if self.balanced is not None and self.center is not None:
            taken = (
                taken + wide_offsets(found.profiles - taken, _mean_view(values, self.balanced) - taken, self.center)[0]
            )
        return taken, hot

    def remove(self, values: Array, beam: Array | float = 1.0) -> Array:
        """Returns the `offsets`."""
        taken, hot = self.offsets(values, beam)
        if taken.any():
            values -= taken.astype(values.dtype)
        # A hot pixel's error need not be a factor, and then its neighbours are the better guide.
        isolated = np.flatnonzero(hot[1:-1] & ~hot[:-2] & ~hot[2:]) + 1
        guesses = (values[:, isolated - 1] + values[:, isolated + 1]) / 2
        erratic = np.mean((values[:, isolated] - guesses) ** 2, axis=0) > (0.1 * taken[isolated]) ** 2
        values[:, isolated[erratic]] = guesses[:, erratic]
        return taken

    def measure(self, values: Array) -> _Measured:
        from scipy.ndimage import maximum_filter1d, uniform_filter1d

        profiles = binned(values if np.all(np.diff(self.order) == 1) else values[self.order], _ARCS, axis=0)
        profiles = profiles.astype(np.float64)
        residuals = _fine_part(profiles)
        offsets = percentile(residuals, 50)
        sizes, signs = np.abs(offsets), np.sign(offsets)
        errors = 1.4826 * 1.25 * percentile(np.abs(residuals - offsets), 50) / np.sqrt(_ARCS)
        is_steady = (sizes > _CLEAR * errors) | ((signs * residuals).min(axis=0) > np.maximum(0.2 * sizes, self.least))

        # A defect has sharp sides, in view after view. A bend in the object's shadow has not.
        some = np.pad(thinned(values, 64), ((0, 0), (1, 1)), "reflect")
        bends = -signs.astype(some.dtype) * np.diff(some, 2) / 2
        is_sharp = percentile(bends, 20) > 0.15 * sizes
        is_steady &= is_sharp | (np.roll(is_sharp, 1) & np.roll(is_sharp, -1) & (np.roll(offsets, 1) * offsets > 0))
        if self.has_wedge:  # A small feature near the axis then hardly moves, but it is wider than one column.
            is_narrow = percentile(bends, 5) > 0.6 * sizes
            is_steady, errors = is_steady & is_narrow, np.where(is_narrow | (sizes < self.least), errors, sizes)
        # No object has a hole that is one column wide in nearly every view, but a hot pixel looks so.
        pits = np.minimum(some[:, :-2], some[:, 2:]) - some[:, 1:-1]
        is_hole = percentile(pits, 30) > self.least
        is_hole[[0, -1]] = False

        # A mirror image may be sampled between two columns, and chance gives faint ones.
        chance = deviation(offsets)
        if self.center is not None and np.isfinite(odd := offsets - mirrored(offsets, self.center)).sum() >= 16:
            # Real stripes are as large in the antisymmetric part, and a centred object's layers are not in it.
            chance = min(chance, deviation(odd) / np.sqrt(2))
        needed = np.maximum(0.25 * sizes, 2.5 * chance)
        # Where there is no other side to look at, an object shows by its shoulder.
        likeness = np.maximum(signs * np.roll(offsets, 1), signs * np.roll(offsets, -1))
        if self.center is not None:
            opposite = np.rint(2 * self.center - np.arange(len(offsets))).astype(int)
            highest, lowest = (
                maximum_filter1d(sign * offsets, 2 * self.leeway + 1).take(opposite, mode="clip") for sign in (1, -1)
            )
            likeness = np.where(
                (opposite >= 0) & (opposite < len(offsets)), np.where(signs > 0, highest, lowest), likeness
            )
        is_hole &= likeness < 0.5 * sizes
        is_symmetric = (likeness > needed) & ~is_hole
        profile = profiles.mean(axis=0)
        if self.center is not None and self.leeway == 1:
            is_layered = is_centred(profile, self.center)
            is_symmetric, is_hole = is_symmetric | is_layered, is_hole & ~is_layered
        # Next to a sharp centred feature, how the columns happen to sample it looks like an offset too.
        beside = np.maximum(0.1 * maximum_filter1d(sizes * is_symmetric, 7), _bends(profile) / _CLEAR)
        errors = np.max([errors, uniform_filter1d(errors, 9), beside], axis=0)
        return _Measured(profiles, offsets, errors, is_steady & (sizes > _CLEAR * beside) | is_hole, is_symmetric)


def _mean_view(values: Array, weights: Array) -> Array:
    some = np.flatnonzero(weights)
    return np.asarray(np.einsum("v,vd->d", weights[some], values if len(some) == len(values) else values[some]))


def _bends(profile: Array) -> Array:
    """By how much more than usual the slopes to the left and to the right differ. Medians misjudge such a corner."""
    from scipy.ndimage import median_filter

    slopes = median_filter(np.pad(np.diff(profile), 2, "edge"), 3, mode="nearest")
    bends = slopes[3:] - slopes[:-3]
    return np.asarray(np.maximum(np.abs(bends) - 3 * deviation(bends), 0))


def _leftover(profile: Array, usual: float) -> Array:
    """The ripple that the medians' own noise leaves, wherever the profile is otherwise smooth."""
    from scipy.ndimage import maximum_filter1d, uniform_filter1d

    once = uniform_filter1d(profile, 7, mode="nearest")
    ripple = profile - 2 * once + uniform_filter1d(once, 7, mode="nearest")
    return np.where(maximum_filter1d(np.abs(ripple), 7) < usual, ripple, 0)


def _fine_part(profiles: Array) -> Array:
    """What is narrow in profiles [arc, column]. Medians keep slopes and edges out of it."""
    from scipy.ndimage import median_filter

    window = int(np.clip(profiles.shape[1] // 12, 7, 25)) | 1

    def trend(lines: Array) -> Array:
        return np.array([median_filter(line, window, mode="mirror") for line in lines])

    slopes = np.diff(profiles)
    level = np.cumsum(np.pad(slopes - trend(slopes), ((0, 0), (1, 0))), axis=1)
    fine: Array = level - trend(level)
    return fine


def _is_hot_in(beam: Array | float, offsets: Array, least: float) -> Array:
    """Whether the open beam has a spike that is like the offset or is hot itself. The offset is then no object's."""
    if np.ndim(beam) == 0 or np.shape(beam)[-1] < len(offsets):
        return np.zeros(len(offsets), bool)
    first = np.atleast_2d(beam)[:1]
    spikes = _fine_part(filled(np.log(np.where(first > 0, first, np.nan))))[0]
    is_like = np.abs(spikes - offsets) < 0.4 * np.abs(offsets)
    return np.asarray((np.abs(spikes) > 6 * deviation(spikes)) & (is_like | (np.abs(spikes) > least)))
