"""From the options that say what the user knows to a scan that carries it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._knowledge.photons import clearer_level
from .._prepare.slices import Given, RowByRow, Slices, Viewed
from .._scan.knowledge import Knowledge
from .._scan.sinograms import Sinograms
from .._support.decisions import Findings, Source
from .._support.sampling import spread
from .._support.types import Array
from . import confining, metal_finding
from .listed import Listed
from .options import Options
from .outline import require_usable, takes_arrays


def informed(scan: Sinograms, options: Options, threads: int) -> Sinograms:
    require_usable(scan, options)
    findings = Findings()
    if isinstance(options.data_weights, Listed) and scan.operator.subsets.has_views:
        scan = _with_weights(scan, options.data_weights, findings)
    arrays: dict[str, object] = {"inside": options.support}
    if takes_arrays(options, scan.operator):
        arrays |= dict(zip(("low", "high"), options.bounds or (), strict=True))
    if listed := {name: one for name, one in arrays.items() if isinstance(one, Listed)}:
        scan = _with_arrays(scan, listed, options, findings)
    if scan.operator.subsets.has_views and (listed or options.support or options.materials):
        scan = confining.tested(scan, options, threads, findings)
    if options.mends_metal:
        scan = metal_finding.without_metal(scan, options, threads, findings)
    if not findings.decisions and not findings.doubts and not listed:
        return scan
    return replace(
        scan, knowledge=replace(scan.knowledge, decisions=(*findings.decisions,), doubts=(*findings.doubts,))
    )


def _with_arrays(scan: Sinograms, listed: dict[str, Listed], options: Options, findings: Findings) -> Sinograms:
    operator, arrays = scan.operator, dict[str, Array]()
    picture, count = operator.picture_shape, operator.slicing.count(scan.source.shape[1])
    is_of_selection = any(one.numbers.ndim == 3 and len(one.numbers) not in (1, count) for one in listed.values())
    wanted = np.arange(scan.slices.min(), scan.slices.max() + 1) if is_of_selection else np.arange(count)
    for name, one in listed.items():
        what, numbers = "support" if name == "inside" else "a bound", one.numbers
        if numbers.dtype.kind == "f" and np.isnan(numbers.min()):
            raise ValueError(f"{what} holds NaN")
        if not operator.subsets.has_views and numbers.shape in (picture, operator.image_shape):
            numbers = operator.unfold(numbers) if numbers.shape == picture else numbers
        elif not operator.subsets.has_views or numbers.shape not in (
            picture,
            *((depth, *picture) for depth in (count, len(scan))),
        ):
            volume = f", or {(len(scan), *picture)} for all" * (operator.subsets.has_views and scan.is_stack)
            raise ValueError(f"{what} has shape {numbers.shape}, expected {picture} for one slice{volume}")
        numbers = numbers.reshape(-1, *operator.image_shape[-2:])
        if len(numbers) not in (1, count):  # It is of the selected slices, and the nearest stands for any other.
            numbers = numbers[np.abs(wanted[:, None] - scan.slices).argmin(axis=1)]
        elif len(numbers) > 1 and is_of_selection:
            numbers = numbers[wanted]
        arrays[name] = numbers != 0 if name == "inside" else numbers
    if (inside := arrays.get("inside")) is not None:
        if not inside.any():
            raise ValueError("support is zero everywhere; it must be other than zero where the object may be")
        note = f"Support: the image is zero outside the given {inside.mean():.0%} of its pixels."
        findings.decide("support", options.support, note, options.source("support"))
    low, high = (
        arrays.get(name, end) for name, end in zip(("low", "high"), options.bounds or (None, None), strict=True)
    )
    if arrays.keys() - {"inside"} and low is not None and high is not None and np.any(low > high):
        raise ValueError("bounds must have low <= high at every pixel")
    knowledge = replace(
        scan.knowledge, low=arrays.get("low"), high=arrays.get("high"), inside=inside, first=int(wanted[0])
    )
    return replace(scan, knowledge=knowledge, stands_alone=scan.stands_alone or is_of_selection)


@dataclass(frozen=True)
class _Scaled(RowByRow):
    """A user's weights over their unit."""

    unit: float

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        return (self.source.read(start, stop, threads)[0] / self.unit).astype(np.float32), 0


@dataclass(frozen=True)
class _LeftOut(RowByRow):
    """A source with gaps where its weights are 0."""

    weights: Slices

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        stack, repaired = self.source.read(start, stop, threads)
        return np.where(self.weights.read(start, stop, threads)[0] > 0, stack, np.nan), repaired

    def of_views(self, views: Array) -> _LeftOut:
        return _LeftOut(self.source.of_views(views), self.weights.of_views(views))


def _with_weights(scan: Sinograms, listed: Listed, findings: Findings) -> Sinograms:
    numbers, (_, height, detectors), views, rows = listed.numbers, scan.source.shape, len(scan.views), scan.rows
    least, most = float(numbers.min(initial=np.inf)), float(numbers.max(initial=0))
    if not (least >= 0 and 0 < most < np.inf):
        raise ValueError("data_weights must be finite, and cannot be negative, nor all 0")
    shaped = numbers.reshape(views, -1, detectors) if numbers.shape == (views * len(rows) * detectors,) else numbers
    if shaped.ndim == 2 and len(shaped) == views and not (scan.is_stack and views == len(rows)):
        shaped = shaped[:, None]
    shaped = shaped.reshape((1,) * (3 - shaped.ndim) + shaped.shape)
    allowed = ((1, views, scan.source.shape[0]), (1, len(rows), height), (1, detectors))
    if shaped.ndim != 3 or any(count not in choices for count, choices in zip(shaped.shape, allowed, strict=True)):
        expected = scan.operator.slicing.sinogram_shape(scan.slices, scan.is_stack)
        raise ValueError(f"data_weights has shape {numbers.shape}, expected the sinogram's {expected}, or one view's")
    is_of_selection = shaped.shape[1] not in (1, height)
    whole = np.broadcast_to(
        shaped, (views if len(shaped) == 1 else len(shaped), len(rows) if is_of_selection else height, detectors)
    )
    weights: Slices = Given(whole, (), rows if is_of_selection else None, height)
    if len(whole) != views:
        weights = Viewed(weights, scan.views)
    if is_of_selection:
        scan = _alone(scan)
    scan = scan.over(partial(_LeftOut, weights=weights) if not least else lambda source: source)
    scan = replace(scan, has_gaps=scan.has_gaps or not least, misfit=scan.misfit if least else None)
    some = rows[spread(len(rows), 3)]
    sampled = np.hstack([weights.read(row, row + 1, 1)[0] for row in some.tolist()]).ravel()
    step, data = max(1, sampled.size // 2**18) | 1, scan.read_rows(some)[0].ravel()
    unit = clearer_level(sampled[::step], (data * (sampled > 0))[::step]) or most
    left_out = f"; {100 * np.mean(sampled == 0):.2g}% of the readings are left out" * (not least)
    # One member's range would misstate those of its series.
    details = "" if listed.is_part else f", from {least:.3g} to {most:.3g}{left_out}"
    findings.decide("data_weights", listed, f"Weights: as given{details}.", Source.FLAG)
    is_even = float(np.min(numbers, where=numbers > 0, initial=numbers.max())) == most
    return replace(
        scan, weights=_Scaled(weights, unit), knowledge=Knowledge(weight_unit=unit, has_even_weights=is_even)
    )


def _alone(scan: Sinograms) -> Sinograms:
    if scan.operator.slicing.is_volume:
        raise ValueError("data_weights for some slices of a cone must have all the detector's rows")
    return replace(scan, stands_alone=True)
