"""What `load` records for a protocol, and how it follows one: on the same scan again, or on another of its set-up."""

from __future__ import annotations

import numpy as np

from .._calibrate.calibration import Axis
from .._io.readers.raw import RawScan
from .._operators import Beam
from .._prepare import corrected
from .._prepare.filters.resampling import Motion
from .._support.decisions import Findings, Source
from .._support.digests import digest
from .._support.sampling import unbinned_index
from .._support.types import Array
from .arguments import Arguments
from .arrange import Arranged
from .off_circle import OffCircle

MISFIT = "the protocol may not fit this scan"
#: A set-up may take this many times more views, or fewer.
_MORE_VIEWS = 1.25


def for_these_frames(raw: RawScan, found: Arranged, arguments: Arguments, findings: Findings) -> Arguments:
    """Without what a protocol says of other frames. It also warns where these do not suit the rest."""
    findings.decide("frames_digest", found_digest := digest(found.stack)[:16])
    # A protocol that a user wrote names no frames, and its lines are as good as flags.
    if arguments.frames_digest in (None, found_digest):
        return arguments
    note = "Protocol: it is of another scan, so its set-up is kept, and this scan's axis and defects are found anew."
    findings.decide("protocol", None, note, Source.PROTOCOL)
    views, _, columns = found.frames.shape
    if arguments.scan_shape is not None:
        old_views, _, old_columns = arguments.scan_shape
        # A range of angles would be spread over any number of views.
        most = 1 if "angles" in arguments.inherited else _MORE_VIEWS
        if columns != old_columns or max(views / old_views, old_views / views) > most:
            sizes = f"{old_views} views of {old_columns} columns, and this has {views} of {columns}"
            findings.doubt("protocol", f"{MISFIT}: it was made for {sizes}")
    if "values" in arguments.inherited and arguments.values != "auto":
        exposure = corrected.examine(
            raw, found.frames, found.rows, found.stack, np.arange(views), "auto", (), Findings()
        )
        kinds = {exposure.verdict.values, arguments.values}
        if exposure.verdict.is_clear and len(kinds) > 1 and kinds != {"line-integrals", "emission"}:
            seen = f"they look like {exposure.verdict.values}, as {exposure.verdict.reason}"
            findings.doubt(
                "protocol", f"{MISFIT}: it takes the values for {arguments.values}, but {seen}; see --values"
            )
    return arguments.for_another_scan()


def recorded_axis(arguments: Arguments, beam: Beam, off: OffCircle | None) -> Axis | None:
    """None unless a protocol has all that the calibration would find. The `beam` has its centre already."""
    if arguments.is_reversed is None or arguments.center is None or arguments.roll is None:
        return None
    if arguments.is_reversed:
        beam = beam.replace(angles=-beam.angles + 0.0)
        if off is not None:
            off.rise = -off.rise
    return Axis(beam, arguments.origin("center"), bool(arguments.center_is_guess), arguments.roll)


def record(raw: RawScan, arguments: Arguments, axis: Axis, stated: Array, motion: Motion, findings: Findings) -> None:
    """The decisions that spare a repeat the calibration. One that left a doubt is made again, and warns again."""
    beam, is_round = axis.beam, not (arguments.rise or arguments.tilt or raw.tilt) and arguments.vectors is None
    # Given a size, `load` would no longer bin the pixels of a grid that the file states.
    if is_round and not {"size", "pixel_size"} & set(raw.geometry):
        findings.decide("size", beam.size)
    findings.decide("center_is_guess", axis.is_guess or None)
    is_doubted = findings.is_doubted("center", "roll", "shifts", "tilt", "rise")
    if arguments.corrections and arguments.vectors is None and not is_doubted:
        findings.decide("center", round(unbinned_index(beam.center, arguments.binning), 9))
        findings.decide("is_reversed", not np.array_equal(beam.angles, stated))
        findings.decide("roll", float(motion.roll))
        findings.decide("shifts", None if not arguments.align else () if motion.shifts is None else motion.shifts)
    else:
        for name in ("center", "roll", "shifts"):
            findings.decide(name, None)
