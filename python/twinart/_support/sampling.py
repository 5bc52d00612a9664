"""Picking a few of many, and places among those that are binned."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .types import Array


def spread(count: int, most: int) -> list[int]:
    """Up to `most` indices below `count`, evenly spaced and clear of the ends."""
    return sorted({int((k + 0.5) * count / most) for k in range(most)})


def binned_index(index: float, binning: int) -> float:
    return (index - (binning - 1) / 2) / binning


def unbinned_index(index: float, binning: int) -> float:
    return index * binning + (binning - 1) / 2


def runs_of(numbers: Array) -> list[Array]:
    """Cut wherever a number is not one more than the last."""
    return np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)


def spans_of(numbers: Array, most: int) -> list[tuple[int, int]]:
    """The start and the stop of each run, cut into even pieces of up to `most`."""
    pieces = (piece for run in runs_of(numbers) for piece in np.array_split(run, -(-len(run) // most)))
    return [(int(piece[0]), int(piece[-1]) + 1) for piece in pieces]


def rows_at_once(shape: tuple[int, ...], threads: int, readings: int = 2**25) -> int:
    """How many rows of [view, row, column] to read and correct at a time. Each read may open every frame's file."""
    return max(threads, readings // (shape[0] * shape[2]) // threads * threads)


def ranges_of(ranges: Sequence[Any], counts: dict[str, int], what: str, whole: str) -> list[tuple[int, int]]:
    """The first and the end along each named axis, from "A:B", a slice or a pair."""
    box = []
    for span, (name, count) in zip(ranges, counts.items(), strict=True):
        picked = range(count)[span := slice_of(span, f"the {name} of the {what}")]
        if not picked or picked.step != 1 or (span.stop or 0) > count:
            raise ValueError(
                f"the {what}'s {name} {span.start}:{span.stop} are not a range within the {whole}'s {count}"
            )
        box.append((picked.start, picked.stop))
    return box


def slice_of(ends: Any, what: str) -> slice:
    if not isinstance(ends, str):
        return ends if isinstance(ends, slice) else slice(*ends)
    if not (found := re.fullmatch(r"\s*(-?\d+)?\s*:\s*(-?\d+)?\s*", ends)):
        raise ValueError(f"{what} must be A:B, not {ends!r}")
    return slice(*(None if end is None else int(end) for end in found.groups()))
