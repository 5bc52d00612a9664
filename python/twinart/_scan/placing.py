"""From the geometry as it is stated to the geometry as the data shows it, and the motion that is to be undone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._calibrate import alignment, axis, gauge
from .._calibrate.calibration import Axis, Calibration, sense_note
from .._io.readers.errors import ScanError
from .._io.readers.raw import RawScan
from .._operators import Beam
from .._prepare.filters.resampling import Motion, Resampled, Slant
from .._prepare.pipeline import Pipeline
from .._prepare.sample import holds_object
from .._prepare.values.kind import sign_of
from .._support.checks import thread_count
from .._support.decisions import Findings, Source
from .._support.memory import free_memory, require_memory
from .._support.sampling import binned_index, spread
from .._support.types import Array
from .arguments import Arguments

#: In bytes. A compressed scan of this size is calibrated from a copy in memory.
_SMALL = 2**25
#: In radians. Under a larger roll, a stored row is no slice.
_STEEP = 0.035


def upright(raw: RawScan, arguments: Arguments, pipeline: Pipeline, beam: Beam) -> Motion:
    """With the roll that was given, and the shifts that the file records."""
    stated = raw.geometry | arguments.for_the_geometry
    aspect = (
        stated.get("row_spacing", 0) * pipeline.row_binning / beam.detector_spacing
        or pipeline.row_binning / pipeline.binning
    )
    shifts = None
    if raw.shifts is not None and arguments.corrections and not arguments.align:
        shifts = -raw.shifts / [pipeline.row_binning, pipeline.binning]
    roll = np.radians(raw.axis_angle or 0.0) if arguments.roll is None else arguments.roll
    return Motion(float(roll), ((pipeline.shape[1] - 1) / 2, beam.center), aspect, shifts)


def calibrated(
    raw: RawScan,
    arguments: Arguments,
    pipeline: Pipeline,
    beam: Beam,
    rows: list[int],
    stack: Array,
    findings: Findings,
) -> Axis:
    """`stack` has the unbinned line integrals of some rows that hold the object."""

    def is_tested(name: str) -> bool:
        return name in arguments.given | arguments.inherited and not arguments.align

    moves_center, motion, height = arguments.center is None, upright(raw, arguments, pipeline, beam), pipeline.shape[1]
    plane, stated = None, (raw.geometry | arguments.for_the_geometry).get("center_row")
    if (arguments.beam or raw.beam) == "cone":
        plane = (height - 1) / 2 if stated is None else binned_index(stated, pipeline.row_binning)
    found = Axis(beam, arguments.origin("center") if not moves_center else "as the file says", roll=motion.roll)
    pipeline = pipeline.lenient().unpacked(0, height, None, _SMALL)
    is_steep = abs(motion.roll) > _STEEP and beam.is_parallel and height > 1
    if moves_center and "center" not in raw.geometry and is_steep:
        found = _located_upright(pipeline, beam, motion, rows, findings)
    elif moves_center and "center" not in raw.geometry:
        found = Axis(*axis.locate(beam, arguments.binning, stack, raw.axis, findings), roll=motion.roll)
    source = pipeline if motion.shifts is None else Resampled(pipeline, replace(motion, roll=0.0))
    lines = sorted({min(row // pipeline.row_binning, height - 1) for row in rows})
    calibration = Calibration(
        source, lines, plane, replace(motion, roll=0.0, shifts=None), thread_count(None), findings
    )
    if not beam.is_parallel and not arguments.align:
        knows_sense, may_reverse = raw.beam is None or arguments.angles is not None, "sense" not in arguments.without
        found = calibration.of_a_fan(found, moves_center=moves_center, knows_sense=knows_sense, may_reverse=may_reverse)
    elif beam.is_parallel and ("center" in raw.geometry if moves_center else is_tested("center") and not is_steep):
        other = Axis(*axis.locate(beam, arguments.binning, stack, None, aside := Findings()), roll=motion.roll)
        if moves_center and not other.is_guess:
            found = calibration.overruling(found, other)
        elif not other.is_guess and not aside.doubts:
            calibration.test_the_center(found, other.beam.center)
    elif found.is_guess and not arguments.align and not is_steep:
        found = calibration.by_the_gauge(found)
    if arguments.align:
        return found
    if found.is_guess and beam.is_parallel and holds_object(stack).any():
        findings.doubt("center", axis.NOT_SHOWN)
    moves_roll = arguments.roll is None and not raw.axis_angle
    return calibration.with_roll(
        found, moves_center=moves_center, moves_roll=moves_roll, tests_roll=is_tested("roll") and bool(arguments.roll)
    )


def _located_upright(pipeline: Pipeline, beam: Beam, motion: Motion, rows: list[int], findings: Findings) -> Axis:
    """From rows that are turned about the frame's middle first, as the stored ones cut across the slices."""
    turned, height = Resampled(pipeline, motion), pipeline.shape[1]
    lines = sorted({min(rows[k] // pipeline.row_binning, height - 1) for k in spread(len(rows), 3)})
    stack = np.concatenate([turned.read(line, line + 1, thread_count(None))[0] for line in lines], axis=1)
    centred, how, is_guess = axis.locate(beam, 1, stack * sign_of(stack), None, findings)
    center = beam.center + (centred.center - beam.center) / np.cos(motion.roll)
    return Axis(beam.replace(center=round(float(center), 2)), how, is_guess, motion.roll)


def moved(
    raw: RawScan, arguments: Arguments, pipeline: Pipeline, beam: Beam, roll: float, findings: Findings
) -> tuple[Beam, Motion]:
    """What is to be undone in the views, and the beam, whose sense of rotation an alignment may reverse."""
    motion = replace(upright(raw, arguments, pipeline, beam), roll=roll)
    if arguments.roll or (raw.axis_angle and arguments.roll is None):
        origin = arguments.origin("roll") if arguments.roll else "as the file says"
        note = f"Roll: {np.degrees(roll):+.2f}°, {origin}. The views are turned upright."
        findings.decide("roll", roll, note, arguments.source("roll") if arguments.roll else Source.FILE)
    if arguments.align and arguments.shifts is not None:
        if len(shifts := arguments.shifts) and shifts.shape != (pipeline.shape[0], 2):
            raise ScanError(f"the protocol's shifts must be a pair for each of the {pipeline.shape[0]} views")
        findings.decide("shifts", shifts, "Alignment: as the protocol has it.", Source.PROTOCOL)
        return beam, replace(motion, shifts=shifts if len(shifts) else None)
    if arguments.align:
        return _aligned(pipeline, beam, motion, arguments, findings)
    if motion.shifts is not None:
        note = f"Drift: the views are moved back by up to {np.abs(motion.shifts).max():.1f} pixels, as the file says."
        findings.decide("shifts", motion.shifts, note, Source.FILE)
    return beam, motion


def slant(arguments: Arguments, beam: Beam, motion: Motion, findings: Findings) -> Slant | None:
    if not (angle := arguments.detector_slant):
        return None
    if beam.is_parallel or beam.arc:
        raise ScanError("--detector-slant needs a fan or a cone with a flat detector")
    note = f"Detector: turned about the axis by {np.degrees(angle):+.1f}°, {arguments.origin('detector_slant')}."
    findings.decide("detector_slant", angle, note, arguments.source("detector_slant"))
    row, distance = beam.settings().get("center_row"), beam.distances()["source_detector"] / beam.detector_spacing
    return Slant(0.0, (row or 0.0, beam.center), motion.aspect, angle=angle, distance=distance, is_cone=row is not None)


def _aligned(
    pipeline: Pipeline, beam: Beam, motion: Motion, arguments: Arguments, findings: Findings
) -> tuple[Beam, Motion]:
    """Views that are out of place say nothing of the sense of rotation, so that is judged once they are in place."""
    views, rows, detectors = pipeline.shape
    factor, threads = -(-max(rows, detectors) // alignment.FINEST), thread_count(None)
    require_memory("aligning the views", 60 * views * rows * detectors / factor**2)
    coarse = replace(pipeline.lenient(), binning=pipeline.binning * factor)
    coarse = coarse.unpacked(0, max(1, rows // factor), None, free_memory() / 4)
    height = coarse.shape[1]
    stack = np.concatenate(
        [coarse.read(top, min(top + 16, height), threads)[0] for top in range(0, height, 16)], axis=1
    )
    stack *= sign_of(stack[:, spread(height, 9)])
    whole = alignment.Level(beam.binned(factor, min(factor, rows)), stack, factor)
    start, moves_roll = motion, arguments.roll is None and rows >= 16
    motion, left = alignment.align(whole, start, threads, moves_roll=moves_roll)
    may_reverse = not beam.is_parallel and "sense" not in arguments.without
    if may_reverse and (plane := whole.beam.plane(whole.scaled(motion).undone(stack, 0, range(height), threads))):
        given, other = (gauge.gauge(plane[0].replace(angles=sense * beam.angles), plane[1]) for sense in (1, -1))
        if other < gauge.VERY_CLEAR * given:
            findings.decide("sense", True, sense_note(True, other / given))
            beam, whole = (
                beam.replace(angles=-beam.angles + 0.0),
                replace(whole, beam=whole.beam.replace(angles=-beam.angles)),
            )
            motion, left = alignment.align(whole, start, threads, moves_roll=moves_roll)
    sizes = pipeline.binning * np.hypot(*np.reshape(motion.shifts if motion.shifts is not None else [0, 0], (-1, 2)).T)
    if motion is start:
        findings.decide("shifts", None, "Alignment: the views stay as they are, as no shifts make them agree better.")
        return beam, motion
    findings.decide(
        "shifts",
        motion.shifts,
        f"Alignment: the views are shifted by {np.sqrt(np.mean(sizes**2)):.2f} pixels RMS and {sizes.max():.1f} at "
        f"most, and the roll is {np.degrees(motion.roll):+.2f}°. The last round moved them by {left:.2f}.",
    )
    if left > factor:
        findings.doubt("shifts", "the alignment did not settle; check --angles, and the axis' direction with --axes")
    return beam, motion
