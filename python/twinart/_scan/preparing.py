"""From arranged frames to line integrals and a level beam, with or without corrections."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._calibrate import axis, rising
from .._calibrate.beam import as_stated, with_whole_field
from .._calibrate.calibration import Axis
from .._calibrate.center import find_center
from .._calibrate.repeats import repeated
from .._calibrate.view_angles import resolve_angles
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._operators import Beam
from .._prepare import corrected, plain
from .._prepare.defects.repair import Repair
from .._prepare.open_beam.per_view import PerView
from .._prepare.pipeline import Pipeline
from .._prepare.rings.sorted_rings import SortedRings
from .._prepare.rings.stripes import Stripes
from .._prepare.rings.wide_stripes import balanced_views
from .._prepare.sample import ROWS, Sample
from .._prepare.values.kind import sign_of
from .._support.angles import stretched, sweep_order, usual_step
from .._support.decisions import Findings, Source
from .._support.parallel import for_each_row
from .._support.sampling import binned_index, spread, unbinned_index
from .._support.types import Array
from . import claims, exclusions, placing, placing_off_circle, repeating
from .arguments import Arguments
from .arrange import Arranged
from .off_circle import OffCircle

#: In radians. Views that follow each other by a smaller step are alike.
_NEIGHBOURLY = 0.35


@dataclass(frozen=True)
class Prepared:
    pipeline: Pipeline
    axis: Axis
    #: As they are stated, which the axis' beam has negated if the stage turns the other way.
    angles: Array
    #: What the sampled rows showed, if they were corrected.
    sample: Sample | None = None
    #: The numbers of the file's views that it has, unless that is all.
    views: Array | None = None


def _is_stated(name: str, raw: RawScan, arguments: Arguments) -> bool:
    return name in raw.geometry | arguments.for_the_geometry


def _with_sorted_rings(pipeline: Pipeline, findings: Findings) -> Pipeline:
    findings.decide("rings", True, "Rings are suppressed by the strong filter, as asked.", Source.FLAG)
    return pipeline.then(SortedRings())


def _angles(raw: RawScan, frames: Frames, arguments: Arguments, off: OffCircle | None, findings: Findings) -> Array:
    if off is not None and (angles := off.angles_of_vectors(frames.shape, findings)) is not None:
        return angles
    angles = resolve_angles(
        raw, frames, arguments.angles, findings, winds=bool(arguments.rise), scans=arguments.frames or 1
    )
    if arguments.repeats is None and arguments.angle_scale is None:
        return angles
    if len(angles) % (repeats := arguments.repeats or 1):
        raise ScanError(f"the protocol has {repeats} frames at each angle, but the scan has {len(angles)} frames")
    angles = stretched(repeated(angles, repeats) if repeats > 1 else angles, arguments.angle_scale or 1.0)
    first, last = np.degrees([angles.min(), angles.max()])
    name, each = ("repeats", f", with {repeats} frames at each") if repeats > 1 else ("angle_scale", "")
    note = f"Angles: {first:.4g}° to {last:.4g}°{each}, {arguments.origin(name)}."
    findings.decide(name, getattr(arguments, name), note, arguments.source(name))
    return angles


def _per_view(arguments: Arguments, views: int) -> PerView:
    levels, gains = np.array(arguments.view_levels or [0.0] * views), np.array(arguments.view_gains or [1.0] * views)
    if not len(levels) == len(gains) == views:
        raise ScanError(f"the protocol's view_levels and view_gains must have a number for each of the {views} views")
    return PerView(levels, gains)


def plainly(raw: RawScan, found: Arranged, arguments: Arguments, off: OffCircle | None, findings: Findings) -> Prepared:
    steps = plain.decide(raw, found.frames, found.rows, found.stack, arguments.values, findings)
    angles = _angles(raw, found.frames, arguments, off, findings)
    masks, mends = exclusions.mask_steps(arguments.mask, found.frames, findings), "dead-pixels" not in arguments.without
    pipeline = Pipeline(
        found.frames, (*masks, *steps, Repair(angles, strict=not mends, mends=mends)), arguments.binning
    )
    pipeline = _with_sorted_rings(pipeline, findings) if arguments.rings else pipeline
    beam, how = _level_beam(raw, pipeline, angles, arguments, findings), arguments.origin("center")
    if off is not None:
        rows = np.concatenate([pipeline.read(k, k + 1)[0] for k in spread(pipeline.shape[1], ROWS)], axis=1)
        found_axis = placing_off_circle.find_axis(
            off, pipeline, beam, np.repeat(rows, arguments.binning, axis=2), findings
        )
        beam, how = found_axis.beam, found_axis.how
    elif not _is_stated("center", raw, arguments):
        parts = [pipeline.read(k, k + 1)[0] for k in spread(pipeline.shape[1], ROWS) if beam.is_parallel]
        beam, how = axis.plainly(beam, np.concatenate(parts, axis=1) if parts else None)
    axis.record(beam, arguments.binning, how, findings)
    return Prepared(pipeline, Axis(beam, how, roll=arguments.roll or 0.0), angles)


def _level_beam(raw: RawScan, pipeline: Pipeline, angles: Array, arguments: Arguments, findings: Findings) -> Beam:
    if arguments.vectors is not None:
        return as_stated(raw, pipeline, angles, {}, None, Findings())
    return as_stated(raw, pipeline, angles, arguments.for_the_geometry, arguments.beam or raw.beam, findings)


def with_corrections(
    raw: RawScan, found: Arranged, arguments: Arguments, off: OffCircle | None, findings: Findings
) -> Prepared:
    frames, values, binning = found.frames, found.stack, arguments.binning
    wanted = np.setdiff1d(exclusions.kept_views(arguments.skip_views, frames.shape[0], findings), raw.lost)
    exposure = corrected.examine(raw, frames, found.rows, values, wanted, arguments.values, arguments.without, findings)
    angles = _angles(raw, frames, arguments, off, findings)[exposure.views]
    if off is not None and off.vectors is not None:
        off.vectors = off.vectors[exposure.views]
    if len(angles) < frames.shape[0]:
        frames, values = frames.subset(exposure.views), values[exposure.views]
    masks = exclusions.mask_steps(arguments.mask, frames, findings)
    order = sweep_order(angles) if off is None else off.order(angles, frames.shape)
    if raw.is_of_series and usual_step(angles) < _NEIGHBOURLY:
        order = np.arange(len(angles))  # A pore that a later frame has filled would pass for a zinger.
    sample = corrected.prepare(exposure, found.rows, values, angles, order, masks, arguments.without, findings)
    if arguments.view_levels or arguments.view_gains:
        sample.take(_per_view(arguments, len(angles)))
    pipeline = Pipeline(frames, tuple(sample.steps), binning, sample.dtype)
    beam = _level_beam(raw, pipeline, angles, arguments, findings)

    raw.shifts = None if raw.shifts is None else raw.shifts[exposure.views]
    found_axis, stripes, stack = _axis_and_stripes(raw, arguments, off, pipeline, beam, sample, findings)
    beam, how, center = found_axis.beam, found_axis.how, None
    if arguments.center is None:  # It is rounded as a protocol holds it, so that a repeat has the same bits.
        center = round(unbinned_index(beam.center, binning), 9)
        beam = beam.replace(center=binned_index(center, binning))
    claims.check(raw, frames.shape, center, found_axis.roll if arguments.roll is None else None, findings)
    if off is None and not arguments.align and raw.shifts is None:
        rising.check(frames, beam, (arguments.beam or raw.beam) == "cone", findings)
    if arguments.rings:
        pipeline = _with_sorted_rings(pipeline, findings)
    elif stripes and arguments.rings is None and "rings" not in arguments.without:
        is_round = not arguments.rise and arguments.vectors is None and "wide-rings" not in arguments.without
        stripes = stripes.tuned(
            sample.stack, balanced_views(beam.angles, beam.is_parallel and not off) if is_round else None
        )
        pipeline = pipeline.then(stripes)
        stripes.report(sample.sinograms, findings)
    axis.record(beam, binning, how, findings)
    if not _is_stated("size", raw, arguments) and (off is None or off.rise) and "whole-field" not in arguments.without:
        beam = with_whole_field(beam, stack, findings)
    return Prepared(pipeline, replace(found_axis, beam=beam), angles, sample, exposure.views)


def _axis_and_stripes(
    raw: RawScan,
    arguments: Arguments,
    off: OffCircle | None,
    pipeline: Pipeline,
    beam: Beam,
    sample: Sample,
    findings: Findings,
) -> tuple[Axis, Stripes | None, Array]:
    """The axis, the stripes around it, and the sampled rows that hold the object, without their strongest stripes.

    Stripes mislead the search for the axis, and telling them from a centred object needs the axis. That of a parallel
    beam may rest on two views, so if knowing it changes which stripes are taken out, it is sought once more.
    """
    striped = sample.stack
    has_object = axis.slices_with_object(striped)
    lines = striped[:, has_object]
    lines *= sign_of(striped)
    rows = [one.row for one, is_kept in zip(sample.sinograms, has_object, strict=True) if is_kept]
    stripes = Stripes.fit(striped, beam.angles)
    if (known := repeating.recorded_axis(arguments, beam, off)) is not None:
        stripes = stripes and stripes.around(
            unbinned_index(beam.center, arguments.binning), lines.shape[2], not known.is_guess
        )
        return known, stripes, stripes.without(lines)[0] if stripes else lines
    if off is not None:
        lines = stripes.without(lines)[0] if stripes else lines
        found_axis = placing_off_circle.find_axis(
            off, pipeline.then(stripes) if stripes else pipeline, beam, lines, findings
        )
        center = unbinned_index(found_axis.beam.center, arguments.binning)
        return found_axis, stripes and stripes.around(center, lines.shape[2], not found_axis.is_guess), lines
    if not stripes:
        return placing.calibrated(raw, arguments, pipeline, beam, rows, lines, findings), None, lines

    def sought(stripes: Stripes, stack: Array, found: Findings) -> tuple[Axis, Stripes]:
        found_axis = placing.calibrated(raw, arguments, pipeline.then(stripes), beam, rows, stack, found)
        center = unbinned_index(found_axis.beam.center, arguments.binning)
        return found_axis, stripes.around(center, lines.shape[2], not found_axis.is_guess)

    # The layers of a centred object would pass for stripes if nothing were known of the axis.
    if beam.is_parallel and (rough := find_center(lines, beam.angles)):
        stripes = stripes.around(rough.place, lines.shape[2], True)
    (stack, before), found = stripes.without(lines), Findings()
    found_axis, stripes = sought(stripes, stack, found)
    if beam.is_parallel:
        after = np.array([taken for taken, _ in for_each_row(stripes.offsets, lines)])
        if np.any(np.abs(after - before) > stripes.least):
            stack, found = stripes.without(lines)[0], Findings()
            found_axis, stripes = sought(stripes, stack, found)
    findings.add(found)
    return found_axis, stripes, stack
