"""The preparation with corrections: each step is decided on a sample that the steps before it have prepared."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._support.decisions import Findings, Source, are, listed
from .._support.types import Array
from .defects import blank_views
from .defects.repair import Repair, unsound
from .defects.starvation import Starvation, floor_of
from .defects.unmeasured import Unlit, Unmeasured
from .defects.zingers import Zingers
from .open_beam import drift, references, screening
from .open_beam.darks import Darks
from .open_beam.division import NO_COUNTS, divide
from .open_beam.flats import Flats, places_of
from .open_beam.references import FrameSet
from .sample import Sample
from .statistics import despiked, filled, thinned
from .step import Correction
from .values.kind import Verdict, saturation, sign_of, weigh
from .values.logarithm import Logarithm

#: A detector that has this share of zingers has tracks too, which one of this width can tell from the object.
_MANY_ZINGERS, _WIDE = 1e-3, 80


@dataclass
class Exposure:
    """What the values of a scan are, and which of its frames can be used."""

    verdict: Verdict
    darks: list[FrameSet]
    flats: list[FrameSet]
    #: The numbers of the views that hold a measurement, and how long each was exposed.
    views: Array
    times: Array
    unmeasured: Unmeasured | None


def examine(
    raw: RawScan,
    frames: Frames,
    rows: list[int],
    stack: Array,
    wanted: Array,
    values: str,
    without: Collection[str],
    findings: Findings,
) -> Exposure:
    """From the raw values [view, slice, column] of some rows, and the numbers of the views that the user wants."""
    views = (
        wanted if "blank-views" in without else np.intersect1d(np.flatnonzero(~blank_views.unwritten(stack)), wanted)
    )
    screens = "bad-references" not in without
    stack = stack if len(views) == len(stack) else stack[views]
    if not stack.any() and values in ("auto", "counts") and raw.flats:
        raise ScanError(NO_COUNTS)
    later, darks, flats, dark = Findings(), [], [], np.zeros(stack.shape[1:])
    if values in ("auto", "counts"):
        darks = references.sound_darks(raw, frames, rows, later, screens=screens)
        darks = screening.without_beam(darks, stack, later) if screens else darks
        dark = references.mean_of(darks) if darks else dark
        flats = references.sound_flats(raw, frames, rows, float(np.median(dark)), later, screens=screens)
    if values == "auto" and flats and _are_far_below(stack, flats):
        later.doubt(
            "values", "the flats are left out, as the projections seem corrected already; --values counts uses them"
        )
        darks, flats, dark = [], [], np.zeros_like(dark)
    unmeasured = None
    if "missing-readings" not in without:
        are_counts = values in ("counts", "transmission") if values != "auto" else None
        are_counts = True if flats else False if raw.values == "line-integrals" and values == "auto" else are_counts
        unmeasured = Unmeasured.find(stack, are_counts=are_counts, has_flats=bool(flats))
        stack = unmeasured.bridging(stack) if unmeasured else stack
    flats = screening.without_sample(flats, dark, stack, later) if screens else flats
    if values != "auto":
        verdict = Verdict.given(values)
    elif flats or raw.values == "line-integrals":
        cause = "the open beam's level is known" if all(one.frames.is_level for one in flats) else "there are flats"
        verdict = Verdict("counts", cause) if flats else Verdict("line-integrals", "the file says")
    else:
        verdict = weigh(stack, "counts" if darks else raw.values)
    findings.decisions.append(verdict.decision)
    dark = dark if verdict.values == "counts" else np.zeros_like(dark)
    if not verdict.is_clear:
        others = "line-integrals" if verdict.needs_logarithm else "counts or transmission"
        findings.doubt(
            "values",
            f"the data does not tell clearly what its values are, and they are taken for {verdict.values}; "
            f"if they are {others}, say so with --values",
        )
    times = (raw.exposures[0] if raw.exposures and flats else np.ones(frames.shape[0]))[views]
    if verdict.needs_logarithm:
        findings.decisions += later.decisions
        later.doubt("saturation", *saturation(thinned(stack, 64)))
        step = max(1, stack.shape[2] // 128)
        lit = ~blank_views.unlit(stack[..., ::step] - dark[..., ::step], times) | ("blank-views" in without)
        if len(flats) == 1 and flats[0].position is None:
            flats = references.in_time(flats[0], thinned(stack[lit], 128) - dark, dark, frames.shape[0])
        shaded = views[lit][blank_views.shaded(stack[lit, :, ::step] - dark[..., ::step])]
        if len(shaded := shaded[:0] if "shaded-views" in without else shaded):
            later.doubt(
                "shaded-views",
                f"something shades {len(shaded)} of the {frames.shape[0]} views, as a grid bar or a holder would, so "
                f"they are left out: {listed(shaded)}; --skip-views names others, and "
                "--without shaded-views keeps them",
            )
        wanted, lit = np.setdiff1d(wanted, shaded), lit & ~np.isin(views, shaded)
        views, times = views[lit], times[lit]
    findings.doubts += later.doubts
    if len(views) == 0:
        raise ScanError(NO_COUNTS)
    if dropped := len(wanted) - len(views):
        findings.doubt(
            "blank-views",
            f"{dropped} of the {frames.shape[0]} views {are(dropped)} left out, as taken with no beam or never written",
        )
    return Exposure(verdict, darks, flats, views, times, unmeasured)


def _are_far_below(stack: Array, flats: list[FrameSet]) -> bool:
    """Whether the projections are fractions, beside flats that are counts."""
    top = np.percentile(despiked(filled(thinned(stack, 16))), 99)
    return stack.dtype.kind == "f" and bool(top < min(30, 0.01 * flats[0].levels.max()))


def prepare(
    exposure: Exposure,
    rows: list[int],
    stack: Array,
    angles: Array,
    order: Array,
    masks: tuple[Correction, ...],
    without: Collection[str],
    findings: Findings,
) -> Sample:
    """Takes the raw values of some rows, in the views that are kept, through every step but those for rings.

    `order` has the views along the path.
    """
    # float32 holds counts of 16 bits exactly, and halves the time of every step.
    is_short = stack.dtype.kind in "iu" and stack.dtype.itemsize <= 2
    sample, verdict = Sample(rows, stack, np.float32 if is_short else np.float64), exposure.verdict
    for mask in masks:
        sample.take(mask)
    seeks_gaps = "missing-readings" not in without
    if seeks_gaps and (unmeasured := exposure.unmeasured or (Unmeasured() if masks else None)):
        sample.take(unmeasured)
    if verdict.values == "counts":
        robust = "bad-references" not in without
        darks, flats = Darks(tuple(one.frames for one in exposure.darks), robust), _flats(exposure, robust, findings)
        tilts = None if "slab" in without else angles
        if not divide(sample, darks, flats, findings, seeks_profile="beam-profile" not in without, tilts=tilts):
            findings.doubt(
                "flats",
                "there are no flats and no even air, so the beam's level and shape are a guess; give them with --flats",
            )
        if seeks_gaps and flats.sets:
            _leave_out_the_unlit(sample)
    if sample.missing_share:
        share = f"{100 * sample.missing_share:.2g}%"
        note = f"Missing readings: {share} of those sampled were never made, and are left out of the fit."
        findings.decide("missing-readings", True, note)
    if "starved-rays" not in without:
        _floor_starved_rays(sample, verdict.needs_logarithm, stack.dtype.kind in "iu", order, findings)
    if verdict.needs_logarithm:
        sample.take(Logarithm())
    # A dead row is an error only when it is asked for.
    if any(is_alive := [not unsound(one.values).all() for one in sample.sinograms]):
        sample.keep(is_alive)
    sample.take(Repair(angles, strict=True, mends="dead-pixels" not in without))

    sign = 1 if verdict.needs_logarithm else sign_of(sample.stack)
    if "zingers" not in without:
        remove_zingers(sample, angles, order, sign, verdict.values == "emission", findings)
    # Without flats, the air has set each view's level already.
    is_levelled = verdict.values == "counts" and not exposure.flats
    if (
        not is_levelled
        and "drift" not in without
        and (
            step := drift.detect(
                sample.stack,
                angles,
                sign,
                findings,
                counts=verdict.needs_logarithm,
                is_raw=verdict.values == "emission",
            )
        )
    ):
        sample.take(step)
    return sample


def _flats(exposure: Exposure, robust: bool, findings: Findings) -> Flats:
    flats, times = exposure.flats, None
    of_flats = np.array([one.exposure for one in flats])
    if flats and np.ptp(np.r_[exposure.times, of_flats]) > 1e-3 * of_flats.max():
        times = exposure.times, of_flats
        ratio = exposure.times.mean() / of_flats.mean()
        findings.decide(
            "exposure",
            ratio,
            f"Exposure: the file records {ratio:.3g} times the flats' for the views, which is allowed for.",
            Source.FILE,
        )
    positions = [one.position for one in flats if one.position is not None]
    return Flats(tuple(one.frames for one in flats), places_of(exposure.views, positions), times, robust)


def _leave_out_the_unlit(sample: Sample) -> None:
    """The step stays only if it finds any."""
    before = sample.missing_share
    sample.take(Unlit(max(float(np.percentile(filled(np.atleast_2d(one.beam)[0]), 95)) for one in sample.sinograms)))
    if sample.missing_share == before:
        sample.steps.pop()


def _floor_starved_rays(sample: Sample, counts: bool, is_whole: bool, order: Array, findings: Findings) -> None:
    step = Starvation(floor_of(sample.stack, counts=counts, is_whole=is_whole), counts, order)
    if starved := sum(int(mask.sum()) for one in sample.sinograms if (mask := step.find(one)) is not None):
        share = f"{100 * starved / sum(one.values.size for one in sample.sinograms):.2g}%"
        findings.decide(
            "starved-rays",
            starved,
            f"Starved rays: {share} of those sampled, which count as the densest that can be measured.",
        )
        findings.doubt(
            "starved-rays", f"no photon got through {share} of the rays, so the densest parts will read too low"
        )
    sample.take(step)


def remove_zingers(
    sample: Sample, angles: Array, order: Array, sign: int, is_emission: bool, findings: Findings
) -> None:
    if not (step := Zingers.fit(sample.stack, angles, order, -1 if is_emission else sign, is_emission=is_emission)):
        return
    size = sum(sinogram.values.size for sinogram in sample.sinograms)
    found = sum(step.remove(sinogram.values) for sinogram in sample.sinograms)
    sample.steps.append(step)
    if found > _MANY_ZINGERS * size and sample.stack.shape[2] >= _WIDE:
        step = step.for_tracks(sample.stack)
        found += sum(step.remove(sinogram.values) for sinogram in sample.sinograms)
        sample.steps.append(step)
    if found:
        findings.decide(
            "zingers",
            found,
            f"Zingers: {100 * found / size:.2g}% of the sampled readings, replaced from their neighbours.",
        )
