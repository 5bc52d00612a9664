"""Seeking the causes of a misfit, and keeping those that the data needs."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from .._support.types import Array
from . import far
from .causes import CAUSES, changed
from .descent import Point, descended
from .fitting import Fit, bounded_misfit, fitted
from .small_copy import SmallCopy

#: Among the names of the causes, it says that the user gave the distances.
GIVEN_FAN = "given fan"
#: A misfit is looked into from this many times the noise's, in power, and from this share of the signal beyond it.
_CLEAR, _SLIGHT = 1.4, 0.01
#: A cause that does much harm before it shows need only remove this share of the noise's misfit.
_FAINT = 0.04
#: Any cause must remove this many times what one fitted number does by chance, so its value is five standard errors.
_BEYOND_CHANCE = 25
#: A cause is named if it removes this share of what would be missed beyond the noise without it.
_MOST = 0.5
#: An explanation that changes much must leave at most this share of what a plainer one does.
_FAR_BETTER = 0.6
#: A range that least squares cannot judge must leave at most this share with an image at or above 0.
_UNDER_A_BOUND = 0.4
#: Views that leave a wedge fit most things, so a range that short must leave at most this many times the noise.
_IN_A_WEDGE = 2.0


@dataclass(frozen=True)
class Diagnosis:
    #: Of the scan as it is, and with all the `values`.
    before: Fit
    after: Fit
    #: The misfit that noise alone would leave.
    noise: float
    values: dict[str, float] = field(default_factory=dict)
    #: The causes that the data clearly needs, the weightiest first. The other values only help to find those.
    named: tuple[str, ...] = ()
    #: For some of those, another cause that would do as well in its place.
    rivals: dict[str, str] = field(default_factory=dict)
    #: With its likeliest hardening, if that is too unsure to be named. A round object's views hardly show any.
    hardened: SmallCopy | None = None

    @property
    def ratio(self) -> float:
        """Of what is missed to the noise, in amplitude."""
        return math.sqrt(self.before.misfit / self.noise) if self.noise else 1.0

    @property
    def share(self) -> float:
        """Of what is missed beyond the noise to the signal, in amplitude."""
        return math.sqrt(max(0.0, self.before.misfit - self.noise) / (self.before.signal or 1))

    @property
    def sure_share(self) -> float:
        """The same, of what is more than a lucky noise could be."""
        return math.sqrt(max(0.0, self.before.misfit - _CLEAR * self.noise) / (self.before.signal or 1))

    @property
    def left(self) -> float:
        """The same, with all the `values`."""
        return math.sqrt(max(0.0, self.after.misfit - self.after.noise) / (self.after.signal or 1))


def _is_clear(fit: Fit) -> bool:
    """Whether it misses more than noise could make it."""
    least = _SLIGHT**2 * fit.signal
    return fit.misfit > least and fit.misfit > max(_CLEAR * fit.least_noise, fit.least_noise + least)


def diagnosed(copy: SmallCopy, names: Collection[str], others: Mapping[str, SmallCopy]) -> Diagnosis:
    """By the causes of these names. `others` are copies that differ from it in some way that is no number."""
    before = (start := Point.of(copy, names, {})).fit
    if not start.causes or not _is_clear(before):
        return _by_the_twins(start, names) or _faint(Diagnosis(before, before, before.noise), names)
    starts = (start, *(Point.of(copy, names, values) for values in far.near_starts(copy, names)))
    (best, slopes), named = descended(min(starts, key=lambda one: one.misfit)), []
    if _is_clear(best.fit) and others:
        name, other = min(
            ((name, Point.of(one, names, values)) for name, one in others.items() for values in ({}, best.by_name)),
            key=lambda pair: pair[1].misfit,
        )
        if other.misfit < 0.8 * best.misfit:
            other, its_slopes = descended(other)
            missed = _as_if(other.fit, best.fit) * other.misfit
            if missed < _FAR_BETTER * best.misfit and _is_needed(best.misfit - missed, other.fit):
                best, slopes, named = other, its_slopes, [name]
    # What is left may be small only because a short range leaves the views free.
    is_open = _is_clear(best.fit) or named or best.fit.copy.leaves_a_wedge
    if is_open and (values := far.better_start(copy, names, {} if named else best.by_name)) is not None:
        other, its_slopes = descended(Point.of(copy, names, values))
        is_better = _as_if(other.fit, best.fit) * other.misfit < (1.2 if named else _FAR_BETTER) * best.misfit
        if is_better and (not other.fit.copy.leaves_a_wedge or other.misfit < _IN_A_WEDGE * other.fit.noise):
            best, slopes, named = other, its_slopes, []
    found = _needed(before, best, slopes, named)
    if doubtful := _doubtful(found):
        return diagnosed(copy, set(names) - doubtful, others)
    if "range" in found.named:
        return found
    return _by_the_twins(start, names) or (found if found.named else _faint(found, names))


def _faint(plain: Diagnosis, names: Collection[str]) -> Diagnosis:
    """By one cause whose value is large, although it leaves only a faint misfit. `plain` names none."""
    before, gains = plain.before, dict[str, tuple[float, Point]]()
    for cause in (one for one in CAUSES if one.name in names and one.harmful and not before.copy.is_loose):
        # A faint misfit may warn of a flag, but it overrules no file.
        if cause.name == "fan" and GIVEN_FAN not in names:
            continue
        start = Point.of(before.copy, [cause.name, *{"center"} & set(names)], {})
        likeliest = replace(start, values=start.predicted(range(len(start.causes)), start.slopes)[0])
        if abs(value := likeliest.by_name[cause.name]) < cause.harmful / 3:
            continue
        # A cone's copy is too coarse for this: a curve would make up for its voxels.
        if cause.name == "hardening" and before.copy.center_row is None and likeliest.misfit < before.misfit:
            plain = replace(plain, hardened=changed(before.copy, {cause.name: value}))
        point = descended(start, 4, least_gain=_FAINT / 4)[0]
        without = fitted(changed(before.copy, point.by_name | {cause.name: 0.0}))
        gain = min(before.misfit, without.misfit) - point.misfit
        is_evident = gain > _FAINT * point.fit.noise and gain > _FAINT * 2 * (point.misfit - point.fit.noise)
        if is_evident and abs(point.by_name[cause.name]) > cause.harmful and _is_no_chance(gain, point.fit):
            gains[cause.name] = gain, point
    if not gains:
        return plain
    # Without darks an offset is the likelier of two curves that do about as well.
    name = max(gains, key=lambda cause: gains[cause][0] * (1.5 if cause == "offset" else 1))
    point, rivals = gains[name][1], {"offset": "hardening"} if name == "offset" else {}
    return Diagnosis(before, point.fit, _least_noise(before, point.fit), point.by_name, (name,), rivals)


def _doubtful(found: Diagnosis) -> set[str]:
    """The causes that may only have made up for what the copy's image cannot show."""
    before, after, named = found.before, found.after, set(found.named) & {"range", "fan", "slant"}
    if named - {"slant"} and not far.is_borne_out(before.copy, found.values):
        return named
    if named and before.copy.is_cut_off:
        # What lies far outside crosses the view faster than any pixel, unless the geometry speeds those up.
        wider = [fitted(replace(one.copy, size=2 * one.copy.size)) for one in (before, after)]
        if not _is_needed(wider[0].misfit - _as_if(wider[1], wider[0]) * wider[1].misfit, wider[1]):
            return named
    return (
        {"range"}
        if "range" in named and after.copy.leaves_a_wedge and not _holds_with_a_bound(after, before)
        else set()
    )


def polished(found: Diagnosis, finer: SmallCopy) -> Diagnosis:
    """With the values that fit a finer copy of the same row."""
    fitted_copy = found.after.copy
    start = Point.of(
        replace(finer, has_rings=fitted_copy.has_rings, per_view=fitted_copy.per_view), found.values, found.values
    )
    return replace(found, values=descended(start, 2, least_gain=0.004)[0].by_name)


def _by_the_twins(start: Point, names: Collection[str]) -> Diagnosis | None:
    """Views that are said to leave a wedge may fit by least squares, although they went much further."""
    if "range" not in names or not start.copy.leaves_a_wedge:
        return None
    if (values := far.longer_range(start.copy)) is None:
        return None
    best = descended(Point.of(start.copy, names, values))[0]
    if (best.misfit > 2 * start.misfit and _is_clear(best.fit)) or not _holds_with_a_bound(best.fit, start.fit):
        return None
    return Diagnosis(start.fit, best.fit, _least_noise(start.fit, best.fit), best.by_name, ("range",))


def _as_if(fit: Fit, rival: Fit) -> float:
    """The factor that makes its misfit comparable with a rival's, whose image may be less free."""
    return rival.strictness / fit.strictness


def _least_noise(before: Fit, after: Fit) -> float:
    """Of the first. A large misfit passes in part for noise."""
    return min(before.noise, _as_if(after, before) * after.noise)


def _holds_with_a_bound(fit: Fit, rival: Fit) -> bool:
    """Whether it also misses far less with an image at or above 0."""
    return max(1.0, _as_if(fit, rival)) * bounded_misfit(fit.copy) < _UNDER_A_BOUND * bounded_misfit(rival.copy)


def _is_needed(gain: float, fit: Fit) -> bool:
    """Whether what lowered the misfit by this much, to that of a fit, has removed most of what was beyond the noise."""
    left = max(0.0, fit.misfit - fit.noise)
    least = max(_MOST / (1 - _MOST) * left, (_CLEAR - 1) * fit.noise, _SLIGHT**2 * fit.signal)
    return gain > least and _is_no_chance(gain, fit)


def _is_no_chance(gain: float, fit: Fit) -> bool:
    """An F-test. It matters for few views, as the image leaves little of those to judge by."""
    return gain * fit.freedom > _BEYOND_CHANCE * fit.misfit


def _needed(before: Fit, best: Point, slopes: Array, named: list[str]) -> Diagnosis:
    """Drops the causes one by one that the others can stand in for."""
    free, names = set(range(len(best.causes))), [cause.name for cause in best.causes]

    def cost_of(number: int, instead: Collection[int] = ()) -> float:
        return best.predicted(free - {number} | set(instead), slopes)[1] - best.predicted(free, slopes)[1]

    while free and not _is_needed(6 * cost_of(least := min(free, key=cost_of)), best.fit):
        free.remove(least)
    needed = sorted((one for one in free if _is_needed(cost_of(one), best.fit)), key=cost_of, reverse=True)
    pairs = ((one, other) for one in needed for other in range(len(names)) if other not in free)
    rivals = {names[one]: names[other] for one, other in pairs if cost_of(one, [other]) < 0.1 * cost_of(one)}
    noise = _least_noise(before, best.fit)
    if not needed and not named:
        return Diagnosis(before, before, noise)
    values = dict(zip(names, best.predicted(free, slopes)[0].tolist(), strict=True))
    # A wrong geometry has misled the calibration a little, and that would bias the others.
    last = Point.of(best.copy, [*(names[one] for one in free), *{"center"} & set(names)], values)
    last = descended(last, 3, least_gain=0.004)[0] if last.causes else last
    missed = _as_if(last.fit, before) * last.misfit
    if missed - noise > (1 - _MOST) * (before.misfit - noise) or not _is_needed(before.misfit - missed, last.fit):
        return Diagnosis(before, before, noise)
    return Diagnosis(before, last.fit, noise, last.by_name, (*named, *(names[one] for one in needed)), rivals)
