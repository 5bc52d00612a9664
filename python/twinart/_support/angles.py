"""What a list of view angles covers."""

from __future__ import annotations

import numpy as np

from .types import Array

TURN = 2 * np.pi


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-5 * min(abs(value), 10)


def _span_and_step(angles: Array) -> tuple[float, float]:
    return float(np.ptp(angles)), float(np.median(np.abs(np.diff(angles))))


def look_like_degrees(angles: Array) -> bool:
    """Whether angles that span more than two turns as radians are likelier to be degrees.

    They are if their steps are large or round, or if they span half a turn, a turn, or a tilt series as degrees.
    Otherwise the stage wound on, as it does in a golden-angle scan or a series in time.
    """
    if len(angles) < 2 or np.ptp(angles) <= 2.01 * TURN or are_whole_turns(angles):
        return False
    golden = np.pi * (np.sqrt(5) - 1) / 2 * np.array([1, 2, 2 / (1 + np.sqrt(5)), 4 / (1 + np.sqrt(5))])
    if any(np.allclose(np.abs(np.diff(angles)), step, atol=1e-3) for step in golden):
        return False
    span, step = _span_and_step(angles)
    is_round = any(map(_is_whole, (span, span + step, 100 * step)))
    is_usual = (
        min(abs(span / 180 - 1), abs(span / 360 - 1)) < 0.025 or angles.min() < -span / 4 < span / 4 < angles.max()
    )
    return bool(not 0 < step < 1 or is_round or is_usual)


def are_whole_turns(angles: Array) -> bool:
    """Whether, as radians, they step evenly through a whole number of half turns."""
    span, step = _span_and_step(angles)
    return 0 < step < 1 and any(_is_whole(end / np.pi) for end in (span, span + step))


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
