"""The centre, the sense of rotation and the roll: what is sought for which scan, and what counts as evidence."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._operators import Beam
from .._prepare.filters.resampling import Motion, Resampled
from .._prepare.pipeline import Pipeline
from .._prepare.sample import holds_object
from .._prepare.values.kind import sign_of
from .._support.decisions import Findings
from .._support.types import Array
from . import gauge, opposite
from .axis import ASSUMED

#: A roll must lead by this many standard errors, for the data to be resampled.
_EVIDENT = 3.5
#: In pixels. A smaller error at the frames' edges harms less than resampling does.
_NEGLIGIBLE = 0.1
#: A value that the user gave is refuted only by one that is this far from it.
_REFUTED = 0.75
#: A detector with fewer rows shows no roll, and one with fewer columns or views nothing at all.
_FEWEST_ROWS, _FEWEST = 16, 12


def sense_note(is_reversed: bool, ratio: float) -> str:
    verdict = "reversed" if is_reversed else "as the file has it"
    return f"Sense of rotation: {verdict}, where the twins' distance is {ratio:.0%} of the other sense's."


@dataclass(frozen=True)
class Axis:
    """A beam, and how its centre was placed."""

    beam: Beam
    how: str
    is_guess: bool = False
    roll: float = 0.0


@dataclass(frozen=True)
class Calibration:
    pipeline: Pipeline | Resampled[Pipeline]
    #: Of the pipeline: some that hold the object; and for a cone, that of the source's plane.
    rows: list[int]
    plane: float | None
    #: With no roll, and the centre still to be put in.
    upright: Motion
    threads: int
    findings: Findings

    def _motion(self, center: float) -> Motion:
        return replace(self.upright, pivot=(self.upright.pivot[0], center))

    @cached_property
    def _fans(self) -> tuple[list[int], Array]:
        """The rows that are most nearly fans, and their line integrals, with a positive object."""
        height, rows = self.pipeline.shape[1], self.rows[:3]
        if self.plane is not None:
            plane = int(np.clip(round(self.plane), 0, height - 1))
            is_there = holds_object(self.pipeline.read(plane, plane + 1)[0]).any()
            middle = plane if is_there else min(self.rows, key=lambda row: abs(row - plane))
            # One row may be too round to show the sense.
            rows = list(
                dict.fromkeys(row for row in middle + np.array([0, -1, 1]) * (height // 10) if 0 <= row < height)
            )
        source = self.pipeline.holding(np.array(rows))
        stack = np.concatenate([source.read(row, row + 1)[0] for row in rows], axis=1)
        return rows, stack * sign_of(stack)

    def of_a_fan(self, axis: Axis, *, moves_center: bool, knows_sense: bool, may_reverse: bool) -> Axis:
        """Opposite rays place the centre for either sense of rotation, and the twins choose between the two."""
        beam, (rows, stack) = axis.beam, self._fans
        if min(stack.shape[0], stack.shape[2]) < _FEWEST or not holds_object(stack).any():
            return axis
        senses = [beam, beam.replace(angles=-beam.angles + 0.0)]
        matches = [opposite.search(one, stack) for one in senses]
        senses = [
            one if match is None or not moves_center else one.replace(center=match[0])
            for one, match in zip(senses, matches, strict=True)
        ]
        given, other = (gauge.gauge(one, stack) for one in senses)
        # Over less than half a turn a mirror image fits about as well, so the twins alone must be very sure.
        is_confirmed_by_rays = matches[1] is not None and (
            matches[0] is None or matches[1][1] < gauge.CLEAR**2 * matches[0][1]
        )
        is_reversed = may_reverse and other < given * (
            gauge.VERY_CLEAR if not is_confirmed_by_rays else gauge.CLEAR if knows_sense else 1
        )
        if is_reversed or (may_reverse and not knows_sense):
            ratio = (other / given if is_reversed else given / other) if min(given, other) > 0 else 1
            self.findings.decide("sense", is_reversed, sense_note(is_reversed, ratio))
        axis, match = replace(axis, beam=beam.replace(angles=senses[is_reversed].angles)), matches[is_reversed]
        if not moves_center:
            if match is not None:
                self.test_the_center(axis, match[0])
            return axis
        if match is not None:
            lines = [self.plane] if self.plane is not None and abs(rows[0] - self.plane) < 1 else list(map(float, rows))
            matching = opposite.Matching(self.pipeline, axis.beam, lines, self._motion(match[0]), self.threads)
            # An overlap may be too narrow to refine the centre on.
            center = matching.best(match[0], axis.roll, moves_roll=False).center if matching.is_possible else match[0]
            how = f"found from opposite rays, which agree in {1 - match[1]:.1%} of their variance"
            return self.overruling(axis, Axis(axis.beam.replace(center=round(center, 2)), how, roll=axis.roll))
        return self.by_the_gauge(axis)

    def overruling(self, axis: Axis, found: Axis) -> Axis:
        """A guess gives way to what was found. A file's value does only if the twins clearly agree."""
        apart = abs(found.beam.center - axis.beam.center)
        if axis.is_guess and apart >= _NEGLIGIBLE:
            return found
        if apart < (_NEGLIGIBLE if axis.is_guess else 0.25):
            return replace(axis, how=found.how if axis.is_guess else axis.how, is_guess=False)
        is_clear = self._is_clearly_better(found.beam, axis.beam)
        return replace(found, how=f"{found.how}, and not as the file says") if is_clear else axis

    def _is_clearly_better(self, beam: Beam, rival: Beam) -> bool:
        stack = self._fans[1]
        size = int(np.clip(stack.shape[2] / abs(beam.center - rival.center), 128, 512))
        return gauge.gauge(beam, stack, size) < gauge.CLEAR * gauge.gauge(rival, stack, size)

    def test_the_center(self, given: Axis, found: float) -> None:
        """The fit check words the warning, or adopts the value."""
        if abs(found - given.beam.center) > _REFUTED and self._is_clearly_better(
            given.beam.replace(center=found), given.beam
        ):
            self.findings.decide("refuted", ("center", found))

    def by_the_gauge(self, axis: Axis) -> Axis:
        """For scans that measure no line twice."""
        stack = self._fans[1]
        if min(stack.shape[0], stack.shape[2]) < _FEWEST or not holds_object(stack).any():
            return axis
        if found := gauge.search_center(axis.beam, stack):
            how = f"where the twins' distance is least, at {found[1]:.0%} of that for the middle"
            return Axis(axis.beam.replace(center=round(found[0], 2)), how, roll=axis.roll) if axis.is_guess else axis
        return replace(axis, how=f"not found in the data, and {ASSUMED}") if axis.is_guess else axis

    def with_roll(self, axis: Axis, *, moves_center: bool, moves_roll: bool, tests_roll: bool) -> Axis:
        beam, (views, height, detectors) = axis.beam, self.pipeline.shape
        if (
            height < _FEWEST_ROWS
            or views < _FEWEST
            or axis.is_guess
            or not (moves_roll or tests_roll or (moves_center and axis.roll))
        ):
            return axis
        near = [] if self.plane is None else [self.plane + offset for offset in (-3, 0, 3)]
        lines = [*near, *(row for row in self.rows if all(abs(row - line) > 2 for line in near))]
        matching = opposite.Matching(
            self.pipeline,
            beam,
            [line for line in lines if 0 <= line <= height - 1],
            self._motion(beam.center),
            self.threads,
        )
        if not matching.is_possible:
            return axis
        fit = matching.best(beam.center, axis.roll, moves_roll=moves_roll)
        if tests_roll:
            free = matching.best(beam.center, axis.roll, moves_roll=True)
            if free.lead_over(fit) >= _EVIDENT and abs(free.roll - axis.roll) * max(height, detectors) / 2 > _REFUTED:
                self.findings.decide("refuted", ("roll", float(free.roll)))
            if not (moves_center and axis.roll):
                return axis
        if moves_roll:
            lead = fit.lead_over(matching.best(beam.center, 0.0, moves_roll=False))
            if lead < _EVIDENT or abs(fit.roll) * max(height, detectors) / 2 < _NEGLIGIBLE:
                return axis
            self.findings.decide(
                "roll",
                fit.roll,
                f"Roll: the axis leans by {np.degrees(fit.roll):+.2f}°, found from opposite rays, which then agree "
                f"better by {lead:.0f} standard errors. The views are turned upright (--roll overrules this).",
            )
        if not moves_center:
            return replace(axis, roll=fit.roll)
        return Axis(
            beam.replace(center=round(fit.center, 2)), "in the middle row, found from opposite rays", roll=fit.roll
        )
