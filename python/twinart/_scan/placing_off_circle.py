"""The centre, the sense of rotation and the sign of a tilt, for a helix and for laminography."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._calibrate import gauge, helix, laminography
from .._calibrate.axis import ASSUMED, NOT_SHOWN
from .._calibrate.calibration import Axis
from .._operators import Beam
from .._operators.trajectory import circle
from .._prepare.pipeline import Pipeline
from .._prepare.values.kind import sign_of
from .._support.angles import sweep_order
from .._support.checks import thread_count
from .._support.decisions import Findings, Source
from .._support.sampling import binned_index, spread
from .._support.types import Array
from .off_circle import OffCircle

#: The twins judge a tilt on frames of about this width, and this many of them.
_WIDTH, _VIEWS = 48, 60
#: Those that the centre of a tilted beam is found from.
_ROWS = 64


def find_axis(off: OffCircle, pipeline: Pipeline, beam: Beam, stack: Array, findings: Findings) -> Axis:
    """From some unbinned rows that hold the object. It may settle the sense of rotation and the sign of the tilt."""
    arguments, pipeline = off.arguments, pipeline.lenient()
    roll, is_given = arguments.roll or math.radians(off.raw.axis_angle or 0.0), arguments.center is not None
    if off.vectors is not None:
        return Axis(beam, "as the vectors have it", roll=0.0)
    is_stated = is_given or "center" in off.raw.geometry or off.raw.axis is not None
    if off.raw.axis is not None and not is_given and "center" not in off.raw.geometry:
        beam = beam.replace(center=binned_index(off.raw.axis, pipeline.binning))
    axis = Axis(
        beam,
        arguments.origin("center") if is_given else "as the file says" if is_stated else ASSUMED,
        not is_stated,
        roll,
    )
    if min(pipeline.shape[0], pipeline.shape[2]) >= 12 and not (off.rise and off.tilt):
        axis = (_of_a_helix if off.rise else _of_a_tilt)(off, pipeline, axis, stack, is_given, findings)
    if axis.is_guess:
        findings.doubt("center", NOT_SHOWN)
    return axis


def _senses(off: OffCircle) -> tuple[int, ...]:
    """Scanners' files do not say which way the stage turns."""
    is_known = off.raw.beam is None or off.arguments.angles is not None or "sense" in off.arguments.without
    return (1,) if is_known else (1, -1)


def _of_a_helix(
    off: OffCircle, pipeline: Pipeline, axis: Axis, stack: Array, is_given: bool, findings: Findings
) -> Axis:
    beam, circle = axis.beam, off.circle_arguments(axis.beam, pipeline)
    views = helix.views_to_compare(beam.angles, stack)
    per_turn = off.rise * beam.detector_spacing / beam.pitch_at_axis / circle["row_spacing"]

    def rays(sense: int, sign: int) -> helix.OppositeRays:
        return helix.OppositeRays(
            beam.replace(angles=sense * np.sort(beam.angles[views])), circle["center_row"], sense * sign * per_turn
        )

    rows, some = rays(1, 1).read(pipeline.of_views(views), thread_count(None))
    some, given = some[np.argsort(beam.angles[views])], beam.center if is_given else None
    fits = {(sense, sign): rays(sense, sign).best(rows, some, given) for sense in _senses(off) for sign in (1, -1)}
    sense = min(_senses(off), key=lambda one: fits[one, 1][1])
    (center, left), other = fits[sense, 1], min(fits[one, -1][1] for one in _senses(off))
    if other < gauge.VERY_CLEAR * left:
        findings.doubt("rise", "opposite rays agree far better if the helix runs the other way; negate --rise")
    if sense < 0:
        findings.decide("sense", True, "Sense of rotation: reversed, as opposite rays then agree better.")
        beam, off.rise = beam.replace(angles=-beam.angles + 0.0), -off.rise
    if is_given or not left < helix.MATCH:
        return replace(axis, beam=beam)
    how = f"found from opposite rays, which agree in {1 - left:.1%} of their variance"
    return Axis(beam.replace(center=round(center, 2)), how, roll=axis.roll)


def _of_a_tilt(
    off: OffCircle, pipeline: Pipeline, axis: Axis, stack: Array, is_given: bool, findings: Findings
) -> Axis:
    axis = axis if is_given else _centred(pipeline, axis, findings)
    beam, factor = axis.beam, min(-(-max(pipeline.shape[1:]) // _WIDTH), min(pipeline.shape[1:]))
    views = np.sort(sweep_order(beam.angles)[spread(len(beam.angles), _VIEWS)])
    coarse = replace(pipeline, binning=pipeline.binning * factor).of_views(views)
    some = np.concatenate([coarse.read(row, row + 1, thread_count(None))[0] for row in range(coarse.shape[1])], axis=1)
    level_circle = off.circle_arguments(beam, pipeline) | {"slices": pipeline.shape[1]}

    def distance(sense: int, sign: int) -> float:
        trajectory = circle(level_circle | {"angles": sense * beam.angles[views], "tilt": sign * off.tilt})
        return laminography.twins_distance(trajectory.binned(factor, factor).coarsened(factor), some * sign_of(some))

    fits = {(sense, sign): distance(sense, sign) for sense in _senses(off) for sign in (1, -1)}
    is_free = off.arguments.tilt is None
    sense, sign = min((key for key in fits if is_free or key[1] > 0), key=fits.__getitem__)
    if min(fits.values()) < gauge.VERY_CLEAR * fits[sense, sign]:
        findings.doubt("tilt", "the twins agree far better if the beam is tilted the other way; negate --tilt")
    if is_free or sense < 0:
        findings.decide(
            "tilt",
            sign * off.tilt,
            f"Laminography: the beam is raised by {math.degrees(sign * off.tilt):g}°, and the sense of rotation is "
            f"{'reversed' if sense < 0 else 'as the file has it'}, as the twins then agree best "
            "(--tilt overrules this).",
        )
    smears = "smears the object along the axis, and far less so in a volume that is hardly thicker than it"
    if off.arguments.volume is None and is_free:
        findings.doubt("tilt", f"laminography {smears}; --volume sets that")
    elif off.arguments.volume is None:
        findings.decide("volume", None, f"Laminography {smears}; --volume sets that.", Source.DEFAULT)
    off.tilt *= sign
    return replace(axis, beam=beam.replace(angles=sense * beam.angles + 0.0))


def _centred(pipeline: Pipeline, axis: Axis, findings: Findings) -> Axis:
    """By the mean view of a tilted beam. Its odd and its even rows show how sure that is."""
    rows, angles = spread(pipeline.shape[1], _ROWS), axis.beam.angles
    source = pipeline.holding(np.array(rows))
    mean = laminography.mean_view((source.read(row, row + 1)[0][:, 0] for row in rows), angles)
    if mean is None or (found := laminography.center_of(mean)) is None:
        return axis
    halves = [of_half[0] for first in (0, 1) if (of_half := laminography.center_of(mean[first::2]))]
    if halves and (spread_of_halves := pipeline.binning * np.ptp(halves)) > 1:
        findings.doubt(
            "center",
            f"the rotation centre is unsure, as two halves of the rows put it {spread_of_halves:.1f} pixels apart; "
            "see --center",
        )
    how = f"found from the mean view, which mirrors itself in {1 - found[1]:.1%} of its variance"
    return Axis(axis.beam.replace(center=round(found[0], 2)), how, roll=axis.roll)
