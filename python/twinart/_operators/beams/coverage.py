"""From which directions each part of a beam's field is seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support import angles as _angles
from .rays import Rays

#: The table of lines has a row for each degree, and this many offsets on each side of the axis.
_OFFSETS = 24
#: A gap among a point's directions counts from this many degrees on, and from this many usual steps.
_NARROWEST, _STEPS = 5, 3


@dataclass(frozen=True)
class Coverage:
    #: The widest gap in degrees, or 0: on the axis, and anywhere in the image's circle that a view reaches.
    wedge: int
    worst: int
    #: The width in pixels of the circle about the axis that has no gap.
    complete: float

    @classmethod
    def of(cls, rays: Rays) -> Coverage:
        offsets, angles = rays.ray_offsets(), rays.angles % _angles.TURN
        reach = min(rays.size * rays.pixel_size / 2, float(np.abs(offsets).max())) or 1.0
        wanted = np.linspace(-reach, reach, 2 * _OFFSETS + 1)
        turns, slack = np.interp(wanted, offsets, rays.ray_angles()), reach / _OFFSETS / 2
        is_there = (wanted >= offsets[0] - slack) & (wanted <= offsets[-1] + slack)
        # A line that is seen from behind has the opposite offset.
        halves, degrees = np.divmod(np.rint(np.degrees(angles[:, None] - turns[is_there])).astype(int), 180)
        is_seen, places = np.zeros((180, len(wanted)), bool), np.flatnonzero(is_there)
        is_seen[degrees, np.where(halves % 2, 2 * _OFFSETS - places, places)] = True

        radii, bearings, directions = np.ogrid[: _OFFSETS + 1, :360:10, :180]
        lines = is_seen[directions, _OFFSETS + np.rint(radii * np.cos(np.radians(directions - bearings))).astype(int)]
        last = np.maximum.accumulate(np.where(np.tile(lines, 2), np.arange(360), -1), axis=2)
        gaps = np.minimum(np.arange(360) - last, 180).max(axis=(1, 2))
        step = min(_angles.usual_gap(_angles.gaps(angles, _angles.TURN)[1]), np.pi / 6)
        # Angles at random leave gaps of several steps.
        scatter = min(_angles.coverage(angles), np.pi) * np.log(len(angles)) / len(angles) / 2
        gaps = np.where(gaps >= max(_NARROWEST, min(_STEPS * np.degrees(max(step, scatter)), 60)), gaps, 0)
        wedge = round(np.degrees(_angles.gaps(angles, np.pi)[1].max() - step)) if gaps[0] else 0
        complete = np.argmax(gaps > 0) / _OFFSETS if gaps.any() else 1.0
        return cls(wedge, int(gaps.max()), float(2 * complete * reach / rays.pixel_size))
