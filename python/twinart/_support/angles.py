"""What a list of view angles covers."""

from __future__ import annotations

import numpy as np

from .types import Array

TURN = 2 * np.pi


def look_like_degrees(angles: Array) -> bool:
    """Whether the angles make sense as degrees and not as radians.

    More than two turns is suspect, except for the golden-angle scans that wind on without end.
    """
    if len(angles) < 2 or np.ptp(angles) <= 2.01 * TURN:
        return False
    golden = np.pi * (np.sqrt(5) - 1) / 2 * np.array([1, 2, 2 / (1 + np.sqrt(5)), 4 / (1 + np.sqrt(5))])
    return not any(np.allclose(np.abs(np.diff(angles)), step, atol=1e-3) for step in golden)


def gaps(angles: Array, period: float) -> tuple[Array, Array]:
    """The views in order around a circle of this period, and the gap that follows each."""
    # Rounding keeps 0 and a full period together, and in the order that they were measured in.
    folded = np.round(angles % period / period, 9) % 1 * period
    order = np.lexsort((angles, folded))
    return order, np.diff(folded[order], append=folded[order[0]] + period)


def usual_gap(spaces: Array) -> float:
    """The angular step, not counting repeated views."""
    return float(np.median(spaces[spaces > 1e-6]))


def usual_step(angles: Array) -> float:
    """From one view to the next, in the order that they have."""
    steps = np.abs((np.diff(angles) + np.pi) % TURN - np.pi)
    return usual_gap(steps) if np.any(steps > 1e-6) else TURN


def sweep_order(angles: Array, period: float = TURN) -> Array:
    """The views by rising angle, starting after the wedge that is missing, if one is.

    The twins' distance gauges the error only when neighbouring views follow each other.
    """
    order, spaces = gaps(angles, period)
    widest = int(np.argmax(spaces))
    return np.roll(order, -widest - 1) if spaces[widest] > 4 * usual_gap(spaces) else order


def arcs(angles: Array, period: float) -> Array:
    """The angle that each view stands for. A missing wedge belongs to none."""
    order, spaces = gaps(angles, period)
    usual = max(usual_gap(spaces), (period - spaces.max()) / len(angles))
    spaces = np.where(spaces > 8 * usual, usual, spaces)
    shares = np.empty(len(angles))
    shares[order] = (spaces + np.roll(spaces, 1)) / 2
    return shares


def coverage(angles: Array) -> float:
    """The part of a full turn that the views cover, in radians."""
    spaces = gaps(angles, TURN)[1]
    return float(min(TURN, TURN - spaces.max() + usual_gap(spaces)))


def is_full_turn(angles: Array) -> bool:
    """Whether the views go all round. Runs of views with like gaps between them do, as a gated scan's."""
    spaces = np.sort(gaps(angles, TURN)[1])
    return coverage(angles) > 0.98 * TURN or (len(spaces) > 6 and spaces[-1] < min(2 * spaces[-4], TURN / 8))


def stretched(angles: Array, factor: float) -> Array:
    """With their range times a factor. The angle 0 stays if it is among them, and otherwise the first does.

    A negative factor also negates them.
    """
    pivot = 0.0 if angles.min() <= 0 <= angles.max() else angles[0]
    return np.asarray(np.sign(factor) * (pivot + (angles - pivot) * abs(factor)) + 0.0)
