"""Whether a scan has metal, above which value, and the scan without it."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._knowledge import metal
from .._knowledge.metal import Mended, MendedCone, Separated
from .._knowledge.metal_shapes import threshold_of
from .._operators import Beam
from .._prepare.gaps import bridged
from .._scan.checking import beam_of
from .._scan.sinograms import Sinograms
from .._support.decisions import Findings
from .._support.memory import require_memory
from .._support.sampling import rows_at_once, spans_of, spread
from .._support.types import Array
from .options import Options
from .outline import is_large

#: The most pixels across a stack's coarse grid, and the most voxels in a cone's, for each byte of the memory.
_WIDEST, _VOXELS = 1024, 2**24 / 8e9
#: A coarse grid has at least half this width, and is for a scan with more than these pixels.
_NARROWEST, _FEW_PIXELS = 192, 2**21
#: The slices around a cone's selection that are mended with it.
_CONTEXT = 8


def without_metal(scan: Sinograms, options: Options, threads: int, findings: Findings) -> Sinograms:
    plain = scan.over(lambda source: source)
    if (beam := beam_of(plain)) is None:
        return scan
    # Tuning outweighs the mending of a few slices, and sweeps that of many small ones.
    is_costly = is_large(beam) and beam.size >= _NARROWEST and len(plain.all_slices) * beam.size**2 > _FEW_PIXELS
    factor = max(1 + is_costly, -(-beam.size // _WIDEST))
    if is_volume := beam.slicing.is_volume:
        plain, rows, beam = _around(plain, beam)
        voxels = math.prod(beam.image_shape) / max(2**21, _VOXELS * options.memory)
        factor = min(max(factor, 2 * math.ceil(voxels ** (1 / 3) / 2) * (voxels > 1)), 2 * max(1, beam.size // 64))
        require_memory("the coarse volume that metal is sought in", 80 * math.prod(beam.image_shape) // factor**3)
        coarse, stack = metal.coarse_cone(plain.source, beam, rows, factor, threads)
    else:
        whole = plain.all_slices
        coarse, stack = (
            beam.scaled(1 / factor),
            metal.shrunk(whole.read_rows(_telling_rows(whole, threads), threads)[0], factor),
        )
    images, threshold = metal.back_projected(coarse, stack, threads), options.metal_threshold
    if not (is_told := threshold is not None) and (found := _threshold(images)):
        threshold = float(f"{found:.4g}")
    separated = None if threshold is None else Separated.of(coarse, stack, threshold, threads)
    cause = "nothing is several times as dense as the rest" if threshold is None else ""
    if threshold is not None and images.max() <= threshold:
        cause = f"nothing reaches {threshold:g}" * is_volume  # Other rows of a stack may.
    elif threshold is not None and separated is None:
        cause = f"what lies above {threshold:g} is in nearly every ray; --hardening auto may help"
        findings.doubt("metal", *[f"no metal is taken out, as {cause}"] * is_told)
    elif threshold is not None and not is_told and not metal.spoils(coarse, stack, threshold, threads, separated):
        cause = f"what lies above {threshold:g} leaves no streaks (--metal-threshold overrules this)"
    if cause or threshold is None:
        findings.decide("metal", False, f"Metal: none is taken out, as {cause}.")
        return scan
    origin = options.origin("metal_threshold") if is_told else "as found"
    note = f"Metal: what lies above {threshold:g}, {origin}, is taken out of the scan, and put back as FBP shows it."
    findings.decide("metal_threshold", threshold, note, options.source("metal_threshold"))
    layer: Any = partial(Mended, beam=beam, threshold=threshold, coarseness=factor)
    if is_volume and separated:
        places = np.flatnonzero(separated.metal)
        pieces = places, separated.metal.ravel()[places]
        layer = partial(MendedCone, **layer.keywords, first_row=int(rows[0]), body=separated.body, metal=pieces)
    return replace(plain.over(layer), misfit=None)


def _threshold(images: Array) -> float | None:
    """From the slices that have the densest pixels."""
    return threshold_of(images[np.sort(np.argsort(images.max(axis=(1, 2)))[-8:])])


def _around(scan: Sinograms, cone: Beam) -> tuple[Sinograms, Array, Beam]:
    """The scan, the rows that show all the metal which a selection's rows cross, and their part of the cone."""
    slicing, slices = cone.slicing, scan.reach(range(len(scan)), _CONTEXT)
    if len(slices) == cone.image_shape[0]:
        return scan, np.arange(cone.data_shape[1]), cone
    crossed, first = slicing.part(slices, None, "inside")
    rows = slicing.rows_for(slices := first + np.arange(crossed.image_shape[0]))
    return replace(scan, stands_alone=True), rows, slicing.part(slices, rows, "none")[0]


def _telling_rows(scan: Sinograms, threads: int) -> Array:
    """A few of a stack's, and those in which a few views have the highest narrow peaks."""
    from scipy.ndimage import grey_opening, uniform_filter1d

    if len(scan) <= 6:
        return np.sort(scan.slices)
    some, rows, peaks = scan.source.of_views(np.array(spread(len(scan.views), 12))), np.unique(scan.slices), []
    for span in spans_of(rows, rows_at_once(some.shape, threads)):
        lines = uniform_filter1d(bridged(some.read(*span, threads)[0]), 3)
        peaks.append(np.median((lines - grey_opening(lines, (1, 1, lines.shape[2] // 8 | 1))).max(axis=2), axis=0))
    return np.unique(rows[[*spread(len(rows), 3), *np.argsort(np.concatenate(peaks))[-2:]]])
