"""A sample that moves along the axis during the scan."""

from __future__ import annotations

import numpy as np

from .._io.readers.frames import Frames
from .._operators import Beam
from .._prepare.statistics import despiked, filled
from .._support.angles import TURN, coverage
from .._support.decisions import Findings, counted

#: A shift must leave at most this share of what the two frames differ by, and be of this many rows.
_EXPLAINED, _LEAST = 0.4, 2
#: Rows differ if their totals vary by this many times their noise, in power.
_DISTINCT = 8


def check(frames: Frames, beam: Beam, is_cone: bool, findings: Findings) -> None:
    """Each row's total is the same in every parallel view. A cone's is only in the same view, a full turn on."""
    rows = frames.shape[1]
    if rows < 16 or (is_cone and coverage(beam.angles) < 0.98 * TURN):
        return
    ends = frames.subset([int(np.argmin(beam.angles)), int(np.argmax(beam.angles))]).read(slice(0, rows))
    first, last = despiked(filled(ends)).mean(axis=2)

    noise = np.mean(np.diff([first, last], 2) ** 2) / 3

    def mismatch(shift: int) -> float:
        """Over the variance of the rows that both frames have. Each frame may have its own brightness."""
        before, after = first[max(0, -shift) : rows - shift], last[max(0, shift) : rows + shift]
        total = np.var(before) + np.var(after)
        # Rows that are all alike match by chance somewhere.
        return float(np.var(before - after) / total) if total > _DISTINCT * noise else 1.0

    # A beam's profile is the same in both frames, but for its scale.
    unshared = np.var(last) - np.cov(first, last, bias=True)[0, 1] ** 2 / (np.var(first) + 1e-300)
    if unshared <= _DISTINCT * noise / 4:
        return
    shift = min(range(4 - rows, rows - 3), key=lambda one: (mismatch(one) + 0.01) * rows / (rows - abs(one)))
    is_matched = abs(shift) >= _LEAST and mismatch(shift) < min(0.05, _EXPLAINED * mismatch(0) - 0.02)
    # Rows that differ this much, and by far more than their noise, hold another part of the sample.
    if is_matched or (mismatch(0) > 1 and np.var(first - last) > 100 * noise and is_cone):
        how = f"by about {counted(abs(shift), 'row')}" if is_matched else "out of view"
        findings.doubt(
            "align",
            f"the sample moves {how} along the axis during the scan; pass --align if it drifted, or --rise for a "
            "helical scan",
        )
