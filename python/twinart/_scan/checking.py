"""The fit check of a scan on a circle: which causes of a misfit its circumstances allow, and what the data shows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._calibrate.repeats import likeliest_repeats
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._misfit.findings import ABSORPTION, Misfit, can_check, examined
from .._misfit.reading import Reader
from .._misfit.search import GIVEN_FAN
from .._operators import Beam
from .._prepare.pipeline import Pipeline
from .._prepare.sample import ROWS, Sample
from .._prepare.statistics import binned, thinned
from .._support.angles import is_full_turn
from .._support.checks import thread_count
from .._support.sampling import spread
from .._support.types import Array
from .arguments import Arguments
from .layers import OPAQUE
from .sinograms import Sinograms

#: Another order of the axes reads all of a stack, so it is tried up to this many readings.
_TURNED = 2**27
#: The causes that are not sought `without` a correction.
_SWITCHED = {"drift": ("level", "gain"), "darks": ("offset",)}


@dataclass(frozen=True)
class Circumstances:
    """What `load` learnt on its way that bears on the causes."""

    #: The geometry's arguments that the file states.
    stated: dict[str, Any]
    values: str
    #: If the camera's offset is not known: the open beam in counts, and the least share of it that any rays read.
    open_beam: float | None
    darkest: float
    repeats: int | None
    is_reversed: bool
    #: The scan's rows, with any dead ones read as air.
    lenient: Pipeline
    #: Other orders that the file's axes may have, as `--axes` takes them.
    other_axes: tuple[str, ...]

    @classmethod
    def of(
        cls, raw: RawScan, frames: Frames, sample: Sample, pipeline: Pipeline, scan: Sinograms, *, is_reversed: bool
    ) -> Circumstances:
        decided = {one.name: one.value for one in scan.decisions}
        may_have_offset = decided["values"] == "counts" and "round-field" not in decided
        # A scanner that records its geometry or its open beam has subtracted its darks.
        may_have_offset &= all(one.is_level for one in raw.darks) and not (raw.beam or raw.flat_level)
        beam = float(np.nanmedian([np.nanmedian(one.beam) for one in sample.sinograms])) if may_have_offset else None
        densest = float(binned(thinned(sample.stack, 64), max(1, sample.stack.shape[2] // 4)).max())
        is_plain = frames.picks is None and frames.axes[0] == 0 and frames.axes[2] == len(frames.source.shape) - 1
        is_plain &= not frames.is_stack or math.prod(frames.shape) <= _TURNED
        orders = ("view,detector,slice", "slice,view,detector", "detector,slice,view")
        return cls(
            raw.geometry | ({"beam": raw.beam} if raw.beam else {}) | {"offset": raw.dark_level or 0.0},
            decided["values"],
            beam,
            float(np.exp(-np.clip(densest, 0, OPAQUE))),
            likeliest_repeats(sample.stack),
            is_reversed,
            pipeline.lenient(),
            () if not is_plain else orders if frames.is_stack else ("detector,view",),
        )


@dataclass(frozen=True)
class Opened:
    scan: Sinograms
    #: None unless it is corrected, and on a circle.
    circumstances: Circumstances | None = None

    @cached_property
    def misfit(self) -> Misfit | None:
        return misfit_of(self.scan, self.circumstances, thread_count(None))


def beam_of(scan: Sinograms) -> Beam | None:
    """Its operator, if that is a level beam on a circle."""
    beam: Any = scan.operator
    return beam if scan.operator.plane(np.empty((0, scan.source.shape[1], 0))) else None


def misfit_of(
    scan: Sinograms, known: Circumstances | None, threads: int, *, seeks_causes: bool = True
) -> Misfit | None:
    """None if it cannot be told."""
    if (beam := beam_of(scan)) is None or not can_check(beam):
        return None
    rows = scan.rows[spread(len(scan.rows), ROWS)].tolist() + [row for row in scan.object_slices if row in scan.rows]
    middle = beam.settings().get("center_row", (scan.source.shape[1] - 1) / 2)
    rows = sorted({int(scan.rows[np.argmin(np.abs(scan.rows - middle))]), *rows}, key=lambda row: abs(row - middle))
    reader = Reader(beam, scan.source, scan.views, rows, threads, is_packed=bool(known and known.lenient.is_packed))
    reader = replace(reader, is_whole=len(scan.rows) == scan.source.shape[1])
    if (layers := scan.layers) is not None:
        # The phase filter would need many rows for each, and what it does to a view it does to the object.
        layers = replace(layers, rows=known.lenient if known else layers.rows, length=0.0)
        motion, still = layers.motion, replace(layers, motion=replace(layers.motion, roll=0.0, shifts=None))
        is_moved = (motion.roll or motion.shifts is not None) and not layers.slant
        reader = replace(reader, source=layers.source, unmoved=(still.source, motion) if is_moved else None)
    if not seeks_causes:
        return examined(reader, {"rings"})
    return examined(reader, _possible(beam, scan.arguments, known), known.repeats if known else None)


def _possible(beam: Beam, arguments: Arguments | None, known: Circumstances | None) -> set[str]:
    values = known.values if known else "line-integrals"
    names = {"range", "center", "fan", "shift", "level"}
    names |= {"slant"} if not beam.is_parallel and not beam.arc and is_full_turn(beam.angles) else set()
    names |= {"source row"} if beam.slicing.is_volume else set()
    names |= {"gain"} if values in ("line-integrals", "emission") else set()
    names |= {"offset"} if known and known.open_beam else set()
    if arguments is not None:
        names |= {GIVEN_FAN} if "source_detector" in arguments.given and not beam.is_parallel else set()
        names -= {name for switch in arguments.without for name in _SWITCHED.get(switch, ())}
    if values != "emission":
        return names | {"rings", "hardening"}
    return names | set(ABSORPTION if is_full_turn(beam.angles) else ABSORPTION[:1])


def distance(scan: Sinograms, other: Sinograms) -> float:
    """Between their middle slices by FBP, blurred by a pixel, relative to the other's. It is 0 for unlike grids."""
    from scipy.ndimage import gaussian_filter

    def image(one_scan: Sinograms) -> Array:
        plane: Any = one_scan.operator.plane(np.empty((0, one_scan.source.shape[1], 0)))
        stack = np.ascontiguousarray(one_scan.read([len(one_scan) // 2])[0])
        return np.asarray(gaussian_filter(plane[0].fast.reconstruct(stack, 1)[0], 1))

    try:
        first, second = image(scan), image(other)
    except ScanError:  # A dead row is an error only when it is asked for.
        return 0.0
    if first.shape != second.shape:
        return 0.0
    return min(1.0, float(np.linalg.norm(first - second) / (np.linalg.norm(second) or 1)))
