"""Where to start from when a geometry may be far off.

Least squares fits less than half a turn about as well under any angles, by an image with large negative values. The
twins are held at or above 0, so their distance has one wide minimum.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from .._calibrate import gauge
from .._operators.beams.fan import Fan
from .._operators.beams.parallel import Parallel
from .._prepare.statistics import filled
from .._support.angles import sweep_order
from .causes import changed
from .small_copy import SmallCopy

#: The image's width in pixels, and the ranges of angles that are tried: how many in an octave, and within what.
_WIDTH, _IN_AN_OCTAVE, _RANGES = 24, 9, (1.5, 13.5)
#: A range that changes by this share must bring the twins far closer. Other geometries may leave them as they are.
_FAR, _NO_WORSE = 0.15, 1.05


def near_starts(copy: SmallCopy, names: Collection[str]) -> Iterator[dict[str, float]]:
    """Values of the causes of these names that are worth a fit."""
    if "source row" in names:
        yield from ({"source row": share} for share in (-0.6, -0.3, 0.3, 0.6))
    if "fan" in names and copy.center_row is not None and not copy.fan:
        yield from ({"fan": tangent} for tangent in (-0.15, 0.15))
    if "fan" in names and copy.center_row is None and copy.fan:
        yield from ({"fan": share * copy.fan} for share in (-0.35, 0.4))
    if "center" in names and not copy.is_cut_off:
        # What changes the readings may have misled the search for the centre, but it leaves the shadow's edges.
        is_seen, columns = copy.data.mean(axis=1) > 0.05, copy.data.shape[2]
        middle = np.mean(is_seen.argmax(axis=1) + columns - 1 - is_seen[:, ::-1].argmax(axis=1)) / 2
        yield (start := {"center": (middle - copy.center) / columns})
        if "sideways absorption" in names:
            places, mean = changed(copy, start).places, copy.data.mean(axis=(0, 1))
            lean = (mean @ places) / (mean @ places**2)
            yield start | {"sideways absorption": -lean}


def _twins_distance(copy: SmallCopy, values: Mapping[str, float]) -> float:
    altered, columns = changed(copy, values), copy.data.shape[2]
    reach = copy.size * copy.pixel if copy.is_cut_off else 2 * max(altered.center + 0.5, columns - 0.5 - altered.center)
    binning, angles = max(1, columns // _WIDTH), altered.angles * math.copysign(1, altered.fan)
    order, pixel = sweep_order(angles), binning * 1.1
    layout = (max(4, round(reach / pixel)), (altered.center - (binning - 1) / 2) / binning, float(binning), pixel)
    kept = np.where(copy.is_measured, altered.data, np.nan)[order, :, : columns // binning * binning]
    stack = filled(kept).reshape(len(order), -1, columns // binning, binning).mean(axis=3)
    if abs(altered.fan) < 0.01:
        return gauge.relative_distance(Parallel(angles[order], stack.shape[2], *layout), stack)
    distance = max(1 / abs(altered.curvature), 0.75 * layout[0] * pixel)
    return gauge.relative_distance(Fan(angles[order], stack.shape[2], distance, distance, *layout), stack)


def _ranges(copy: SmallCopy, steps: Iterable[int]) -> Iterator[dict[str, float]]:
    columns = copy.data.shape[2]
    middles = copy.data.sum(axis=1) @ np.arange(columns) / np.maximum(copy.data.sum(axis=(1, 2)), 1e-9)
    for logarithm in (step * math.log(2) / _IN_AN_OCTAVE for step in steps):
        if _RANGES[0] < np.ptp(angles := copy.angles * math.exp(logarithm)) < _RANGES[1]:
            # A wrong range has misled the search for the centre too. The centre of mass circles about the right one.
            waves = np.stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)], axis=1)
            center = (columns - 1) / 2 if copy.is_cut_off else np.linalg.lstsq(waves, middles, rcond=None)[0][0]
            yield {"range": logarithm, "center": (float(np.clip(center, 0, columns - 1)) - copy.center) / columns}


def _best_of(copy: SmallCopy, starts: list[dict[str, float]], most: float) -> dict[str, float] | None:
    """Moved a little further if that helps. None unless the twins are then closer than `most`."""
    distances = [_twins_distance(copy, one) for one in starts]
    if not starts or (least := min(distances)) > 1.3 * most:
        return None
    best = starts[int(np.argmin(distances))]
    for name, step in (("range", 0.035), ("center", 0.02), ("range", 0.018), ("center", 0.01)):
        for other in [best | {name: best[name] + way * step} for way in (-1, 1) if name in best]:
            if (distance := _twins_distance(copy, other)) < least:
                least, best = distance, other
    return best if least < most else None


def better_start(copy: SmallCopy, names: Collection[str], values: Mapping[str, float]) -> dict[str, float] | None:
    """Other values of the causes of these names, under which the twins are clearly closer than under these."""
    if copy.center_row is not None:
        return None
    starts = list(_ranges(copy, range(-2 * _IN_AN_OCTAVE, 2 * _IN_AN_OCTAVE + 1))) if "range" in names else []
    if "center" in names:
        starts += ({"center": share - copy.center / copy.data.shape[2]} for share in np.linspace(0.1, 0.9, 21))
    if "fan" in names and copy.fan:
        starts.append({"fan": -2 * copy.fan})
    return _best_of(copy, starts, gauge.CLEAR * _twins_distance(copy, values))


def longer_range(copy: SmallCopy) -> dict[str, float] | None:
    """One under which the twins are far closer."""
    starts = list(_ranges(copy, range(1, 2 * _IN_AN_OCTAVE + 1)))
    return _best_of(copy, starts, gauge.VERY_CLEAR * _twins_distance(copy, {}))


def is_borne_out(copy: SmallCopy, values: Mapping[str, float]) -> bool:
    """By the twins. A shorter range fits any scan whose opposite views disagree, as it parts them."""
    share = gauge.VERY_CLEAR if abs(values.get("range", 0.0)) > _FAR else _NO_WORSE
    return copy.center_row is not None or _twins_distance(copy, values) < share * _twins_distance(copy, {})
