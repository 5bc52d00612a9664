"""Mending the metal's trace in one row of line integrals.

What the metal adds to a ray is a smooth function of the ray's paths through the metal and through the rest. That is
fitted, and subtracted. What is left is the object behind the metal, with more noise and with errors at the metal's
edges. It is kept as far as those allow, and the rest comes from an earlier image.
"""

from __future__ import annotations

import numpy as np

from .._support.types import Array

#: The most readings that a fit uses.
_FITTED = 20_000
#: A reading counts fully while its error has at most this many times the variance of those beside the trace.
_TOLERATED = 2.0


class Trace:
    """The readings [view, column] whose rays meet metal, or come within `reach` detector pixels of it."""

    def __init__(self, paths: Array, least: float, reach: int) -> None:
        """`paths` is the metal's projection, and `least` what is too little of it to count."""
        from scipy.ndimage import maximum_filter1d

        self.is_in = maximum_filter1d((paths > least).view(np.uint8), 2 * reach + 1).view(bool)
        views, columns = self._places = np.nonzero(self.is_in)
        width = paths.shape[1]
        before, here, after = (
            np.maximum(paths[views, np.clip(columns + step, 0, width - 1)], 0) for step in (-1, 0, 1)
        )
        self._paths = np.array([before, here, after], np.float64) / float(here.max(initial=least))
        starts = np.r_[True, (np.diff(columns) != 1) | (np.diff(views) != 0)][: len(views)]
        runs, self._width = np.cumsum(starts) - 1, len(views) // max(1, int(starts.sum()))
        first, last = columns[starts][runs] - 1, columns[np.roll(starts, -1)][runs] + 1
        self._ends = np.clip([np.where(first < 0, last, first), np.where(last < width, last, first)], 0, width - 1)
        self._shares, self._is_open = (columns - first) / (last - first), (first < 0) & (last >= width)

    def __bool__(self) -> bool:
        return bool(len(self._shares))

    def _across(self, values: Array) -> Array:
        """Within the trace: straight lines between the values on its two sides."""
        left, right = values[self._places[0], self._ends]
        return np.asarray(np.where(self._is_open, 0, left + (right - left) * self._shares))

    def interpolated(self, data: Array) -> Array:
        result = data.copy()
        result[self._places] = self._across(data)
        return result

    def mended(self, data: Array, earlier: Array, *, is_first: bool = False) -> Array:
        """`earlier` is the projection of an image without the metal. The `is_first` one was made by interpolation."""
        if not self:
            return data
        residual, (before, path, after) = data - earlier, self._paths
        expected = earlier[self._places] + self._across(residual)
        size = float(np.abs(data[self._places]).max()) or 1.0
        added, rest = (data[self._places] - expected) / size, expected / size
        slope, bend = (after - before) ** 2, before - 2 * path + after
        # The last three allow for the detector's blur, and for its averaging of counts across an edge.
        terms = [path**power for power in (0.5, 1, 2, 3, 4)] + [path * rest, path**2 * rest, path * rest**2]
        terms += [bend, slope, before**2 - 2 * path**2 + after**2]
        metal, trust = _fit(terms, added, np.ones(len(path))), np.ones(len(path))
        # What an image that was made without the trace lacks there is about what interpolation misses elsewhere.
        usual = self._variance_beside(data if is_first else residual, earlier, self._width // 2 if is_first else 2)
        for _ in range(2):
            causes = [path**0, path, metal**2, metal**4, slope, bend**2]
            variances = np.maximum(_fit(causes, (added - metal) ** 2, trust**2, is_positive=True), 1e-30)
            trust = np.minimum(1, _TOLERATED * usual / size**2 / variances)
            metal = _fit(terms, added, trust)
        result = data.copy()
        result[self._places] = expected + size * (added - metal) * trust
        return result

    def _variance_beside(self, values: Array, earlier: Array, gap: int) -> float:
        """Of the rays through the object that miss the metal, about the mean of those this far to each side."""
        step, gap = -(-len(values) // 128), max(1, min(gap, values.shape[1] // 8))
        values, earlier, is_in = values[::step].astype(np.float64), earlier[::step], self.is_in[::step]
        left, middle, right = np.s_[:, : -2 * gap], np.s_[:, gap:-gap], np.s_[:, 2 * gap :]
        counts = ~(is_in[left] | is_in[middle] | is_in[right]) & (earlier[middle] >= 0.2 * earlier.max())
        misses = (values[middle] - (values[left] + values[right]) / 2)[counts]
        return float(np.mean(misses**2) / 1.5) + 1e-30 if counts.any() else np.inf


def _fit(terms: list[Array], target: Array, weights: Array, is_positive: bool = False) -> Array:
    """The sum of the terms that is nearest to the target."""
    from scipy.optimize import nnls

    some = np.s_[:: -(-len(target) // _FITTED)]
    rows = np.array([term[some] for term in [*terms, target]]) * np.sqrt(weights[some])
    scales = np.sqrt(np.einsum("ij,ij->i", rows, rows)) + 1e-150
    rows /= scales[:, None]
    # Sums by einsum have the same bits with any number of threads.
    products = np.einsum("ik,jk->ij", rows, rows)
    normal, pull = products[:-1, :-1] + 1e-9 * np.eye(len(terms)), products[:-1, -1]
    if is_positive:
        root = np.linalg.cholesky(normal)
        shares = nnls(root.T, np.linalg.solve(root, pull), maxiter=100)[0]
    else:
        shares = np.linalg.solve(normal, pull)
    return np.asarray(sum(share * term for share, term in zip(shares * scales[-1] / scales[:-1], terms, strict=True)))
