"""The main corrections of `load`, each by itself on arrays.

Line integrals are [view, column] or [view, slice, column], and angles are in radians. Each function returns a new
array, and leaves its input as it is. `load` takes arrays too, and then decides and applies all the corrections.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ._io.readers.arrays import frames_of
from ._io.readers.errors import ScanError
from ._io.readers.folding import Folded
from ._prepare import corrected
from ._prepare.defects.repair import Repair
from ._prepare.filters.resampling import Motion
from ._prepare.open_beam.darks import Darks
from ._prepare.open_beam.division import divide
from ._prepare.open_beam.flats import Flats
from ._prepare.open_beam.references import fitted
from ._prepare.pipeline import Pipeline
from ._prepare.rings.stripes import Stripes
from ._prepare.rings.wide_stripes import balanced_views
from ._prepare.sample import ROWS, Sample
from ._prepare.slices import Given
from ._prepare.step import Correction
from ._prepare.values.kind import sign_of
from ._prepare.values.logarithm import Logarithm
from ._scan.arguments import Arguments
from ._scan.layers import OPAQUE, Layers
from ._scan.opening import open_scan
from ._scan.optics import Optics
from ._support import checks as check
from ._support.angles import look_like_degrees, sweep_order
from ._support.decisions import Findings, warnings_of
from ._support.sampling import spread
from ._support.types import Array
from ._support.warn import warn

__all__ = ["find_center", "normalize", "remove_stripes", "remove_zingers", "retrieve_phase"]


def normalize(projections: ArrayLike, flats: ArrayLike, darks: ArrayLike | None = None, *, log: bool = True) -> Array:
    """Line integrals −log((projections − dark) / (flat − dark)) from raw counts, in float32.

    The flat and the dark are the means of their frames, without any zingers. Readings that are NaN or no brighter than
    the dark are filled in from their neighbours.

    Parameters
    ----------
    flats, darks : one frame, or several along the first axis.
    log : False gives the transmission, with no logarithm.
    """
    frames = frames_of(projections, "projections")
    if isinstance(frames.source, Folded):
        raise ValueError(f"projections has shape {frames.source.stored.shape}; give a series' frames one by one")
    rows = spread(frames.shape[1], ROWS)
    sample = Sample(rows, frames.read_rows(rows))
    beam = Flats((fitted(frames_of(flats, "flats"), frames, "flats"),), robust=True)
    dark = Darks(() if darks is None else (fitted(frames_of(darks, "darks"), frames, "darks"),), robust=True)
    divide(sample, dark, beam, Findings())
    steps = (*sample.steps, Logarithm(), Repair(np.arange(frames.shape[0], dtype=float), strict=True))
    lines = Pipeline(frames, steps).read(0, frames.shape[1], check.thread_count(None))[0]
    lines = lines if frames.is_stack else lines[:, 0]
    return lines if log else np.exp(-lines)


def remove_zingers(sinogram: ArrayLike, angles: ArrayLike | None = None) -> Array:
    """Replaces the narrow dips that stray radiation leaves in single views. Pores, edges and dense specks stay.

    Parameters
    ----------
    angles : by default the views are taken to be in order, over half a turn.
    """
    stack, views, shape = _checked(sinogram, angles)
    rows = spread(stack.shape[1], ROWS)
    sample = Sample(rows, stack[:, rows])
    corrected.remove_zingers(sample, views, sweep_order(views), sign_of(sample.stack), False, Findings())
    return _applied(stack, *sample.steps).reshape(shape)


def remove_stripes(sinogram: ArrayLike, angles: ArrayLike | None = None, center: float | None = None) -> Array:
    """Subtracts the offsets of single pixels and of wider bands, which would become rings. A centred object stays.

    Parameters
    ----------
    angles : of a parallel beam. By default the views are taken to be in order, over half a turn.
    center : the rotation axis, as a 0-based column. By default it is found.
    """
    stack, views, shape = _checked(sinogram, angles)
    some = stack[:, spread(stack.shape[1], ROWS)].astype(np.float64)
    if (stripes := Stripes.fit(some, views)) is None:
        return stack.reshape(shape).copy()
    place = check.number("center", center) if center is not None else _center(stack, views)[0]
    stripes = stripes.around((stack.shape[2] - 1) / 2 if place is None else place, stack.shape[2], place is not None)
    return _applied(stack, stripes.tuned(some, balanced_views(views, True))).reshape(shape)


def find_center(sinogram: ArrayLike, angles: ArrayLike) -> float:
    """The rotation axis of a parallel beam, as a 0-based column. It warns if that is unsure, and raises a `ScanError`
    if the data does not show it. For a fan or a cone, `load` the array with its distances."""
    center, doubts = _center(*_checked(sinogram, angles)[:2])
    if center is None:
        raise ScanError("the data does not show the rotation centre")
    for doubt in doubts:
        warn(doubt)
    return center


def retrieve_phase(sinogram: ArrayLike, ratio: float, energy: float, distance: float, pixel_size: float) -> Array:
    """Paganin's filter for an object of one material, on the line integrals of a parallel beam.

    Parameters
    ----------
    ratio : δ/β.
    energy : of the beam, in keV.
    distance, pixel_size : from the object to the detector, and the detector's pitch, both in mm.

    References
    ----------
    Paganin, Mayo, Gureyev, Miller and Wilkins (2002).
    """
    stack, _, shape = _checked(sinogram, None)
    if (largest := check.magnitude(stack)) > OPAQUE:
        raise ValueError(f"sinogram reaches {largest:.3g}, so it holds no line integrals; see normalize")
    lengths = check.positive("distance", distance), check.positive("pixel_size", pixel_size)
    optics = Optics(check.positive("energy", energy), *lengths, 1.0)
    layers = Layers(Given(stack), Motion(0.0, (0.0, 0.0)), optics).with_ratio(check.positive("ratio", ratio))
    return layers.source.read(0, stack.shape[1], check.thread_count(None))[0].reshape(shape)


def _checked(sinogram: ArrayLike, angles: ArrayLike | None) -> tuple[Array, Array, tuple[int, ...]]:
    """As a stack in float32, with its angles and its own shape."""
    values = check.finite("sinogram", sinogram)
    if values.ndim not in (2, 3) or not values.size:
        raise ValueError(f"sinogram has shape {values.shape}; expected [view, column] or [view, slice, column]")
    views = np.linspace(0, np.pi, len(values), endpoint=False) if angles is None else check.finite("angles", angles)
    if views.shape != values.shape[:1]:
        raise ValueError(f"angles has shape {views.shape}, but the sinogram has {len(values)} views")
    if look_like_degrees(views):
        raise ValueError(f"the angles span {np.ptp(views):.6g} and look like degrees; pass numpy.deg2rad(angles)")
    stack = check.cast("sinogram", values.reshape(len(values), -1, values.shape[-1]), check.SINGLE)
    return stack, views.astype(np.float64), values.shape


def _applied(stack: Array, *steps: Correction) -> Array:
    return Pipeline(frames_of(stack, "sinogram"), steps).read(0, stack.shape[1], check.thread_count(None))[0]


def _center(stack: Array, angles: Array) -> tuple[float | None, tuple[str, ...]]:
    """As `load` finds it, with the doubts about it. None if it is only a guess."""
    given = {"angles": angles, "values": "line-integrals", "axes": "view,slice,detector", "roll": 0.0}
    scan = open_scan(Arguments.of(given, path=frames_of(stack, "sinogram")))
    is_guess = any(one.name == "center_is_guess" and one.value for one in scan.decisions)
    doubts = warnings_of(one for one in scan.doubts if one.about in ("center", "angles"))
    return None if is_guess else float(scan.operator.settings()["center"]), doubts
