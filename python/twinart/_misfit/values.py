"""The values of a misfit's causes, in the scan's own units."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._calibrate import alignment, cupping
from .._operators import Beam
from .._prepare.filters.resampling import Motion
from .._prepare.gaps import bridged
from .._support.sampling import unbinned_index
from .._support.types import Array
from . import fitting
from .causes import changed, least_transmission
from .projecting import STRIDE
from .reading import Reader
from .search import Diagnosis
from .small_copy import PerView

PER_VIEW: tuple[PerView, ...] = ("level", "gain", "shift")
#: A value is not worth changing for less: the centre and the views' shifts, in the scan's columns; and their gains.
_LEAST_SHIFT, _LEAST_GAIN = 0.5, 0.01


def value_of(name: str, found: Diagnosis, reader: Reader) -> Any:
    """None if it is too slight to matter."""
    copy, value, beam = changed(found.before.copy, found.values), found.values.get(name, 0.0), reader.beam
    across, down = copy.binning
    if name == "range":  # The factor on it.
        return math.exp(value)
    if name == "center":
        center = unbinned_index(copy.center, across)
        return center if abs(center - beam.center) > _LEAST_SHIFT or "slant" in found.named else None
    if name == "source row":
        return copy.first_row + unbinned_index(copy.center_row or 0.0, down)
    if name == "fan":  # The distance from the source to the detector, with the sign of the sense of rotation.
        return across * beam.detector_spacing / (copy.curvature or 1e-9)
    if name == "offset":  # As a share of the open beam.
        return value * least_transmission(copy)
    if name == "hardening":
        return value / copy.unit
    return _of_each_view(found, reader) if name in PER_VIEW else value


def _of_each_view(found: Diagnosis, reader: Reader) -> Any:
    """The RMS of the views' shifts; or for each view, what to subtract from it or to multiply it by."""
    copy = replace(found.after.copy, has_rings=False)
    amounts = fitting.of_each_view(copy, changed(reader.every_view(), found.values))
    if copy.per_view == "shift":
        size = float(amounts.std()) * copy.binning[0] * STRIDE * copy.pixel
        is_real = size > _LEAST_SHIFT / 2 and (
            (found.ratio > 3 and found.left < found.share / 4) or _is_mended_by_shifts(reader)
        )
        return size if is_real else None
    if amounts.std() < _LEAST_GAIN * (1 if copy.per_view == "gain" else 0.3):
        return None
    return amounts * copy.unit if copy.per_view == "level" else 1 - amounts


def _plane(reader: Reader) -> tuple[Beam, Array]:
    """The row's copy, as the calibration takes it."""
    row, plane = reader.row, reader.beam.plane(np.empty((0, reader.source.shape[1], 0)))
    beam = (plane[0] if plane else reader.beam).select(row.views).binned(row.binning[0], 1)
    return beam, bridged(row.data, ~row.is_measured).astype(np.float32)


def cupping_of(reader: Reader) -> float:
    """The share by which the densest rays must grow for the main material to be even."""
    return cupping.coefficient_of(*_plane(reader), 1) if reader.row.unit > 0 else 0.0


def _is_mended_by_shifts(reader: Reader) -> bool:
    """Whether the alignment would move the views of the row."""
    level = alignment.Level(*_plane(reader), 1)
    still = Motion(0.0, (0.0, level.beam.center))
    return alignment.align(level, still, 1, moves_roll=False)[0] is not still
