"""What a scan is missed by, and what would mend that, in the scan's own units."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._calibrate.repeats import repeated
from .._operators import Beam
from .._support.angles import coverage
from . import fitting
from .causes import changed
from .reading import FINE_PLANE, Reader
from .search import Diagnosis, diagnosed, polished
from .small_copy import SmallCopy
from .values import PER_VIEW, cupping_of, value_of

ABSORPTION = ("sideways absorption", "absorption in depth")
#: Fewer views or columns show nothing.
_FEWEST_VIEWS, _FEWEST_COLUMNS = 12, 24
#: The image's error over the share of the signal that is missed beyond the noise.
_ERROR_PER_SHARE = 2.0
#: A cone's row is a fan if its rays rise by less than this many of the copy's pixels across the object.
_LEVEL = 0.1
#: A geometry is fitted again on a finer copy if the first one's pixels are this many of the scan's.
_COARSE = 1.5
#: Cupping is named from this growth of the densest rays on.
_CUPPED = 0.25
#: From this share on, a row that fits no parallel beam or fan is tried as one of a cone.
_OFF_THE_PLANE = 0.05
#: Views that cut an object off fit almost any beam and any curve, unless they span this much and so meet again.
_WITH_OPPOSITES = 1.2 * math.pi


@dataclass(frozen=True)
class Misfit:
    """How far the best image misses a scan."""

    #: Over what noise alone would leave; and beyond the noise, as a share of the signal.
    ratio: float
    share: float
    #: The share that is left with the `causes`.
    left: float
    #: The relative error of the image that follows from it.
    error: float
    #: Whether the object seems wider than the view.
    is_cut_off: bool
    #: For each cause that the data clearly needs, the weightiest first, the value that fits. See `value_of`.
    causes: dict[str, Any] = field(default_factory=dict)
    #: For some of those, another cause that would do as well.
    rivals: dict[str, str] = field(default_factory=dict)

    @property
    def note(self) -> str:
        beyond = f", or {self.share:.1%} of the signal beyond the noise" if self.share >= 0.005 else ""
        return f"Fit: on a small copy, the best image misses the data by {self.ratio:.1f} times the noise{beyond}."


def can_check(beam: Beam) -> bool:
    return len(np.unique(beam.angles)) >= _FEWEST_VIEWS and beam.detectors >= _FEWEST_COLUMNS


def examined(reader: Reader, names: Collection[str], repeats: int | None = None) -> Misfit | None:
    """`names` are the causes that may be, with "rings" if those may. None if the scan is empty.

    `repeats` is a likely count of frames at each angle.
    """
    beam, has_rings = reader.beam, "rings" in names
    if not np.ptp((copy := replace(reader.row, has_rings=has_rings)).data):
        return None
    if copy.is_cut_off and coverage(beam.angles) < _WITH_OPPOSITES:
        names = set(names) - {"fan", "slant", "hardening", "offset"}
    if reader.is_cone and not _is_a_fan(copy, beam):
        found = diagnosed(replace(reader.cone(), has_rings=has_rings), names, {})
    else:
        others = {str(kind): replace(copy, per_view=kind) for kind in PER_VIEW if kind in names}
        if repeats:
            others["repeats"] = replace(copy, angles=repeated(beam.angles, repeats)[copy.views])
        found = _with_all_rows(diagnosed(copy, set(names) - {"source row"}, others), reader, names)
    is_geometric = {"range", "fan", "slant", "center"} & set(found.named) and "repeats" not in found.named
    if is_geometric and found.after.copy.center_row is None and copy.pixel * copy.binning[0] > _COARSE:
        found = polished(found, reader.of_row(copy.first_row, FINE_PLANE))
    # Opposite rays of a slanted detector miss its centre.
    named = (*found.named, *["center"] * ("slant" in found.named))
    values = {name: repeats if name == "repeats" else value_of(name, found, reader) for name in named}
    # A round object's hardening leaves its views consistent.
    if not values and "hardening" in names and not copy.is_loose and (growth := cupping_of(reader)) > _CUPPED:
        return replace(_summed_up(found, {"hardening": growth / copy.unit}), error=max(_error(found), growth / 5))
    return _summed_up(found, values)


def _with_all_rows(found: Diagnosis, reader: Reader, names: Collection[str]) -> Diagnosis:
    """From what one row showed, if the scan is a cone or may be one."""
    has_rings = found.before.copy.has_rings
    if reader.is_cone:
        whole = replace(changed(reader.cone(), found.values), per_view=found.after.copy.per_view, has_rings=has_rings)
        in_3d = diagnosed(whole, {"source row"} & set(names), {})
        # With the source at another height the row was no fan, and what it seemed to show is void.
        return in_3d if in_3d.named or (not found.named and in_3d.share > found.share) else found
    if (
        found.named
        or found.sure_share < _OFF_THE_PLANE
        or not (reader.has_cone and reader.beam.is_parallel and "fan" in names)
    ):
        return found
    whole = replace(reader.cone(), has_rings=has_rings)
    in_3d = diagnosed(replace(whole, center_row=(whole.data.shape[1] - 1) / 2), {"fan", "center"}, {})
    return in_3d if "fan" in in_3d.named else found


def _is_a_fan(row: SmallCopy, beam: Beam) -> bool:
    distance = abs(row.first_row - beam.settings()["center_row"])
    return bool(distance <= 1 or distance * row.row_pitch * abs(row.fan) < _LEVEL * row.pixel)


def _summed_up(found: Diagnosis, values: dict[str, Any]) -> Misfit:
    if any(name in values for name in ABSORPTION):  # It distorts the views as many other causes do.
        values = {"absorption": True}
    causes = {name: value for name, value in values.items() if value is not None}
    return Misfit(
        found.ratio, found.share, found.left, _error(found), found.before.copy.is_cut_off, causes, found.rivals
    )


def _error(found: Diagnosis) -> float:
    """By what is missed; or by how much the causes change the image beyond its scale, if that is more."""
    error = _ERROR_PER_SHARE * found.sure_share
    if (other := found.after.copy if found.named else found.hardened) is not None:
        before, after = (fitting.fitted(replace(one, has_rings=False)) for one in (found.before.copy, other))
        if before.image.shape == after.image.shape:
            sizes = np.linalg.norm(before.image) * np.linalg.norm(after.image)
            error = max(error, math.sqrt(max(0, 1 - (np.sum(before.image * after.image) / (sizes or 1)) ** 2)))
    return min(error, 1.0)
