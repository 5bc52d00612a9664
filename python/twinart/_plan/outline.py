"""What the options and the geometry alone say of a plan. A run starts from this, and its forecast rests on it."""

from __future__ import annotations

import math
from dataclasses import replace

from .._operators import Operator
from .._scan.checking import beam_of
from .._scan.sinograms import Sinograms
from .._solvers import fast_tv, kaczmarz, learned, least_squares, mutual_step, tv, tv3d
from .._solvers.box import envelope
from .._solvers.methods import METHODS
from .._support.memory import free_memory
from . import parts
from .listed import listed_in
from .options import Options
from .plan import Plan

MUTUAL_STEP, TV, FAST_TV = mutual_step.RECIPE.name, tv.RECIPE.name, fast_tv.RECIPE.name
LEAST_SQUARES = least_squares.RECIPE.name
#: The same prior across slices too, and solved in the image.
COUPLED = {TV: tv3d.RECIPE.name, FAST_TV: fast_tv.RECIPE_3D.name}
IN_THE_IMAGE = {TV: FAST_TV, COUPLED[TV]: COUPLED[FAST_TV]}
#: Pixels times views, up to which a sweep takes a small part of a second. Sweeps model each ray exactly.
_SMALL = 3e7
#: Below this density no scan is solved in the image unasked.
_SPARSEST = 0.33
#: Of the residual of the consistent system that Kaczmarz's method solves for a λ.
_CONVERGED = 1e-5
#: Of the learned prior by name, after sweeps. They gain where views are few.
_PASSES = 2
#: Unless it is given, the solver gets this share of what is free, after these bytes for all else; and at least these.
_FOR_THE_SOLVER, _BESIDE_THE_SOLVER, _LEAST_MEMORY = 0.75, 300e6, 125e6


def is_large(operator: Operator) -> bool:
    """A cone's sweeps cost as much as those of a few slices in a stack."""
    return operator.work() * (4 if operator.slicing.is_volume else 1) > _SMALL


def is_large_and_dense(operator: Operator) -> bool:
    fast = operator.fast
    return is_large(operator) and fast is not None and fast.inverts and fast.density >= _SPARSEST


def outline(scan: Sinograms, options: Options, room: int | None = None) -> Plan:
    """For `auto` it has the method that the tuning starts from. A method that cannot run is refused. `room` is the
    bytes that a slab has, if another machine solves it."""
    operator, fast = scan.operator, scan.operator.fast
    plan = _with_fitting_memory(Plan.of(options, options.method), room)
    plan = replace(plan, as_whole=plan.may_improve if options.as_whole is None else options.as_whole)
    plan = replace(plan, quick=(plan.may_improve and is_large(operator)) if options.quick is None else options.quick)
    plan = replace(plan, brief=plan.quick if options.brief is None else options.brief)
    require_usable(scan, options)
    if options.method == "auto":
        plan = _for_auto(plan, scan)
    elif options.method == learned.NAME:
        if fast is None:
            raise ValueError("learned needs a ParallelBeam, a FanBeam or another geometry with a formula for FBP")
        is_fast = fast.inverts and (fast.density >= fast_tv.DENSE or is_large_and_dense(operator))
        is_fast = is_fast or parts.must_stream(replace(plan, method=TV), scan)
        plan = replace(plan, method=FAST_TV if is_fast else TV, passes=options.passes or (1 if is_fast else _PASSES))
        plan = (
            coupled
            if parts.can_couple(coupled := replace(plan, method=COUPLED[plan.method]), parts.to_tune_on(plan, scan))
            else plan
        )
        plan = replace(plan, method=options.pilot or plan.method)
    plan = _for_the_problem(plan, operator)
    if "weight" not in plan.used:
        plan = replace(plan, weight=None)
    elif options.method != "auto" and options.restored and fast and fast.inverts:
        plan = replace(plan, restored=options.restored)
    if plan.recipe.needs_grid and not operator.has_grid:
        raise ValueError(
            "TV and FBP need a geometry, such as a ParallelBeam; for TV a matrix will do, given its shape="
        )
    if plan.recipe.is_fast and fast is None:
        raise ValueError(f"{plan.method} needs a ParallelBeam, a FanBeam or another geometry with a formula for FBP")
    if plan.recipe.is_fast and not plan.recipe.is_direct and fast and not fast.inverts:
        raise ValueError(f"{plan.method} needs a level beam on a circle, and not a helix or laminography; use tv")
    return plan.doubting("geometry", *operator.doubts())


def require_usable(scan: Sinograms, options: Options) -> None:
    """Refuses what the user knows, if this scan cannot use it."""
    operator = scan.operator
    needing_views = {
        "support='auto'": options.support == "auto",
        "materials": options.materials,
        "metal": options.mends_metal,
    }
    for name in (name for name, is_asked in needing_views.items() if is_asked and not operator.subsets.has_views):
        raise ValueError(f"{name} needs a scan with a geometry, and not a matrix")
    if options.mends_metal and beam_of(scan) is None:
        raise ValueError("metal needs a parallel, fan or cone beam on a circle, and not a helix or another path")
    if options.support is not None and operator.has_complex_unknowns:
        raise ValueError("support needs a real image, which a complex system has only with bounds")
    if options.tikhonov == "auto" and options.data_weights not in (None, "none") and operator.subsets.has_views:
        raise ValueError("tikhonov='auto' cannot go with data_weights on a scan; give a number")


def likely(plan: Plan, scan: Sinograms) -> Plan:
    """What an outline mostly comes to, with its parts: `auto` couples the slices, which also takes the more memory."""
    if plan.options.method == "auto" and plan.method in COUPLED:
        coupled = replace(plan, method=COUPLED[plan.method])
        plan = coupled if parts.can_couple(coupled, parts.to_tune_on(plan, scan)) else plan
    return parts.cut(plan, scan)


def _with_fitting_memory(plan: Plan, room: int | None) -> Plan:
    """It takes few values, so that runs on one machine mostly get the same parts."""
    at_hand = max(_LEAST_MEMORY, _FOR_THE_SOLVER * ((free_memory() if room is None else room) - _BESIDE_THE_SOLVER))
    if "memory" in plan.options.given or plan.memory <= at_hand:
        return plan
    memory = int(1e9 * 2 ** math.floor(math.log2(at_hand / 1e9)))
    memory = memory * 3 // 2 if memory * 3 // 2 <= at_hand else memory
    whose = "this machine" if room is None else "the workers"
    return plan.deciding("memory", memory, f"Memory: {memory / 1e6:.0f}M, to fit {whose} (--memory overrules this).")


def _for_auto(plan: Plan, scan: Sinograms) -> Plan:
    operator, options = scan.operator, plan.options
    can_hold_out = operator.subsets.held_out() is not None
    if options.tikhonov is not None or (plan.weight is None and not (operator.has_grid and operator.has_rows)):
        return replace(plan, method=LEAST_SQUARES)
    if listed_in(options.bounds) and not operator.subsets.has_views and plan.weight is None:
        return replace(plan, method=LEAST_SQUARES)
    is_informed = options.materials or options.support or listed_in((options.data_weights, *(options.bounds or ())))
    if plan.weight is not None or (operator.has_rows and operator.has_grid and (can_hold_out or is_informed)):
        is_fast = can_hold_out and (is_large_and_dense(operator) or parts.must_stream(replace(plan, method=TV), scan))
        return replace(plan, method=FAST_TV if is_fast else TV)
    return plan.deciding("method", MUTUAL_STEP, f"Chose Mutual-Step, as {scarcity(operator)}.")


def _for_the_problem(plan: Plan, operator: Operator) -> Plan:
    """A λ states the whole problem, so the defaults that suit a scan give way. Nor do a complex solution and
    plain least squares have any bounds."""
    options, is_stated = plan.options, plan.options.tikhonov is not None and "tikhonov" in plan.used
    if takes_arrays(options, operator):
        low, high = envelope([getattr(end, "numbers", end) for end in options.bounds or ()])
        plan = replace(plan, bounds=(low if math.isfinite(low) else None, high if math.isfinite(high) else None))
    if is_stated and options.tikhonov == "auto" and operator.slicing.is_volume:
        raise ValueError("tikhonov='auto' needs a matrix, or a parallel or a fan beam; give a cone a number")
    if options.bounds is None and (is_stated or operator.has_complex_unknowns or options.method == LEAST_SQUARES):
        plan = plan.deciding("bounds", (None, None), "")
    if is_stated and options.damping is None and "damping" in plan.used:
        plan = plan.deciding("damping", 0.0, "")
    if is_stated and plan.method == kaczmarz.RECIPE.name and options.iterations is None:
        plan = replace(plan, tolerance=options.tolerance or _CONVERGED)
    if "tolerance" not in plan.used:
        plan = replace(plan, tolerance=None)
    return plan if "tikhonov" in plan.used else replace(plan, tikhonov=None)


def takes_arrays(options: Options, operator: Operator) -> bool:
    """Whether bounds for each pixel come with the scan's `Knowledge`. A linear method takes a matrix's as they are."""
    has_prior = options.weight is not None or (
        options.method in METHODS and "weight" in METHODS[options.method].options
    )
    return bool(listed_in(options.bounds)) and (operator.subsets.has_views or has_prior)


def scarcity(operator: Operator) -> str:
    return f"the {operator.subsets.noun} are too few to hold any out"
