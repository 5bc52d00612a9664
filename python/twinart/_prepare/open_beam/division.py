"""Setting counts against the open beam."""

from __future__ import annotations

import numpy as np

from ..._io.readers.errors import ScanError
from ..._support.decisions import Findings, counted
from ..._support.types import Array
from ..sample import Sample
from .air import Air
from .beam_profile import BeamProfile
from .darks import Darks
from .flats import Flats
from .occasional_air import OccasionalAir
from .slab import Slab

NO_COUNTS = "the projections hold no counts above the dark level; if they are line integrals, pass --values"


def divide(
    sample: Sample,
    darks: Darks,
    flats: Flats,
    findings: Findings,
    *,
    seeks_profile: bool = False,
    tilts: Array | None = None,
) -> bool:
    """Subtracts the darks, and finds the open beam in the flats or else in the air. False if that is a guess.

    With the views' `tilts`, it may be found behind a slab.
    """
    if darks.sets:
        sample.take(darks)
    if not np.any(sample.stack > 0):
        raise ScanError(NO_COUNTS)
    subtracted = f"Subtracted {counted(sum(one.shape[0] for one in darks.sets), 'dark')}" if darks.sets else "No darks"
    subtracted = "Subtracted the dark level" if darks.sets and darks.sets[0].is_level else subtracted
    if flats.sets:
        sample.take(flats)
        if np.mean([np.mean(np.asarray(sinogram.beam) > 0) for sinogram in sample.sinograms]) < 0.2:
            raise ScanError("the flats are no brighter than the darks; give others with --flats, or see --values")
        sets = f" in {len(flats.sets)} sets, interpolated" if flats.places is not None else ""
        count = sum(one.shape[0] for one in flats.sets)
        beam = "that level" if all(one.is_level for one in flats.sets) else f"{counted(count, 'flat')}{sets}"
        findings.decide("flats", True, f"{subtracted}, and divided by {beam}.")
        return True
    if tilts is not None and (slab := Slab.find(sample.stack, tilts)):
        beam = f"the views darken with their tilt as a slab's do, which puts the open beam at {slab.beam:.4g}"
        findings.decide("slab", slab.beam, f"{subtracted}, and no flats: {beam} (--flats overrules this).")
        sample.take(slab)
        return True
    air = Air.find(sample.stack)
    if seeks_profile and not air.detectors and (fitted_beam := BeamProfile.find(sample.stack)):
        beam = f"the beam dims towards the ends, so its shape is fitted to the {2 * fitted_beam.width} outer columns"
        findings.decide("beam-profile", True, f"{subtracted}, and no flats: {beam}.")
        sample.take(fitted_beam)
        return False
    if seeks_profile and not air.detectors and (occasional := OccasionalAir.find(sample.stack)):
        findings.decide(
            "air", True, f"{subtracted}, and no flats: each view is divided by the air that some margins see."
        )
        sample.take(occasional)
        return occasional.is_throughout
    if air.detectors:
        beam = f"each view is divided by the {len(air.detectors)} outer columns that see air"
    else:
        beam = f"no air is in view either, so the brightest level, {air.fixed:.6g}, stands in and values may be low"
    findings.decide("air", True, f"{subtracted}, and no flats: {beam}.")
    sample.take(air)
    return bool(air.detectors)
