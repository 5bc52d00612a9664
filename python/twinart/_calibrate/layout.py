"""Which axis of the frames is which."""

from __future__ import annotations

import numpy as np

from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._prepare.sample import survey
from .._prepare.statistics import filled, ignoring_nan, thinned
from .._prepare.values.consistency import BALANCED, imbalance, readings
from .._support.decisions import Findings
from .._support.types import Array

Order = tuple[int, int, int]

_AXES = ("view", "slice", "detector")
OF_A_SERIES = ("frame", "channel")
_SYNONYMS = {"time": "frame", "row": "slice", "column": "detector"}
HORIZONTAL: Order = (0, 2, 1)
SINOGRAMS: Order = (1, 0, 2)
#: Another order must balance the views this many times better than the stored one.
_BETTER = 10
#: Where no order balances them, as with an object wider than the view, the frames are still turned if they are past
#: this imbalance as stored, and four times better and within half of it when turned.
_HOPELESS = 0.6


def names_of(axes: str) -> list[str]:
    names = (name.strip().removesuffix("s") for name in str(axes).split(","))
    return [_SYNONYMS.get(name, name) for name in names]


def axes_of(order: Order) -> str:
    """The inverse of `parse`, for a stack."""
    return ",".join(_AXES[order.index(axis)] for axis in range(3))


def parse(frames: Frames, axes: str) -> Order:
    """From the `axes` argument."""
    names = [name for name in names_of(axes) if name not in OF_A_SERIES]
    expected = _AXES if frames.is_stack else _AXES[::2]
    if sorted(names) != sorted(expected) or (frames.picks is not None and names[0] != "view"):
        raise ScanError(f"axes must be an order of {','.join(expected)} for plain arrays, not {axes!r}")
    names = names if frames.is_stack else [names[0], "slice", names[1]]
    return names.index("view"), names.index("slice"), names.index("detector")


def find(frames: Frames, sample: Array, findings: Findings, *, views_are_known: bool, may_shift: bool) -> Order | None:
    """Another order of the axes under which the views' totals agree, if they do not as the frames are stored."""

    def score(stack: Array) -> float:
        return min(map(imbalance, readings(stack)))

    if min(frames.shape[1:]) < 16 or (stored := score(sample)) < BALANCED:
        return None
    whole = survey(frames)
    stored = min(stored, score(whole))
    others = {HORIZONTAL: whole.transpose(HORIZONTAL)}
    if not views_are_known:
        others[SINOGRAMS] = whole.transpose(SINOGRAMS)
    scores = {order: score(thinned(stack.swapaxes(0, 1), 64).swapaxes(0, 1)) for order, stack in others.items()}
    best = min(scores, key=scores.__getitem__)
    if scores[best] > min(BALANCED, stored / _BETTER):
        best, turned = HORIZONTAL, scores[HORIZONTAL]
        if may_shift:
            stored, turned = (
                min(unsteady, score(_steadied(stack))) for unsteady, stack in ((stored, whole), (turned, others[best]))
            )
        if not turned < min(_HOPELESS / 2, stored / 4) or (stored < _HOPELESS and not may_shift):
            return None
    what = "the rotation axis runs along the rows of each frame" if best == HORIZONTAL else "it is a stack of sinograms"
    findings.decide("layout", best, f"Layout: {what}, as only then do the views' totals agree (--axes overrules this).")
    return best


def _steadied(stack: Array) -> Array:
    """With each view moved along the rows' axis to where its rows' totals best match the first view's."""
    slopes, rows = np.diff(filled(stack).sum(axis=2)), np.arange(stack.shape[1])
    lags = [np.argmax(np.correlate(view_slopes, slopes[0], "full")) - (slopes.shape[1] - 1) for view_slopes in slopes]
    return np.stack([view[np.clip(rows + lag, 0, len(rows) - 1)] for view, lag in zip(stack, lags, strict=True)])


def refuse_transposed(frames: Frames, sample: Array, *, by_totals: bool) -> None:
    """For raw values [view, slice, column] whose number of angles would fit either way."""
    if by_totals and min(sample.shape[0], sample.shape[2]) >= 16:
        stored, turned = (min(map(imbalance, readings(stack))) for stack in (sample, sample.T))
        is_transposed = turned < min(BALANCED, stored / _BETTER) or (stored > BALANCED and _has_air_at_ends(sample))
    else:
        is_transposed = _has_air_at_ends(sample)
    if is_transposed:
        other, usual = (",".join(names if frames.is_stack else names[::2]) for names in (_AXES[::-1], _AXES))
        raise ScanError(f"the sinogram looks transposed; pass --axes {other}, or --axes {usual} if it is not")


def _has_air_at_ends(sample: Array) -> bool:
    """Whether air lies along the first and last views, and not along the ends of the detector."""
    if min(sample.shape[0], sample.shape[2]) < 16:
        return False
    with ignoring_nan():
        values = np.nanmean(np.where(np.isfinite(sample), sample.astype(np.float64), np.nan), axis=1)
        # Every view carries the same total, so the views' means are level and the columns' means are not.
        by_view, by_detector = (np.nanpercentile(np.nanmean(values, axis=axis), [5, 95]) for axis in (1, 0))
        ends = np.nanmean(values[[0, -1]], axis=1) - np.nanmean(values)
        spread = np.nanstd(values)
        return bool(
            np.ptp(by_view) > max(4 * np.ptp(by_detector), spread)
            and ends[0] * ends[1] > 0
            and abs(ends).min() > spread / 4
        )
