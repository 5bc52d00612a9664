"""Settles the options for one scan, from a fixed sample of its slices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._io.readers.errors import ScanError
from .._scan.sinograms import Sinograms
from .._solvers.loop import Callback
from .._solvers.recipe import WORKING_IMAGES
from .._support.memory import require_memory
from .._support.options import flag
from . import coverage, defaults, fit, following, fringes, metal_hint, moves, parts, relaxation, systems, weighting
from .judges.judge import Judge
from .judges.tiles import TileJudge
from .judges.views import ViewJudge
from .moves import bound
from .options import OF_SOME_METHODS, Options
from .outline import LEAST_SQUARES, TV, is_large_and_dense, outline, scarcity
from .plan import Plan
from .survey import Survey


def _begun(scan: Sinograms, options: Options, threads: int, room: int | None = None) -> Plan:
    plan, shape = coverage.noted(scan.operator, outline(scan, options, room)), scan.operator.image_shape[-2:]
    for one in scan.knowledge.decisions:
        plan = plan.deciding(one.name, one.value, one.evidence, one.source)
    plan = replace(plan, doubts=(*plan.doubts, *scan.knowledge.doubts))
    numbers = WORKING_IMAGES * math.prod(shape) + 8 * scan.operator.data_shape[0] * scan.source.shape[2]
    require_memory(f"an image of {' × '.join(map(str, shape))} pixels", np.dtype(options.dtype).itemsize * numbers)
    if room is None:
        parts.require_room(plan, scan)
    return following.with_digest(scan, plan if options.method == "auto" else _naming_the_unused(plan), threads)


def untuned(scan: Sinograms, options: Options, threads: int) -> Plan:
    """The plan as far as a look at the data settles it."""
    return _whole_or_alone(_looked_at, scan, options, threads)


def _looked_at(scan: Sinograms, options: Options, threads: int) -> Plan:
    plan = _begun(scan, options, threads)
    return following.repeated(plan) or _surveyed(Survey.of(parts.to_tune_on(plan, scan), plan, threads, None), plan)


def _surveyed(survey: Survey, plan: Plan) -> Plan:
    plan = following.checked(survey, coverage.checked(survey, defaults.adjusted(survey, plan)))
    plan = metal_hint.suggest_metal(survey, weighting.as_asked(survey, plan))
    if plan.options.method != "auto":
        return bound.tested(survey, plan)
    plan = fringes.suggest_phase(survey, plan)
    return plan if "weight" in plan.used or plan.method == LEAST_SQUARES else bound.tested(survey, plan)


def decide(scan: Sinograms, options: Options, threads: int, callback: Callback = None, room: int | None = None) -> Plan:
    """`room` is the bytes that a slab has, if another machine solves it."""
    return _whole_or_alone(_decided, scan, options, threads, callback, room)


def _whole_or_alone(make: Callable[..., Plan], scan: Sinograms, options: Options, *more: Any) -> Plan:
    """A selection of slices may be there to leave out dead rows. It is then no preview, and stands alone."""
    try:
        plan = make(scan, options, *more)
        beside = np.setdiff1d(parts.reach(plan, scan, range(len(scan))), scan.slices)
        if len(beside) and not scan.operator.slicing.is_volume:
            scan.read_rows(beside)
    except ScanError:
        if options.as_whole is False or scan.all_slices is scan:
            raise
        return make(scan, replace(options, as_whole=False), *more)
    return plan


def _decided(scan: Sinograms, options: Options, threads: int, callback: Callback, room: int | None) -> Plan:
    if repeat := following.repeated(plan := _begun(scan, options, threads, room)):
        return parts.cut(repeat, scan)
    plan = _surveyed(survey := Survey.of(parts.to_tune_on(plan, scan), plan, threads, callback), plan)
    if "weight" in plan.used and options.method == "auto" and (survey.can_hold_out or plan.weight is not None):
        plan = _by_moves(survey, plan)
    elif "weight" in plan.used and plan.weight is None:
        plan = _with_tuned_weight(survey, plan)
    elif options.method == "auto" and plan.method == LEAST_SQUARES and options.tikhonov is None:
        plan = systems.decided(survey, plan)
    elif options.tikhonov == "auto" and "tikhonov" in plan.used:
        plan = systems.with_tikhonov(survey, plan)
    if options.relaxation == "auto" and "relaxation" in plan.used and not plan.curve:
        plan = relaxation.tuned(survey, plan)
    return parts.cut(_naming_the_unused(plan) if options.method == "auto" else plan, scan)


def _naming_the_unused(plan: Plan) -> Plan:
    options = plan.options
    # What a protocol sets for its own method is no mistake beside another that a flag names.
    asked = options.given | set(() if "method" in options.given else options.changed())
    asked -= {"bounds"} if plan.bounds == (None, None) else set()
    names = [name for name in OF_SOME_METHODS if name in asked and name not in plan.used]
    names = [name for name in names if options.method != "auto" or getattr(options, name) != "auto"]
    method = f"{plan.name}, which auto chose," if options.method == "auto" else plan.name
    return plan.doubting(
        "options", *(f"the method {method} has no use for {name}, so {flag(name)} does nothing" for name in names)
    )


def _by_moves(survey: Survey, plan: Plan) -> Plan:
    judge: Judge[Any] = ViewJudge(survey)
    must_stream = parts.must_stream(replace(plan, method=TV), survey.scan)
    if (
        plan.recipe.is_fast
        and (must_stream or survey.has_noise_sample)
        and ((on_tiles := TileJudge(survey, plan)).is_dense_enough or must_stream)
    ):
        judge = on_tiles
    elif (plan := replace(plan, method=TV)).weight is not None:
        return fit.checked(survey, plan)
    first = judge.trial(plan)
    return moves.improved(judge, judge.tuned(first) if plan.weight is None else first)


def _with_tuned_weight(survey: Survey, plan: Plan) -> Plan:
    """For a method that the user named."""
    if plan.recipe.is_fast and (not plan.passes or is_large_and_dense(survey.scan.operator)):
        if survey.grid.subsets.half().all():
            raise ValueError(f"{plan.name} needs views from two directions or more to tune its weight; give one")
        on_tiles = TileJudge(survey, plan)
        best = on_tiles.tuned(on_tiles.trial(plan)).plan
        note = f"The TV weight {best.weight:.4g} has the least error on tiles, by two halves of the views."
        return best.deciding("weight", (best.weight or 0.0) * (on_tiles.pilot_factor(plan) if plan.passes else 1), note)
    if not survey.can_hold_out:
        guess = survey.grid.subsets.noise_in_image(survey.sample) * survey.scan.knowledge.weight_unit
        note = f"As {scarcity(survey.grid)}, the TV weight {guess:.4g} is a guess from the noise."
        return plan.deciding("weight", guess, note)
    search = ViewJudge(survey).search(plan)
    weight = search.best()[0]
    note = f"The TV weight {weight:.4g} best predicts {search.holdout.name}."
    return plan.deciding("weight", weight, note, curve=search.curve)
