"""From a file to line integrals and a geometry, with or without corrections."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._calibrate import axis, rising
from .._calibrate.beam import as_stated, with_rows, with_whole_field
from .._calibrate.calibration import Axis
from .._calibrate.center import find_center
from .._calibrate.view_angles import resolve_angles
from .._io import readers
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan, Request
from .._operators import Beam, Operator
from .._prepare import corrected, plain
from .._prepare.defects.repair import Repair
from .._prepare.filters.hardening import Hardening
from .._prepare.pipeline import Pipeline
from .._prepare.rings.sorted_rings import SortedRings
from .._prepare.rings.stripes import Stripes
from .._prepare.rings.wide_stripes import balanced_views
from .._prepare.sample import ROWS, Sample
from .._prepare.values.kind import sign_of
from .._support import checks as check
from .._support.angles import sweep_order
from .._support.decisions import Decision, Findings, Source
from .._support.sampling import spread, unbinned_index
from .._support.types import Array
from . import claims, exclusions, placing, placing_off_circle
from .arguments import Arguments
from .arrange import Arranged, arrange
from .layers import Layers
from .matrix_scan import matrix_scan
from .off_circle import OffCircle
from .optics import Optics
from .sinograms import Sinograms
from .strengths import with_strengths


def open_scan(arguments: Arguments) -> Sinograms:
    raw = readers.read(arguments.path, Request(arguments.entry, plain=not arguments.corrections))
    uncorrected = partial(open_scan, replace(arguments, corrections=False)) if arguments.corrections else None
    if raw.matrix is not None:
        return replace(matrix_scan(raw, arguments), uncorrected=uncorrected)
    if arguments.rhs is not None or raw.projections is None:
        raise ScanError(f"a right-hand side goes with a matrix, and {arguments.path} holds none")
    findings = Findings([Decision("file", None, note, Source.FILE) for note in raw.notes])
    findings.doubt("file", *raw.warnings)
    off = OffCircle.of(raw, arguments)
    found = arrange(raw, raw.projections, arguments, findings)
    check.whole("binning", arguments.binning, 1, found.frames.shape[2])
    findings.decisions.insert(0, Decision("frames", found.frames.shape, _describe(raw, found.frames), Source.FILE))
    pipeline, beam, roll = (_corrected if arguments.corrections else _plain)(raw, found, arguments, off, findings)
    if off is None:
        operator: Operator = (beam := with_rows(beam, raw, pipeline, arguments.geometry, arguments.beam, findings))
    else:
        operator = off.operator(beam := off.level(beam, pipeline, findings), pipeline)
    # With corrections, the skipped views are gone already, so that they mislead no decision.
    kept = None
    if (arguments.skip_views is not None or raw.lost) and not arguments.corrections:
        kept = np.setdiff1d(exclusions.kept_views(arguments.skip_views, pipeline.shape[0], findings), raw.lost)
    if hardening := 0.0 if isinstance(arguments.hardening, str) else arguments.hardening:
        pipeline = pipeline if arguments.phase else pipeline.then(Hardening(hardening))
        findings.decide(
            "hardening", hardening, f"Beam hardening: each line integral b becomes b + {hardening:g} · b².", Source.FLAG
        )
    if arguments.binning > 1:
        findings.decide(
            "binning",
            arguments.binning,
            f"Binned to {pipeline.shape[2]} detectors and {pipeline.shape[1]} slices.",
            Source.FLAG,
        )
    motion = replace(placing.upright(raw, arguments, pipeline, beam), roll=roll)
    if arguments.roll or (raw.axis_angle and arguments.roll is None):
        origin = "as given" if arguments.roll else "as the file says"
        findings.decide(
            "roll",
            roll,
            f"Roll: {np.degrees(roll):+.2f}°, {origin}. The views are turned upright.",
            Source.FLAG if arguments.roll else Source.FILE,
        )
    if arguments.align:
        beam, motion = placing.aligned(pipeline, beam, motion, findings, moves_roll=arguments.roll is None)
        operator = beam
    elif motion.shifts is not None:
        findings.decide(
            "shifts",
            motion.shifts,
            f"Drift: the views are moved back by up to {np.abs(motion.shifts).max():.1f} pixels, as the file says.",
            Source.FILE,
        )
    object_slices = tuple(row // pipeline.row_binning for row in found.rows[ROWS:])
    layers = Layers(pipeline, motion, Optics.of(raw, arguments, off.magnifying(beam, pipeline) if off else beam))
    if arguments.phase or arguments.hardening == "auto":
        layers = with_strengths(layers, arguments, beam, object_slices, findings)
    scan = Sinograms.of(
        layers.source,
        operator,
        found.frames.is_stack or operator.slicing.is_volume,
        decisions=tuple(findings.decisions),
        doubts=tuple(findings.doubts),
        length_unit=raw.length_unit if arguments.detector_spacing is None else None,
        object_slices=object_slices,
        layers=layers,
        uncorrected=uncorrected,
        roll=float(motion.roll),
        shifts=motion.shifts,
        binning=arguments.binning,
    )
    return scan if kept is None else scan.select(views=kept)


def _describe(raw: RawScan, frames: Frames) -> str:
    views, slices, detectors = frames.shape
    stack = f"{slices} slice{'s' * (slices > 1)} of " if frames.is_stack else ""
    return f"Read {raw.format}: {views} views, {stack}{detectors} detectors, {frames.source.dtype.name}."


def _is_stated(name: str, raw: RawScan, arguments: Arguments) -> bool:
    return name in raw.geometry | arguments.geometry


def _with_sorted_rings(pipeline: Pipeline, findings: Findings) -> Pipeline:
    findings.decide("rings", True, "Rings are suppressed by the strong filter, as asked.", Source.FLAG)
    return pipeline.then(SortedRings())


def _angles(raw: RawScan, frames: Frames, arguments: Arguments, off: OffCircle | None, findings: Findings) -> Array:
    if off is not None and (angles := off.angles_of_vectors(frames.shape, findings)) is not None:
        return angles
    return resolve_angles(raw, frames, arguments.angles, findings, winds=bool(arguments.rise))


def _plain(
    raw: RawScan, found: Arranged, arguments: Arguments, off: OffCircle | None, findings: Findings
) -> tuple[Pipeline, Beam, float]:
    steps = plain.decide(raw, found.frames, found.rows, found.stack, arguments.values, findings)
    angles = _angles(raw, found.frames, arguments, off, findings)
    masks = exclusions.mask_steps(arguments.mask, found.frames, findings)
    pipeline = Pipeline(found.frames, (*masks, *steps, Repair(angles)), arguments.binning)
    pipeline = _with_sorted_rings(pipeline, findings) if arguments.rings else pipeline
    beam, how = _level_beam(raw, pipeline, angles, arguments, findings), "as given"
    if off is not None:
        rows = np.concatenate([pipeline.read(k, k + 1)[0] for k in spread(pipeline.shape[1], ROWS)], axis=1)
        placed = placing_off_circle.placed(off, pipeline, beam, np.repeat(rows, arguments.binning, axis=2), findings)
        beam, how = placed.beam, placed.how
    elif not _is_stated("center", raw, arguments):
        parts = [pipeline.read(k, k + 1)[0] for k in spread(pipeline.shape[1], ROWS) if beam.mirrors]
        beam, how = axis.plainly(beam, np.concatenate(parts, axis=1) if parts else None)
    axis.record(beam, arguments.binning, how, findings)
    return pipeline, beam, arguments.roll or 0.0


def _level_beam(raw: RawScan, pipeline: Pipeline, angles: Array, arguments: Arguments, findings: Findings) -> Beam:
    if arguments.vectors is not None:
        return as_stated(raw, pipeline, angles, {}, None, Findings())
    return as_stated(raw, pipeline, angles, arguments.geometry, arguments.beam or raw.beam, findings)


def _corrected(
    raw: RawScan, found: Arranged, arguments: Arguments, off: OffCircle | None, findings: Findings
) -> tuple[Pipeline, Beam, float]:
    frames, values, binning = found.frames, found.stack, arguments.binning
    wanted = np.setdiff1d(exclusions.kept_views(arguments.skip_views, frames.shape[0], findings), raw.lost)
    exposure = corrected.examine(raw, frames, found.rows, values, wanted, arguments.values, findings)
    angles = _angles(raw, frames, arguments, off, findings)[exposure.views]
    if off is not None and off.vectors is not None:
        off.vectors = off.vectors[exposure.views]
    if len(angles) < frames.shape[0]:
        frames, values = frames.subset(exposure.views), values[exposure.views]
    masks = exclusions.mask_steps(arguments.mask, frames, findings)
    order = sweep_order(angles) if off is None else off.order(angles, frames.shape)
    sample = corrected.prepare(exposure, found.rows, values, angles, order, masks, findings)
    pipeline = Pipeline(frames, tuple(sample.steps), binning, sample.dtype)
    beam = _level_beam(raw, pipeline, angles, arguments, findings)

    raw.shifts = None if raw.shifts is None else raw.shifts[exposure.views]
    placed, stripes, stack = _placed(raw, arguments, off, pipeline, beam, sample, findings)
    beam, how = placed.beam, placed.how
    center = None if arguments.center is not None else unbinned_index(beam.center, binning)
    claims.check(raw, frames.shape, center, placed.roll if arguments.roll is None else None, findings)
    if off is None:
        axis.check_turn(beam, stack, findings)
    if off is None and not arguments.align and raw.shifts is None:
        rising.check(frames, beam, (arguments.beam or raw.beam) == "cone", findings)
    if arguments.rings:
        pipeline = _with_sorted_rings(pipeline, findings)
    elif stripes and arguments.rings is None:
        is_round = not arguments.rise and arguments.vectors is None
        stripes = stripes.tuned(
            sample.stack, balanced_views(beam.angles, beam.mirrors and not off) if is_round else None
        )
        pipeline = pipeline.then(stripes)
        stripes.report(sample.sinograms, findings)
    axis.record(beam, binning, how, findings)
    if not _is_stated("size", raw, arguments) and (off is None or off.rise):
        beam = with_whole_field(beam, stack, findings)
    return pipeline, beam, placed.roll


def _placed(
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
    lines = sign_of(striped) * striped[:, has_object]
    rows = [one.row for one, is_kept in zip(sample.sinograms, has_object, strict=True) if is_kept]
    stripes = Stripes.fit(striped, beam.angles)
    if off is not None:
        lines = stripes.without(lines)[0] if stripes else lines
        placed = placing_off_circle.placed(off, pipeline.then(stripes) if stripes else pipeline, beam, lines, findings)
        center = unbinned_index(placed.beam.center, arguments.binning)
        return placed, stripes and stripes.around(center, lines.shape[2], not placed.is_guess), lines
    if not stripes:
        return placing.calibrated(raw, arguments, pipeline, beam, rows, lines, findings), None, lines

    def sought(stripes: Stripes, stack: Array, found: Findings) -> tuple[Axis, Stripes]:
        placed = placing.calibrated(raw, arguments, pipeline.then(stripes), beam, rows, stack, found)
        center = unbinned_index(placed.beam.center, arguments.binning)
        return placed, stripes.around(center, lines.shape[2], not placed.is_guess)

    # The layers of a centred object would pass for stripes if nothing were known of the axis.
    if beam.mirrors and (rough := find_center(lines, beam.angles)):
        stripes = stripes.around(rough[0], lines.shape[2], True)
    (stack, before), found = stripes.without(lines), Findings()
    placed, stripes = sought(stripes, stack, found)
    if beam.mirrors:
        after = np.array([stripes.offsets(lines[:, row])[0] for row in range(lines.shape[1])])
        if np.any(np.abs(after - before) > stripes.least):
            stack, found = stripes.without(lines)[0], Findings()
            placed, stripes = sought(stripes, stack, found)
    findings.add(found)
    return placed, stripes, stack
