"""Whether the sample changed during a scan of several turns."""

from __future__ import annotations

import numpy as np

from .._io.readers.errors import ScanError
from .._prepare.statistics import binned
from .._support.angles import TURN, gaps, usual_gap
from .._support.sampling import spread
from .._support.types import Array
from .checking import beam_of
from .sinograms import Sinograms

#: Views are compared at about this width, which few angles are enough for.
_WIDTH = 32
#: At the start and at the end, at least this many views are compared if the scan has them.
_ENOUGH = 48
#: A change is this many times what noise and interpolation leave, and this share of the views' contrast.
_CLEAR, _LEAST = 1.5, 0.02


def note(scan: Sinograms) -> str:
    """Empty unless the last turn's views differ from the first's."""
    if (beam := beam_of(scan)) is None or beam.detectors < 16:
        return ""
    turns = np.abs((np.diff(beam.angles) + np.pi) % TURN - np.pi).sum() / TURN * (1 + 1 / len(beam.angles))
    count = min(len(beam.angles) // 2, max(_ENOUGH, round(len(beam.angles) / max(turns, 1))))
    if turns < 1.95 or count < 16:
        return ""
    try:
        stack = binned(scan.read(spread(len(scan), 3))[0], _WIDTH).astype(np.float64)
    except ScanError:  # A dead row is an error only when it is asked for.
        return ""
    views = (stack - stack.mean(axis=2, keepdims=True)).reshape(len(stack), -1)  # A drifting beam is no change.
    early, late = np.argsort(beam.angles[:count] % TURN), np.arange(len(views))[-count:]
    change, usual = (_missed(beam.angles, views, *pair) for pair in ((early, late), (early[::2], early[1::2])))
    if not change > max(_CLEAR * usual, _LEAST * views.std()):
        return ""
    return (
        f"Time: the sample changes during the scan, whose last views differ from its first by "
        f"{change / views.std():.0%}. One image blurs that; --frames N cuts the scan into a series of N frames."
    )


def _missed(angles: Array, views: Array, known: Array, others: Array) -> float:
    """How far some views lie from those that are interpolated between the known ones, where those are near."""
    step = usual_gap(gaps(angles[known], TURN)[1])
    places = np.sort(angles[known] % TURN)
    around = np.r_[places[-1] - TURN, places, places[0] + TURN]
    others = others[np.diff(around)[np.searchsorted(places, angles[others] % TURN)] < 3 * step]
    if len(others) < 4:
        return np.nan
    guessed = np.transpose([np.interp(angles[others], angles[known], one, period=TURN) for one in views[known].T])
    return float(np.sqrt(np.mean((views[others] - guessed) ** 2)))
