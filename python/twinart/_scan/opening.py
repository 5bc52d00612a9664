"""From a file to line integrals and a geometry, with or without corrections."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._calibrate.beam import with_rows
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._operators import Operator
from .._prepare.defects.unmeasured import Marked
from .._prepare.filters.hardening import Hardening
from .._prepare.sample import ROWS
from .._support import checks as check
from .._support.decisions import Decision, Findings, Source, counted
from .._support.options import flag
from . import exclusions, geometry_file, lengths, mending, placing, preparing, reading, repeating
from .arguments import Arguments
from .arrange import arrange
from .checking import Circumstances, Opened
from .layers import Layers
from .matrix_scan import matrix_scan
from .off_circle import OffCircle
from .optics import Optics
from .sinograms import Sinograms
from .strengths import with_strengths


def open_scan(arguments: Arguments, contents: RawScan | None = None, *, checks_fit: bool = True) -> Sinograms:
    """The `contents` spare it reading the file."""
    first = _opened(arguments, contents)
    return mending.checked(first, partial(_opened, contents=contents)) if checks_fit else first.scan


def _opened(arguments: Arguments, contents: RawScan | None) -> Opened:
    raw = reading.read(arguments) if contents is None else contents.copy()
    plain = replace(arguments, corrections=False, refine=False)
    uncorrected = partial(open_scan, plain) if arguments.corrections else None
    if raw.matrix is not None:
        return Opened(replace(matrix_scan(raw, arguments), uncorrected=uncorrected))
    if arguments.rhs is not None or raw.projections is None:
        raise ScanError(f"a right-hand side goes with a matrix, and {arguments.name} holds none")
    lengths.convert(raw, arguments.unit)
    implied = geometry_file.follow(arguments.geometry, raw, raw.projections, arguments) if arguments.geometry else {}
    stated, arguments = {name: getattr(arguments, name) for name in implied}, replace(arguments, **implied)
    findings = Findings([Decision("file", None, note, Source.FILE) for note in raw.notes])
    findings.doubt("file", *raw.warnings)
    lengths.doubt_oblong_pixels(raw, arguments, findings)
    off = OffCircle.of(raw, arguments)
    found = arrange(raw, raw.projections, arguments, findings)
    check.whole("binning", arguments.binning, 1, found.frames.shape[2])
    shape = found.frames.shape
    findings.decisions.insert(0, Decision("scan_shape", shape, describe(raw, found.frames, shape), Source.FILE))
    arguments = repeating.for_these_frames(raw, found, arguments, findings)
    settled = replace(arguments, **stated)
    if arguments.vectors is None:
        arguments = _with_a_still_axis(raw, found.frames, arguments)
    if off is not None:
        off.arguments = arguments
    prepare = preparing.with_corrections if arguments.corrections else preparing.plainly
    prepared = prepare(raw, found, arguments, off, findings)
    pipeline, beam = prepared.pipeline, prepared.axis.beam
    if off is None:
        operator: Operator = (
            beam := with_rows(beam, raw, pipeline, arguments.for_the_geometry, arguments.beam, findings)
        )
    else:
        operator = off.operator(beam := off.level(beam, pipeline, findings), pipeline)
    # With corrections, the skipped views are gone already, so that they mislead no decision.
    kept = None
    if (arguments.skip_views is not None or raw.lost) and not arguments.corrections:
        kept = np.setdiff1d(exclusions.kept_views(arguments.skip_views, pipeline.shape[0], findings), raw.lost)
    if hardening := 0.0 if isinstance(arguments.hardening, str) else arguments.hardening:
        pipeline = pipeline if arguments.phase or arguments.hardening_is_last else pipeline.then(Hardening(hardening))
        note = f"Beam hardening: each line integral b becomes b + {hardening:g} · b²."
        findings.decide("hardening", hardening, note, arguments.source("hardening"))
    if arguments.binning > 1:
        note = f"Binned to {pipeline.shape[2]} columns and {counted(pipeline.shape[1], 'slice')}."
        findings.decide("binning", arguments.binning, note, arguments.source("binning"))
    beam, motion = placing.moved(raw, arguments, pipeline, beam, prepared.axis.roll, findings)
    operator = beam if arguments.align else operator
    object_slices = tuple(row // pipeline.row_binning for row in found.rows[ROWS:])
    pipeline = pipeline.then(Marked()) if findings.value_of("missing-readings") else pipeline
    layers = Layers(pipeline, motion, Optics.of(raw, arguments, off.magnifying(beam, pipeline) if off else beam))
    layers = replace(layers, slant=placing.slant(arguments, beam, motion, findings), has_gaps=pipeline.has_gaps)
    if arguments.phase or arguments.hardening == "auto" or arguments.hardening_is_last:
        layers = with_strengths(layers, arguments, beam, object_slices, findings)
    repeating.record(raw, arguments, replace(prepared.axis, beam=beam), prepared.angles, motion, findings)
    _name_the_unused(settled, findings)
    unit = lengths.unit_of(raw, arguments, findings)
    scan = Sinograms.of(
        layers.source,
        operator,
        found.frames.is_stack or operator.slicing.is_volume,
        arguments=settled,
        decisions=tuple(findings.decisions),
        doubts=tuple(findings.doubts),
        length_unit=unit,
        elevation=raw.elevation,
        object_slices=object_slices,
        layers=layers,
        has_gaps=layers.has_gaps,
        uncorrected=uncorrected,
        roll=float(motion.roll),
        shifts=motion.shifts,
        binning=arguments.binning,
        view_numbers=prepared.views,
        times=raw.times,
    )
    if off is not None or prepared.sample is None:
        return Opened(scan if kept is None else scan.select(views=kept))
    is_reversed = not np.array_equal(beam.angles, prepared.angles)
    return Opened(scan, Circumstances.of(raw, found.frames, prepared.sample, pipeline, scan, is_reversed=is_reversed))


def describe(raw: RawScan, frames: Frames, shape: tuple[int, ...]) -> str:
    views, slices, detectors = shape
    stack = f"{counted(slices, 'slice')} of " if frames.is_stack else ""
    sizes = f"{counted(views, 'view')}, {stack}{counted(detectors, 'column')}"
    return f"Read {raw.format}: {sizes}, {frames.source.dtype.name}."


def _with_a_still_axis(raw: RawScan, frames: Frames, arguments: Arguments) -> Arguments:
    """A centre or a roll that is not to be sought is as good as given."""
    if "center" in arguments.without and arguments.center is None:
        arguments = replace(arguments, center=raw.geometry.get("center", raw.axis or (frames.shape[2] - 1) / 2))
    return replace(arguments, roll=0.0) if "roll" in arguments.without and arguments.roll is None else arguments


def _name_the_unused(arguments: Arguments, findings: Findings) -> None:
    are_counts = findings.value_of("values") == "counts" or findings.is_doubted("values")
    causes = {
        ("energy", "distance"): "" if arguments.phase else "they are for the phase filter, and there is no --phase",
        ("flats", "darks", "offset"): "" if are_counts else "the values are not counts; see --values",
        ("source_origin", "source_detector"): "the beam is parallel" * (arguments.beam == "parallel"),
    }
    for names, cause in causes.items():
        if cause and (unused := [flag(name) for name in names if name in arguments.changed()]):
            findings.doubt("options", f"{' and '.join(unused)} will do nothing, as {cause}")
