"""Placing the rotation axis: as stated, as the data shows it, or as the file has it."""

from __future__ import annotations

import numpy as np

from .._operators import Beam
from .._prepare.sample import holds_object
from .._support.decisions import Findings
from .._support.sampling import binned_index, unbinned_index
from .._support.types import Array
from . import half_turn
from .center import Center, find_center, seam_mismatch

ASSUMED = "assumed to be the middle; --center sets it"
NOT_SHOWN = "the data does not show the rotation centre, so the middle is assumed; --center sets it"
#: Scores of `half_turn`.
_LIKELY, _SURE = 2.5, 5.0
#: Two centres agree within this many columns, and two views within this `seam_mismatch`.
_ALIKE, _JOINED = 0.7, 0.3
#: A standard error of this many columns leaves a doubt.
_VAGUE = 0.5


def record(beam: Beam, binning: int, how: str, findings: Findings) -> None:
    center = unbinned_index(beam.center, binning)
    findings.decide("center", center, f"Rotation centre: detector {center:.2f}, {how}.")


def plainly(beam: Beam, stack: Array | None) -> tuple[Beam, str]:
    """From binned line integrals [view, slice, column], which are given only where `Beam.is_parallel` holds."""
    if stack is None:
        return beam, ASSUMED
    if found := find_center(stack, beam.angles):
        return beam.replace(center=found.place), f"found from {found.how}"
    return beam, f"not found in the data, and {ASSUMED}"


def locate(beam: Beam, binning: int, stack: Array, said: float | None, findings: Findings) -> tuple[Beam, str, bool]:
    """From unbinned line integrals and the file's word. Also says how it was placed, and whether that is a guess."""
    found = _confirmed(stack, beam.angles, find_center(stack, beam.angles), findings) if beam.is_parallel else None
    said = said if said is not None and 0 < said < stack.shape[2] - 1 else None
    if found is not None and (said is None or found.is_from_views):
        other = "" if said is None or abs(said - found.place) < 1 else f", where the file says {said:g}"
        return beam.replace(center=binned_index(found.place, binning)), f"found from {found.how}{other}", False
    if said is not None:
        return beam.replace(center=binned_index(said, binning)), "as the file says", False
    return beam, ASSUMED, True


def _confirmed(stack: Array, angles: Array, found: Center | None, findings: Findings) -> Center | None:
    """Two views can mislead where the object is wider than they are, so a half turn's whole sinogram is asked too."""
    order = np.argsort(angles)
    if stack.shape[2] < 32 or not half_turn.applies(angles := angles[order] - angles.min()):
        return found
    stack = stack if np.all(np.diff(order) == 1) else stack[order]
    if (taken := _likelier(stack, angles, found, findings)) is None:
        return None
    center, error = half_turn.refined(stack, angles, taken.place)
    if error > _VAGUE and not findings.is_doubted("center"):
        findings.doubt(
            "center",
            f"the rotation centre is unsure: the views have too little detail to place it nearer than a pixel or "
            f"so to {taken.place:.1f}; see --center",
        )
    return (
        Center(round(center, 2), taken.how, taken.is_from_views)
        if abs(center - taken.place) < _ALIKE and error <= _VAGUE
        else taken
    )


def _likelier(stack: Array, angles: Array, found: Center | None, findings: Findings) -> Center | None:
    whole = half_turn.center_of(stack, angles, found and found.place)
    center, how = round(whole.center, 2), "all the views together"
    if found is not None and (
        abs(center - found.place) < _ALIKE
        or whole.score - whole.score_of_guess < 0.5
        or seam_mismatch(stack, angles, found.place) < _JOINED
    ):
        return found
    if whole.score < _LIKELY and found is None:
        return None
    taken = Center(center, how) if found is None or whole.score >= _LIKELY else found
    if whole.score < _SURE:
        other = "nothing else shows it" if found is None else f"{found.how} show {found.place:.1f}"
        findings.doubt("center", f"the rotation centre is unsure: {how} show {center:.1f}, and {other}; see --center")
    return taken


def slices_with_object(stack: Array) -> Array:
    """[slice]: those that hold the object, or all if none does."""
    is_there = holds_object(stack) if stack.shape[1] > 1 else np.ones(1, bool)
    return is_there | ~is_there.any()
