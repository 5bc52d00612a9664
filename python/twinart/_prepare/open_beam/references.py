"""Which flats and darks are worth using, and when the flats were taken."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._io.readers.errors import ScanError
from ..._io.readers.frames import Frames
from ..._io.readers.raw import RawScan
from ..._support.decisions import Findings, Source, counted
from ..._support.types import Array
from ..statistics import binned, despiked, filled, median

#: Flats fall into two sets if the sets differ by this share, and by this many times the scatter within them.
_LEAST_CHANGE, _DISTINCT = 0.01, 4


def fitted(frames: Frames, projections: Frames, what: str) -> Frames:
    """An array of two axes is several frames of one row, or one whole frame."""
    for candidate in (frames, frames.permuted((1, 0, 2)), frames.permuted((2, 1, 0))):
        if candidate.shape[1:] == projections.shape[1:] and (candidate is frames or frames.picks is None):
            return candidate
    hint = "; if the scan is stored transposed, see --axes" * (
        projections.shape[0] in frames.shape[1:] or projections.shape[0] == frames.shape[0]
    )
    raise ScanError(f"the {what} have shape {frames.source.shape}, but a projection has {projections.shape[1:]}{hint}")


@dataclass
class FrameSet:
    frames: Frames
    #: [frame, slice, column]: the sampled rows.
    sample: Array
    #: The number of projections before it, if that is known.
    position: int | None = None
    exposure: float = 1.0

    def subset(self, picks: Array, position: int | None) -> FrameSet:
        frames = self.frames if len(picks) == len(self.sample) else self.frames.subset(picks)
        return FrameSet(frames, self.sample[picks], position, self.exposure)

    @property
    def levels(self) -> Array:
        """[frame]."""
        return np.asarray(np.percentile(self.sample, 75, axis=(1, 2)))


def sound_darks(
    raw: RawScan, projections: Frames, rows: list[int], findings: Findings, *, screens: bool
) -> list[FrameSet]:
    """If it `screens`, without frames of zeros, which stand in for darks that were not taken."""
    sets = [_sampled(fitted(frames, projections, "darks"), rows) for frames in raw.darks]
    kept = keeping(sets, [np.abs(one.sample).max(axis=(1, 2)) > 0 for one in sets]) if screens else sets
    if not kept and raw.dark_level:
        findings.decide(
            "darks",
            raw.dark_level,
            f"Darks: none were taken, so the level that the file records, {raw.dark_level:g}, stands in.",
            Source.FILE,
        )
        return [_sampled(Frames.level(raw.dark_level, projections), rows)]
    if kept and (dropped := count(sets) - count(kept)):
        findings.decide("bad-references", dropped, f"Darks: left out {counted(dropped, 'frame')} of zeros.")
    return kept


def sound_flats(
    raw: RawScan, projections: Frames, rows: list[int], dark: float, findings: Findings, *, screens: bool
) -> list[FrameSet]:
    """Without frames of zeros or ones, which stand in for flats that were not taken, and those with no beam."""
    sets = [_sampled(fitted(frames, projections, "flats"), rows) for frames in raw.flats]
    for number, one in enumerate(sets):
        one.position = raw.flat_positions[number] if raw.flat_positions else None
        one.exposure = raw.exposures[1][number] if raw.exposures else 1.0
    if sets and not screens:
        return sets
    real = keeping(sets, [(np.ptp(one.sample, axis=(1, 2)) > 0) | ~np.isin(one.levels, (0, 1)) for one in sets])
    if not real and raw.flat_level and raw.flat_level > 1:
        findings.decide(
            "flats",
            raw.flat_level,
            f"Flats: none were taken, so the level that the file records, {raw.flat_level:g}, stands in.",
            Source.FILE,
        )
        return [_sampled(Frames.level(raw.flat_level, projections), rows)]
    if not real:
        if sets:
            findings.decide("bad-references", count(sets), "Flats: left out, as they hold nothing but zeros or ones.")
        return []
    beams = [(one.levels - dark) / one.exposure for one in real]
    brightest = np.percentile(np.concatenate(beams), 75, method="higher")
    kept = keeping(real, [beam >= 0.25 * brightest for beam in beams]) if brightest > 0 else real
    if dropped := count(sets) - count(kept):
        findings.decide("bad-references", dropped, f"Flats: left out {counted(dropped, 'frame')} with no beam.")
    return kept


def _sampled(frames: Frames, rows: list[int]) -> FrameSet:
    return FrameSet(frames, filled(frames.read_rows(rows)))


def keeping(sets: list[FrameSet], masks: list[Array]) -> list[FrameSet]:
    return [one.subset(np.flatnonzero(mask), one.position) for one, mask in zip(sets, masks, strict=True) if mask.any()]


def count(sets: list[FrameSet]) -> int:
    return sum(len(one.sample) for one in sets)


def in_time(flats: FrameSet, counts: Array, dark: Array, views: int) -> list[FrameSet]:
    """Splits a series of flats where the beam changes, if its parts are from before and after the scan.

    `counts` is [view, slice, column], and like `dark` [slice, column] is of the sampled rows.
    """
    beams = _coarse_log(flats.sample - dark)
    total = len(beams)
    if total < 2:
        return [flats]

    def scatter(split: int) -> float:
        return sum(float(np.var(part, axis=0).mean()) * len(part) for part in np.split(beams, [split])) / total

    split = min(range(1, total), key=lambda place: (scatter(place), abs(2 * place - total)))
    change = beams[split:].mean(axis=0) - beams[:split].mean(axis=0)
    size = np.sqrt(np.mean(change**2))
    grain = np.std(np.diff(change, 2)) / np.sqrt(6) if total == 2 and change.shape[-1] > 2 else 0
    if size < max(_LEAST_CHANGE, _DISTINCT * max(np.sqrt(scatter(split)), grain)):
        return [flats]
    # If the parts enclose the scan, the views go through the same change from first to last.
    shares = np.einsum("vsd,sd->v", _coarse_log(counts), change) / np.sum(change**2)
    followed = np.polyfit(np.linspace(0, 1, len(shares)), shares, 1)[0] if len(shares) > 3 else 0
    # Instruments take as many flats after a scan as before it.
    if 2 * split != total and not 0.5 < abs(followed) < 2:
        return [flats]
    first, last = np.split(np.arange(total), [split])[:: -1 if -2 < followed < -0.5 else 1]
    return [flats.subset(first, 0), flats.subset(last, views)]


def _coarse_log(counts: Array) -> Array:
    values = despiked(filled(counts))
    return binned(np.log(np.maximum(values, 1e-3 * np.abs(values).max() + 1e-300)), 16)


def mean_of(sets: list[FrameSet]) -> Array:
    """[slice, column]: a typical frame of the sampled rows."""
    return median(np.concatenate([one.sample for one in sets]), axis=0)
