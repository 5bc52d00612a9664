"""`auto` for a system with no image grid, and the λ of any method that is to find its own."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np

from .._operators import Operator
from .._solvers.result import ConvergenceWarning
from .._solvers.spectrum import Spectrum
from .._solvers.stalls import STALLED
from .._support.evidence import is_clearly_less
from .._support.types import Array
from .defaults import for_weak_rows
from .judges.holdout import Holdout
from .options import BOUNDS
from .outline import LEAST_SQUARES, MUTUAL_STEP
from .plan import Plan
from .solver import Solver
from .survey import Survey

#: A system is well-posed if regularising it takes less than this share of what it determines.
_SLIGHT = 0.01
#: With fewer rows, those that are held out cannot tell two methods apart.
_FEWEST = 128
#: The gauge averages over the combinations of unknowns that the data fixes. From this many on it is trusted as far as
#: the Krylov method's rule is.
_MANY = 100
#: The most iterations of least squares in that contest.
_PATIENCE = 400
#: The noise explains what a bound costs up to this many standard deviations.
_DEVIATIONS = 2.0
#: A share of the data that no sound model misses.
GROSS = 0.08
#: From this condition on, a solution with no regularising gets a warning.
_SINGULAR = 1e9
_AS_EXACT = (
    "the system has no readings to spare, and its data may or may not be noisy, so it is solved as exact; pass "
    "--tikhonov auto if the data was measured, and --tikhonov 0 if it is exact"
)


def _spectrum(survey: Survey) -> Spectrum:
    data = survey.sample.swapaxes(1, 2).reshape(survey.grid.shape[0], -1)
    return Spectrum.of(survey.grid, data, survey.threads)


def with_tikhonov(survey: Survey, plan: Plan) -> Plan:
    spectrum = _spectrum(survey)
    return plan.deciding("tikhonov", spectrum.choice.tikhonov, _finding(spectrum)).doubting(
        "tikhonov", *spectrum.doubts
    )


def _is_well_posed(spectrum: Spectrum) -> bool:
    return spectrum.choice.freedom >= (1 - _SLIGHT) * spectrum.rank


def _is_determined(spectrum: Spectrum, unknowns: int) -> bool:
    """Whether it is well-posed, with one solution."""
    has_rank = spectrum.rank == unknowns if spectrum.is_exact else spectrum.rows >= unknowns and spectrum.is_settled
    return has_rank and _is_well_posed(spectrum)


def noise_if_determined(operator: Operator, stack: Array, threads: int) -> Array | None:
    """[member]: the deviation of the noise, if that is all the error of a least-squares solution."""
    spectrum = Spectrum.of(operator, stack[..., 0], threads)
    return spectrum.choice.noise if _is_determined(spectrum, operator.shape[1]) else None


def _finding(spectrum: Spectrum) -> str:
    tikhonov, condition = spectrum.choice.tikhonov, f"{'at least ' * (not spectrum.is_exact)}{spectrum.condition:.3g}"
    if _is_well_posed(spectrum):
        how = f"λ = {tikhonov:.3g} hardly changes its solution" if tikhonov else "is solved with no regularising"
        return (
            f"The system is well-posed for this data: its condition is {condition}, and {'it ' * (not tikhonov)}{how}."
        )
    return (
        f"The system is ill-posed: its data fixes about {spectrum.choice.freedom:.0f} combinations of the unknowns "
        f"above the noise. It is regularised with λ = {tikhonov:.3g}, by robust generalised cross-validation."
    )


def decided(survey: Survey, plan: Plan) -> Plan:
    """From a plan for least squares."""
    spectrum, (rows, unknowns) = _spectrum(survey), survey.grid.shape
    doubts = spectrum.doubts
    if spectrum.is_ambiguous and not _is_well_posed(spectrum):
        spectrum, doubts = replace(spectrum, may_have_noise=False), (*doubts, _AS_EXACT)
    elif not spectrum.choice.tikhonov and spectrum.condition > _SINGULAR:
        doubts = (*doubts, f"the condition is {spectrum.condition:.2g}, so any error in the data ruins this solution")
    plan = plan.deciding("tikhonov", spectrum.choice.tikhonov, _finding(spectrum)).doubting("tikhonov", *doubts)
    is_open = plan.is_open("bounds")
    free = plan.deciding("bounds", (None, None), "") if is_open else plan
    if _is_determined(spectrum, unknowns):
        return free
    if _is_well_posed(spectrum):
        free = free.deciding(
            "method", plan.method, "Its equations leave some unknowns open, so the solution is the shortest."
        )
    if survey.grid.has_rows and rows >= _FEWEST and (twins := _twins_if_better(survey, free, spectrum)):
        return twins
    return _with_the_bound_tested(survey, free, spectrum) if is_open and spectrum.choice.tikhonov else free


def _residuals(survey: Survey, plan: Plan) -> Array:
    """[member]: their squared norms."""
    images = Solver(plan, survey.grid).solve(survey.sample, survey.threads).x
    return np.asarray(
        np.square(survey.grid.project(images, survey.threads) - survey.sample[..., 0], dtype=float).sum(0)
    )


def _excess_of_the_bound(survey: Survey, free: Plan, spectrum: Spectrum) -> Array:
    """[member]: what x ≥ 0 adds to the squared residual, beyond what the noise explains.

    A solution fits so much of the noise as it has degrees of freedom. A true bound can undo no more than that.
    """
    choice, costs = spectrum.choice, _residuals(survey, replace(free, bounds=BOUNDS)) - _residuals(survey, free)
    return np.asarray(costs - choice.noise**2 * (choice.freedom + _DEVIATIONS * math.sqrt(2 * choice.freedom)))


def _with_the_bound_tested(survey: Survey, free: Plan, spectrum: Spectrum) -> Plan:
    if np.any(_excess_of_the_bound(survey, free, spectrum) > 0):
        return free.deciding(
            "bounds", (None, None), "Bounds: none, as x ≥ 0 fits the data worse than its noise allows."
        )
    note = "Bounds: x ≥ 0, which fits the data within its noise (--bounds overrules this)."
    return free.deciding("bounds", BOUNDS, note)


def refutes_the_bound(survey: Survey, plan: Plan) -> bool:
    """Whether even the best fit with x ≥ 0 misses a good part of the data, which another explains."""
    spectrum, options = _spectrum(survey), replace(plan.options, iterations=_PATIENCE)
    free = Plan(options, LEAST_SQUARES, bounds=(None, None), tikhonov=spectrum.choice.tikhonov)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return bool(np.any(_excess_of_the_bound(survey, free, spectrum) > GROSS**2 * spectrum.sizes))


def _twins_if_better(survey: Survey, rival: Plan, spectrum: Spectrum) -> Plan | None:
    holdout = Holdout(survey.grid, survey.sample, survey.threads)

    def misfits(plan: Plan) -> Array:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = Solver(plan, holdout.operator).solve(holdout.stack, holdout.threads, survey.callback)
        return holdout.misfits(holdout.predicted(result.x)) + (np.inf if STALLED in result.stop_reason else 0)

    kept = tuple(one for one in rival.decisions if one.name not in ("tikhonov", "bounds", "method"))
    twins = replace(rival, method=MUTUAL_STEP, tikhonov=None, decisions=kept)
    twins, evidence = replace(twins, doubts=tuple(one for one in rival.doubts if one.about != "tikhonov")), ""
    best = misfits(twins := for_weak_rows(survey, twins))
    if rival.options.bounds is None and not survey.grid.has_complex_unknowns:
        bounded = misfits(replace(twins, bounds=BOUNDS))
        if np.isfinite(bounded.sum()) and (np.isinf(best.sum()) or not is_clearly_less(best, bounded, errors=2)):
            twins, best, evidence = replace(twins, bounds=BOUNDS), bounded, " with x ≥ 0"
    if np.isinf(best.sum()):
        return None
    theirs = misfits(replace(rival, options=replace(rival.options, iterations=_PATIENCE)))
    wins_a_tie = spectrum.choice.freedom >= _MANY
    if is_clearly_less(theirs, best, errors=2) if wins_a_tie else not is_clearly_less(best, theirs, errors=2):
        return None
    finding = "leaves some unknowns open" if _is_well_posed(spectrum) else "is ill-posed"
    note = f"The system {finding}. Chose Mutual-Step{evidence}, as least squares predicts {holdout.name} no better."
    return twins.deciding("method", MUTUAL_STEP, note)
