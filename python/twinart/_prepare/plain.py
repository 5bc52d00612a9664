"""The preparation without corrections. Stopped runs in format version 1 resume by it, so it must keep its bits."""

from __future__ import annotations

import numpy as np

from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._support.decisions import Findings
from .._support.types import Array
from .open_beam.air import outer_width
from .open_beam.darks import Darks
from .open_beam.division import divide
from .open_beam.flats import Flats, places_of
from .open_beam.references import fitted
from .sample import Sample
from .statistics import ignoring_nan
from .step import Correction
from .values.kind import Verdict
from .values.logarithm import Logarithm


def decide(
    raw: RawScan, frames: Frames, rows: list[int], stack: Array, values: str, findings: Findings
) -> list[Correction]:
    """The steps up to line integrals, from the raw values [view, slice, column] of some rows."""
    if values != "auto":
        verdict = Verdict.given(values)
    elif raw.flats or raw.values:
        verdict = Verdict("counts", "there are flats") if raw.flats else Verdict(raw.values or "", "the file says")
    else:
        verdict = _by_the_edges(stack.astype(np.float64))
    findings.decisions.append(verdict.decision)
    if verdict.values != "counts":
        return [Logarithm()] if verdict.needs_logarithm else []

    sample, flats = Sample(rows, stack), tuple(fitted(one, frames, "flats") for one in raw.flats)
    darks = Darks(tuple(fitted(one, frames, "darks") for one in raw.darks))
    beam = Flats(flats, places_of(np.arange(frames.shape[0]), raw.flat_positions))
    divide(sample, darks, beam, findings)
    return [*sample.steps, Logarithm()]


def _by_the_edges(sample: Array) -> Verdict:
    """An object is darker than the air beside it in counts, and brighter in line integrals."""
    values, width = np.where(np.isfinite(sample), sample, np.nan), outer_width(sample.shape[-1])
    with ignoring_nan():
        if np.mean(values < 0) > 0.01:
            return Verdict("line-integrals", "some are negative")
        profile = np.nanmean(values, axis=(0, 1))
        edge = (np.nanmedian(profile[:width]) + np.nanmedian(profile[-width:])) / 2
        if edge > np.nanmean(profile) * (1 + 1e-9):
            return Verdict("counts", "the edges are brighter than the middle")
        return Verdict("line-integrals", "the edges are lower than the middle")
