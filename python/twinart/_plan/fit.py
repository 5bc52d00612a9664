"""Whether the geometry explains the data, from how the image misses the views that were held out."""

from __future__ import annotations

import numpy as np

from .._calibrate import alignment, gauge
from .._operators import Beam
from .._prepare.filters.resampling import Motion
from .._prepare.statistics import binned, deviation
from .._prepare.values.kind import sign_of
from .._scan.sinograms import Sinograms
from .._support.sampling import unbinned_index
from .._support.types import Array
from .judges.holdout import Holdout
from .judges.views import WeightSearch
from .outline import TV
from .plan import Plan
from .survey import Survey

FAILED = "the geometry does not explain the data"
#: Views are compared at about this width, which averages much of the noise away.
_WIDTH, _BROAD = 256, 32
#: What is missed beyond the noise, as a share of the views' variation: the least that is looked into, and the most
#: that passes with no cause found.
_SLIGHT, _GROSS = 0.015, 0.25
#: Views are out of place if moving them explains this share of what is missed, and takes this many detectors.
_MOVED, _FAR = 0.4, 0.6
#: Off a circle no other geometry is tried, so less passes.
_BROAD_ON_A_PATH = 0.1
_ON_A_PATH = (
    "check the signs of --rise, --tilt or --vectors in the picture of `twinart info --report`, the --center, and that "
    "the volume holds the object"
)


def checked(survey: Survey, plan: Plan) -> Plan:
    """Where no search for the weight has made a prediction."""
    if not survey.can_hold_out or not survey.grid.subsets.has_views:
        return plan
    search = WeightSearch(survey.holdout(plan).coarser(), Plan(plan.options, TV, bounds=plan.bounds), survey.callback)
    search.misfits()
    return plan.doubting("fit", *doubts(search.holdout, search.predicted, survey.scan))


def doubts(holdout: Holdout, predicted: Array, scan: Sinograms) -> tuple[str, ...]:
    operator, stack = holdout.whole
    if not operator.subsets.has_views or stack.shape[2] < 16:
        return ()
    pitch = stack.shape[2] / min(_WIDTH, stack.shape[2])
    seen, guessed = (binned(views.astype(np.float64), _WIDTH) for views in (holdout.unseen, predicted))
    missed, noise = np.mean((seen - guessed) ** 2), deviation(np.diff(seen - guessed, 2)) ** 2 / 6
    signal = np.var(seen, axis=2).mean() - noise
    if signal < 4 * noise or not (share := float(np.sqrt(max(0, missed - noise) / (signal or 1)))) > _SLIGHT:
        return ()
    start = f"{FAILED}, as held-out views are missed by {share:.0%} beyond the noise"
    if (plane := operator.plane(stack)) is None:
        return (f"{start}; {_ON_A_PATH}",) if _broad_share(seen, guessed) > _BROAD_ON_A_PATH else ()
    shifts, left = _shifts(seen, guessed)
    size = pitch * np.sqrt(np.mean(shifts**2))
    is_moved = missed - left > _MOVED * (missed - noise) and size > _FAR * pitch
    if is_moved and abs(shifts.mean()) < shifts.std():
        if not _is_mended_by_shifts(*plane):
            return (f"{start}, and moving them does not mend that; the sample may have changed, or see --hardening",)
        return (f"{start}: they are out of place by {size:.1f} detectors, each by its own amount; pass --align",)
    # A centre is named as --center takes it.
    binning = round(scan.binning * plane[0].detector_spacing / scan.operator.settings()["detector_spacing"])
    if cause := _better_geometry(*plane, binning):
        return (f"{start}: {cause}",)
    if is_moved:
        center = unbinned_index(plane[0].center + pitch * shifts.mean(), binning)
        return (f"{start}: they all lie to one side, so the rotation centre may be near {center:.1f}; see --center",)
    is_gross = min(share, _broad_share(seen, guessed)) > _GROSS
    return (f"{start}; check --angles, --center, --beam, --tilt and --values",) if is_gross else ()


def _broad_share(seen: Array, guessed: Array) -> float:
    """Noise that a scintillator has spread over several detectors passes for a misfit, but not over a few dozen."""
    missed, signal = np.mean(binned(seen - guessed, _BROAD) ** 2), np.var(binned(seen, _BROAD), axis=2).mean()
    return float(np.sqrt(missed / (signal or 1)))


def _shifts(seen: Array, guessed: Array) -> tuple[Array, float]:
    """How far each view lies to the right of its prediction, and the mean square that is missed after moving it."""
    width = seen.shape[2]
    lags, slopes = np.arange(-(width // 6), width // 6 + 1), np.gradient(guessed, axis=2)
    places = np.clip(np.arange(width) - lags[:, None], 0, width - 1)
    best = np.argmin([np.square(seen - guessed[..., own]).sum(axis=(1, 2)) for own in places], axis=0)
    residual, slopes = (
        seen - np.take_along_axis(guessed, places[best, None], 2),
        np.take_along_axis(slopes, places[best, None], 2),
    )
    rests = np.clip(-np.sum(residual * slopes, axis=(1, 2)) / (np.sum(slopes**2, axis=(1, 2)) + 1e-300), -1, 1)
    return lags[best] + rests, float(np.mean((residual + rests[:, None, None] * slopes) ** 2))


def _is_mended_by_shifts(beam: Beam, stack: Array) -> bool:
    """Whether the alignment would move the views of the middle slice."""
    line = stack[:, stack.shape[1] // 2, None]
    level = alignment.Level(beam, line * sign_of(line), 1).binned(-(-beam.detectors // 128))
    still = Motion(0.0, (0.0, beam.center))
    return alignment.align(level, still, 1, moves_roll=False)[0] is not still


def _better_geometry(beam: Beam, stack: Array, binning: int) -> str | None:
    """One for which the twins are far closer."""
    stack, step = stack * sign_of(stack), max(2.0, beam.detectors / 128)
    size = 96 if beam.detectors > 192 else 48
    most = gauge.VERY_CLEAR * gauge.gauge(beam, stack, size)
    for center in (beam.center - step, beam.center + step):
        if gauge.gauge(beam.replace(center=center), stack, size) < most:
            found = gauge.search_center(beam, stack)
            best = unbinned_index(found[0] if found else center, binning)
            return f"the twins agree far better with the rotation centre near {best:.1f}; see --center"
    if not beam.mirrors and gauge.gauge(beam.replace(angles=-beam.angles), stack, size) < most:
        return "the twins agree far better if the stage turns the other way; negate the --angles"
    return None
