"""Readings that were never made are NaN in a source's rows. What cannot do without them gets them bridged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.types import Array
from .slices import RowByRow

#: A bridge starts from the mean of this many readings at each of its ends.
_FOOTING = 3
#: The distance to a reading in a line that has none.
_FAR = 1e9


def has_gaps(stack: Array) -> bool:
    return bool(stack.size and stack.dtype.kind == "f" and np.isnan(stack.min()))


def bridged(values: Array, missing: Array | None = None, order: Array | None = None) -> Array:
    """[view, ..., detector], with straight lines across its gaps, and level ones to the detector's ends.

    With the views' `order`, a gap is also bridged from view to view, and the nearer readings count the more. Without,
    only lines with no reading are. A row with none reads 0, and no row depends on another.
    """
    missing = np.isnan(values) if missing is None else missing
    if not missing.any():
        return values
    (result, reach), is_empty = _along_the_last(values, missing), missing.all(axis=-1, keepdims=True)
    if is_empty.any():
        gaps = np.broadcast_to(is_empty, missing.shape)
        result = _along_the_views(result, gaps, np.arange(len(values)) if order is None else order)[0]
    if order is not None:
        other, its_reach = (one[missing] for one in _along_the_views(result, missing, order))
        result[missing] += (other - result[missing]) * (its_reach < _FAR) / (1 + (its_reach / reach[missing]) ** 2)
    return result


def _along_the_views(values: Array, missing: Array, order: Array) -> list[Array]:
    turned = (np.ascontiguousarray(np.moveaxis(one[order], 0, -1)) for one in (values, missing))
    return [np.moveaxis(one, -1, 0)[np.argsort(order)] for one in _along_the_last(*turned)]


def _along_the_last(values: Array, missing: Array) -> tuple[Array, Array]:
    """Also how far each bridged reading is from a measured one."""
    result, length = np.where(missing, 0, values).astype(np.result_type(values.dtype, np.float32)), values.shape[-1]
    lines, gaps = result.reshape(-1, length), missing.reshape(-1, length)
    (line, start), (_, stop) = (np.nonzero(np.diff(gaps.view(np.int8), prepend=0, append=0) == way) for way in (1, -1))

    def footing(places: Array) -> Array:
        inside = np.clip(places, 0, length - 1)
        counts = np.sum((places == inside) & ~gaps[line[:, None], inside], axis=1)
        # A short gap is best met by its next neighbours.
        means = np.sum(lines[line[:, None], inside] * (places == inside), axis=1) / np.maximum(counts, 1)
        return np.asarray(np.where(stop - start > _FOOTING, means, lines[line, inside[:, 0]]))

    before, after = footing(start[:, None] - 1 - np.arange(_FOOTING)), footing(stop[:, None] + np.arange(_FOOTING))
    before, after = np.where(start > 0, before, after), np.where(stop < length, after, before)
    run = np.repeat(np.arange(len(line)), stop - start)
    columns = np.nonzero(gaps)[1]
    lines[line[run], columns] = before[run] + ((after - before) / (stop - start + 1))[run] * (columns - start[run] + 1)
    reach = np.zeros(lines.shape, np.float32)
    sides = (
        np.where(start[run] > 0, columns - start[run] + 1, _FAR),
        np.where(stop[run] < length, stop[run] - columns, _FAR),
    )
    reach[line[run], columns] = np.minimum(*sides)
    return lines.reshape(values.shape), reach.reshape(values.shape)


@dataclass(frozen=True)
class Bridged(RowByRow):
    def read(self, start: int, stop: int, threads: int = 1) -> tuple[Array, int]:
        stack, repaired = self.source.read(start, stop, threads)
        return (bridged(stack) if has_gaps(stack) else stack), repaired
