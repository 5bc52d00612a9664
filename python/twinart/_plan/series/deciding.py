"""Whether the members of a window are solved together, and each one's plan where they are not."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..._scan.checking import beam_of
from ..._scan.series import TIME, Series
from ..._scan.sinograms import Sinograms
from ..._solvers.loop import Callback
from ..._solvers.result import ConvergenceWarning
from ..._support.decisions import are, listed
from ..._support.evidence import is_clearly_less
from ..._support.types import Array
from .. import parts
from ..decide import decide
from ..informing import informed
from ..listed import Listed, listed_in
from ..options import Options
from ..outline import COUPLED, FAST_TV, TV, is_large, require_usable
from ..plan import Plan
from ..survey import Survey
from . import fit, judges
from .link import Link, Window, WindowPlan

#: With fewer views, a member has none to spare for the judge.
_FEWEST_VIEWS = 4
#: The share of the misfit that a link must remove, by held-out views and on tiles. Most of a misfit is noise.
_LEAST_GAINS = (4e-3, 2e-4)
#: Frames are unrelated if the best weight in time is below this share of the weight that suits one frame.
_UNRELATED = 0.1


def require_usable_on(series: Series, options: Options, *, estimate: bool) -> None:
    for name in (name for name, is_asked in (("materials", options.materials), ("estimate", estimate)) if is_asked):
        raise ValueError(f"{name} cannot go with a series; use it on one {series.noun}, from select(frames=k)")
    require_usable(series.first, options)


def members_of(series: Series, places: range, options: Options, threads: int) -> list[Sinograms]:
    """With what the user knows."""
    pairs = zip(places, series.members(places), strict=True)
    return [
        informed(
            fit.as_checked(series, scan).to_solve(*options.of_the_system),
            _for_member(options, series, place, scan),
            threads,
        )
        for place, scan in pairs
    ]


def _for_member(options: Options, series: Series, place: int, scan: Sinograms) -> Options:
    """Weights may be shaped as one member's sinogram, as all with their axis in front, or as the long scan."""
    if not isinstance(weights := options.data_weights, Listed):
        return options
    numbers, count, views = weights.numbers, series.edges[-1], scan.view_numbers
    if views is None or numbers.ndim < 2:
        return options
    if numbers.ndim == 3 + scan.is_stack and len(numbers) == count:
        numbers = numbers[series.numbers[place]]
    elif series.axis == TIME and len(numbers) >= count * len(views) and numbers.ndim == 2 + scan.is_stack:
        numbers = numbers[: len(numbers) // count * count].reshape(count, -1, *numbers.shape[1:])[series.numbers[place]]
    else:
        return options
    return replace(options, data_weights=weights.part(numbers[views] if len(numbers) > len(views) else numbers))


def decided(
    series: Series,
    window: Window,
    scans: Sequence[Sinograms],
    options: Options,
    threads: int,
    callback: Callback = None,
    room: int | None = None,
) -> WindowPlan:
    """`scans` are the members that the window solves."""
    plans: dict[int, Plan] = {}

    def alone(places: Iterable[int]) -> dict[int, Plan]:
        for place in (place for place in places if place not in plans):
            plans[place] = decide(scans[place - window.solved.start], options, threads, callback, room)
        return plans

    def unlinked(cause: str) -> WindowPlan:
        return WindowPlan(None, {place: alone(window.kept)[place] for place in window.kept}, cause)

    is_in_time, middle = series.axis == TIME, window.kept[len(window.kept) // 2]
    if options.method != "auto" or len(scans) < 2:
        return unlinked("")
    if cause := _obstacle(scans, options, is_in_time=is_in_time):
        return unlinked(cause)
    alone([middle] if is_in_time else window.solved)
    separate_plans = [plans.get(place, plans[middle]) for place in window.solved]
    is_fast = all(one.recipe.is_fast for one in separate_plans)
    if not is_fast and any(one.recipe.is_fast for one in separate_plans) and is_large(scans[0].operator):
        return unlinked("they call for different methods")
    tuned_on = [parts.to_tune_on(plans[middle], scan) for scan in scans]
    survey = Survey.of(tuned_on[middle - window.solved.start], plans[middle], threads, callback)
    surveys = [survey.of_another(scan, plans[middle]) for scan in tuned_on]
    start = _first_guess(surveys, separate_plans, is_fast=is_fast, is_in_time=is_in_time)
    if not (usual_weight := start.plan.weight):
        return unlinked("they are empty")
    if (given := options.link if is_in_time else None) is not None:
        start = replace(start, in_time=given[1]).with_plan(weight=given[0])
    if not is_in_time:
        separate_plans = [replace(one, margin=start.plan.margin) for one in separate_plans]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        judge = judges.on_tiles if is_fast else judges.by_views
        verdict = judge(surveys, separate_plans, start, is_tuned=given is not None)

    no_gain = f"{verdict.test} show no gain from solving them together"
    if (in_time := verdict.link.in_time) and in_time * (verdict.link.plan.weight or 0) < _UNRELATED * usual_weight:
        return unlinked(no_gain)
    pairs = dict(enumerate(zip(verdict.together, verdict.alone, strict=True), window.solved.start))
    helped = _helped({place: pairs[place] for place in window.kept}, _LEAST_GAINS[is_fast], is_in_time=is_in_time)
    if not helped:
        return unlinked(no_gain)
    together, apart = np.sum([[one.sum() for one in pairs[place]] for place in helped], axis=0)
    link = _noted(verdict, 1 - np.sqrt(together / apart), series)
    others = [place for place in window.kept if place not in helped]
    plan = replace(link.plan, memory=link.plan.memory // len(scans))
    if plan.recipe.couples_slices and not parts.can_couple(plan, scans[0]):
        plan = replace(plan, method=TV)
    link = replace(link, plan=parts.cut(plan, scans[0]))
    return WindowPlan(link, {place: alone(others)[place] for place in others})


def _helped(pairs: dict[int, tuple[Array, Array]], least: float, *, is_in_time: bool) -> list[int]:
    """The members that are to take the link's images, from their misfits with it and alone."""

    def gain(places: Iterable[int], share: float, errors: float) -> bool:
        together, alone = (np.concatenate([[], *(pairs[place][side] for place in places)]) for side in (0, 1))
        return is_clearly_less(together, alone, share, errors)

    if not is_in_time:  # Each channel has its own noise and contrast, so each is judged by itself.
        return [place for place in pairs if gain([place], least, 1)] if any(gain([k], least, 3) for k in pairs) else []
    helped = [place for place, (together, alone) in pairs.items() if together.sum() < (1 + 5 * least) * alone.sum()]
    # Only some may be related, as before a new sample is put in. Picking those flatters the link, so it needs more.
    return helped if gain(pairs, least, 2) or (len(helped) > 2 and gain(helped, 25 * least, 4)) else []


def _obstacle(scans: Sequence[Sinograms], options: Options, *, is_in_time: bool) -> str:
    if options.weight is not None or options.tikhonov is not None:
        return f"the {'weight' if options.tikhonov is None else 'λ'} is given"
    if any(beam_of(scan) is None for scan in scans):
        return "solving them together needs a parallel, fan or cone beam on a circle"
    if min(len(scan.views) for scan in scans) < _FEWEST_VIEWS:
        return "the views are too few to hold any out"
    if len({repr(sorted(_rays(scan).items())) for scan in scans}) > 1:
        return "their geometries differ"
    if not is_in_time and (listed_in(options.bounds) or any(options.bounds or ())):
        return "the bounds are not the same on each one's own scale"
    return ""


def _rays(scan: Sinograms) -> dict[str, object]:
    """What sets the slices that a cone's rows see."""
    names = ("center_row", "row_spacing", "source_origin", "source_detector", "center_slice")
    return {name: scan.operator.settings().get(name) for name in names * scan.operator.slicing.is_volume}


def _first_guess(surveys: Sequence[Survey], plans: Sequence[Plan], *, is_fast: bool, is_in_time: bool) -> Link:
    """With the weight that suits the first member alone."""
    noise = [one.grid.subsets.noise_in_image(one.sample) * one.scan.knowledge.weight_unit for one in surveys]
    if is_in_time:
        scales, weight = (1.0,) * len(plans), plans[0].weight or float(np.median(noise))
    else:
        scales = tuple((one or max(noise) or 1.0) / (noise[0] or max(noise) or 1.0) for one in noise)
        weight = float(
            np.median([(plan.weight or one) / scale for plan, one, scale in zip(plans, noise, scales, strict=True)])
        )
    first = plans[0]
    method = FAST_TV if is_fast else COUPLED[TV] if first.recipe.couples_slices and is_in_time else TV
    bounds = first.bounds if all(one.bounds == first.bounds for one in plans) else (None, None)
    of_one = {"method", "weight", "passes", "restored", "across slices", "in the image", "relaxation", "part"}
    of_one |= set() if is_in_time else {"data_weights", "photons", "bounds"}
    plan = replace(
        first,
        method=method,
        weight=weight,
        bounds=bounds,
        margin=max(one.margin for one in plans),
        passes=0,
        restored=(),
        curve=(),
        part=0,
        overlap=0,
        photons=first.photons * is_in_time,
        decisions=tuple(one for one in first.decisions if one.name not in of_one),
        doubts=tuple(dict.fromkeys(doubt for one in plans for doubt in one.doubts)),
    )
    return Link(plan, 1.0 if is_in_time else None, scales)


def _noted(verdict: judges.LinkTrial, gain: float, series: Series) -> Link:
    link, plan = verdict.link, verdict.link.plan
    prior = "shared edges" if link.in_time is None else f"{link.in_time:.2g} times that in time"
    lead = "show less error" if plan.recipe.is_fast else f"are missed by {gain:.0%} less"
    note = (
        f"Chose to solve the {series.noun}s together, by TV with weight {plan.weight:.4g} and {prior}"
        f"{', and the learned prior on top' * bool(plan.passes)}: {verdict.test} {lead} than by each alone."
    )
    return replace(link, plan=plan.deciding("link", link.in_time and (plan.weight, link.in_time), note))


def following(options: Options, plan: WindowPlan) -> Options:
    """For the later windows, which keep the first weights that were found, and only test them."""
    if options.link is not None or plan.link is None or plan.link.in_time is None:
        return options
    return replace(options, link=(plan.link.plan.weight or 0.0, plan.link.in_time))


def told(series: Series, windows: Sequence[WindowPlan]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The notes and the warnings of a whole run. The first plan of each kind speaks for the others."""
    links = [one.link.plan for one in windows if one.link]
    alone = {place: plan for one in windows for place, plan in one.alone.items()}
    notes = list(links[0].notes if links else ())
    if alone:
        labels = np.sort([series.labels[place] for place in alone])
        cause = next((one.cause for one in windows if one.cause), "the others do not help" * bool(links))
        which = f"{series.noun.capitalize()}{'s' * (len(alone) > 1)} {listed(labels)}"
        notes.append(f"{which} {are(len(alone))} solved alone{f', as {cause}' * bool(cause)}.")
        place = min(alone)
        notes += [
            f"{series.noun.capitalize()} {series.labels[place]}: {note}"
            for note in alone[place].notes
            if note not in notes
        ]
    return tuple(notes), _warnings(series, links, alone)


def _warnings(series: Series, links: Sequence[Plan], alone: dict[int, Plan]) -> tuple[str, ...]:
    """The first plan that doubts a decision says why, and any other members that doubt it are named."""
    plans, warnings = [*links, *(alone[place] for place in sorted(alone))], list[str]()
    for about in dict.fromkeys(one.about for plan in plans for one in plan.doubts):
        first, which = next(plan for plan in plans if plan.is_doubted(about)), ""
        if not any(plan.is_doubted(about) for plan in links):
            label, *others = (series.labels[place] for place in sorted(alone) if alone[place].is_doubted(about))
            likewise = f", and likewise {listed(np.sort(others))}" if others else ""
            which = f"{series.noun} {label}{likewise}: "
        warnings += (which + one.text for one in first.doubts if one.about == about)
    return tuple(warnings)
