"""Raw frames to line integrals, a few slices at a time."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._readers.frames import Frames
from .._types import Array
from .exposure import Air, ignoring_nan
from .repair import repair, stuck_detectors, suppress_rings


@dataclass(frozen=True)
class Pipeline:
    """Every decision is made when this is built, so a slice comes out the same whenever and wherever it is read."""

    projections: Frames
    angles: Array = field(default_factory=lambda: np.zeros(0))
    counts: bool = False
    darks: tuple[Frames, ...] = ()
    flats: tuple[Frames, ...] = ()
    #: For each set of flats, the number of projections before it; empty to average them all.
    flat_positions: tuple[int, ...] = ()
    air: Air | None = None
    rings: bool = False
    binning: int = 1

    @property
    def row_binning(self) -> int:
        return min(self.binning, self.projections.shape[1])

    @property
    def shape(self) -> tuple[int, int, int]:
        views, rows, detectors = self.projections.shape
        return views, rows // self.row_binning, detectors // self.binning

    @property
    def files(self) -> tuple[Path, ...]:
        everything = (self.projections, *self.flats, *self.darks)
        return tuple(dict.fromkeys(file for frames in everything for file in frames.source.files))

    def read(self, start: int, stop: int) -> tuple[Array, int]:
        rows = slice(start * self.row_binning, stop * self.row_binning)
        raw, dark, flats = self.projections.read(rows), self.dark(rows), self._flats(rows)
        views, _, detectors = self.shape
        result, repaired = np.zeros((views, stop - start, detectors), np.float32), 0
        for row in range(raw.shape[1]):
            with ignoring_nan():
                values = np.array(raw[:, row], np.float64, order="C")
                if self.counts:
                    values = self._attenuation(values - dark[row], [flat[row] - dark[row] for flat in flats])
                values[np.abs(values) > np.finfo(np.float32).max] = np.nan
            repaired += repair(values, stuck_detectors(raw[:, row]), self.angles)
            if self.rings:
                suppress_rings(values)
            binned = values[:, : detectors * self.binning].reshape(views, detectors, self.binning).mean(axis=2)
            result[:, row // self.row_binning] += binned / self.row_binning
        return result, repaired

    def dark(self, rows: slice) -> Array:
        return _mean(self.darks, rows) if self.darks else np.zeros((rows.stop - rows.start, 1))

    def _flats(self, rows: slice) -> list[Array]:
        if self.flat_positions:
            return [_mean((frames,), rows) for frames in self.flats]
        return [_mean(self.flats, rows)] if self.flats else []

    def _attenuation(self, counts: Array, flats: list[Array]) -> Array:
        if self.air is not None:
            beam = self.air.level(counts)
        elif len(flats) == 1:
            beam = flats[0]
        else:
            # The beam drifts, so each view gets the flats before and after it, by how near they are.
            place = np.interp(np.arange(len(counts)) + 0.5, self.flat_positions, np.arange(len(flats)))
            before = np.minimum(place.astype(int), len(flats) - 2)
            table, share = np.array(flats), (place - before)[:, None]
            beam = table[before] + share * (table[before + 1] - table[before])
        return np.where((counts > 0) & (beam > 0), np.log(beam / counts), np.nan)


def _mean(sets: tuple[Frames, ...], rows: slice) -> Array:
    """Summed frame by frame, as NumPy's own order of summing would depend on how many rows are read."""
    total, count = np.zeros((2, rows.stop - rows.start, sets[0].shape[2]))
    for frame in (frame for frames in sets for frame in frames.read(rows)):
        sound = np.isfinite(frame)
        total += np.where(sound, frame, 0)
        count += sound
    mean: Array = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
    return mean
