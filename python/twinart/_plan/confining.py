"""What a support, bounds for each pixel and one material leave to be found, and whether the data bears them out."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._knowledge import shadows
from .._knowledge.material import Material, SmallProblem, grey_share
from .._prepare.filters.hardening import Linearised
from .._scan.checking import beam_of
from .._scan.sinograms import Sinograms
from .._solvers.box import envelope
from .._support.decisions import Findings
from .._support.types import Array
from .known import Known
from .listed import listed_in
from .options import BOUNDS, Options
from .outline import TV
from .plan import Plan
from .solver import Solver
from .survey import Survey

#: The least width of the copy that a material is found on, and of one that only tests bounds. A volume's is half.
_FOR_A_MATERIAL, _FOR_A_TEST = 200, 96
_COMPARE = "compare the image with one made without"


def tested(scan: Sinograms, options: Options, threads: int, findings: Findings) -> Sinograms:
    plan = Plan(replace(options, dtype="float32"), TV)
    survey = Survey.of(scan.all_slices, plan, threads, None)
    if options.support != "auto":
        return _tested(scan, survey, plan, findings)
    rows = np.split(survey.sample, survey.sample.shape[1], axis=1)
    if any(np.all(shadows.shadows(row)[..., [0, -1]]) for row in rows):
        findings.doubt("support", "--support auto finds no outline, as the object is wider than the detector")
        return _tested(scan, survey, plan, findings)
    note = "Support: the image is zero outside the outline of the object's shadows."
    outlined = replace(scan.knowledge, has_outline=True)
    if (beam := beam_of(scan)) is not None and beam.coverage.wedge:
        tangents = [shadows.Tangents.of(beam.select(beam.subsets.sweep_order()), row) for row in rows]
        for shape in (name for name in shadows.SHAPES if any(one.closed(name) for one in tangents)):
            closed = _tested(replace(scan, knowledge=replace(outlined, shape=shape)), survey, plan, its := Findings())
            if not its.is_doubted("knowledge"):
                findings.decide("support", shape, f"{note} In the missing directions a {shape} closes it.")
                findings.add(its)
                return closed
        note += " It is loose in the missing directions, as no disc or rectangle fits the data."
    findings.decide("support", "auto", note)
    return _tested(replace(scan, knowledge=outlined), survey, plan, findings)


def _tested(scan: Sinograms, survey: Survey, plan: Plan, findings: Findings) -> Sinograms:
    options, material = plan.options, None
    small, known = _small_copy(scan, survey, plan, _FOR_A_MATERIAL if options.materials else _FOR_A_TEST)
    bounds: Any = tuple(None if listed_in(end) else end for end in options.bounds or BOUNDS)
    if options.bounds is None and -small.stack.min() > 0.2 * small.stack.max():
        bounds = None, None
    if options.materials and (material := _material(scan, small, known, findings)):
        small = small.linearised(material)
        if material.curve or material.air:
            scan = replace(scan.over(partial(Linearised, coefficient=material.curve, air=material.air)), misfit=None)
        if "bounds" not in options.given:
            findings.decide("bounds", bounds := (0.0, material.value))
    ends = known.bounds(bounds, small.operator) if known.arrays else envelope(bounds)
    images = small.swept(small.solver(*ends), 40)
    if excess := small.excess(images, min(0.0, envelope(ends)[0])):
        stated = {"--materials 1": material, "--support": options.support, "--bounds": listed_in(options.bounds)}
        flags = " or ".join(flag for flag, is_stated in stated.items() if is_stated)
        doubt = f"the data refutes {flags}, which leaves {excess:.0%} of it unexplained and the image wrong"
        findings.doubt("knowledge", f"{doubt}; {_COMPARE}")
    elif material and not scan.operator.unseen() and (share := grey_share(images, material.value)):
        doubt = f"the data refutes --materials 1, as {share:.0%} of the object is neither air nor that material"
        findings.doubt("materials", f"{doubt}; {_COMPARE}")
    return scan


def _material(scan: Sinograms, small: SmallProblem, known: Known, findings: Findings) -> Material | None:
    stated = scan.arguments
    may_bend = stated is None or stated.hardening == "auto" or "hardening" not in stated.given
    if (material := small.material(True if known.inside is None else known.inside, may_bend=may_bend)) is None:
        findings.doubt("materials", "--materials 1 does nothing, as the scan shows no material denser than air")
        return None
    note = f"One material: its value is {material.value:g}."
    note += f" Air reads {material.air:g}, which is subtracted." * bool(material.air)
    note += f" Each line integral b becomes b + {material.curve:g} · b², for its hardening." * bool(material.curve)
    findings.decide("materials", material.value, note)
    return material


def _small_copy(scan: Sinograms, survey: Survey, plan: Plan, width: int) -> tuple[SmallProblem, Known]:
    """Of a slice that holds the object, or of a few in a volume."""
    from scipy.ndimage import maximum_filter, minimum_filter

    whole, threads = replace(survey.scan, knowledge=scan.knowledge), survey.threads
    if is_volume := whole.operator.slicing.is_volume:
        whole = whole.seeing(slices := whole.reach(range(survey.middle, survey.middle + 1), 8))
        solver = Solver(plan, whole.operator, slices, rows := whole.operator.slicing.rows_for(slices, at_axis=True))
    else:
        solver, rows = Solver(plan, whole.operator), whole.slices[[survey.middle]]
    measured, grid = whole.read_measured(rows, threads)[0], solver.grid
    known = solver.on_grid(Known.of(plan, whole, rows, measured, threads))
    operator, stack = grid.reduced(solver.completed(measured, threads), width // (1 + is_volume))
    factor = (operator.pixel_size or 1) / (grid.pixel_size or 1)

    def coarse(array: Array | None, loosest: Any) -> Array | None:
        if array is None:
            return None
        values: Array = loosest(np.asarray(array, np.float32), [min(math.ceil(factor), count) for count in array.shape])
        for axis, count in enumerate(operator.image_shape, 3 - len(operator.image_shape)):
            places = (np.arange(count) - (count - 1) / 2) * factor + values.shape[axis] / 2
            values = values.take(np.clip(places.astype(int), 0, values.shape[axis] - 1), axis)
        return values.astype(array.dtype)

    ends = coarse(known.low, minimum_filter), coarse(known.high, maximum_filter), coarse(known.inside, maximum_filter)
    return SmallProblem(operator, np.ascontiguousarray(stack, np.float32), threads), Known(None, *ends)
