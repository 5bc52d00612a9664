"""Phase retrieval for an object of one material (Paganin, Mayo, Gureyev, Miller and Wilkins, 2002).

Each view's transmission has its spectrum divided by 1 + (2π ℓ f)². Along the detector that is done on a cosine
transform. Across the rows it is a sum over the neighbours, in a fixed order, so a row has the same bits whichever are
read with it. The higher a frequency along the detector, the fewer rows it needs.
"""

from __future__ import annotations

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.memory import require_memory
from ..._support.sampling import runs_of
from ..._support.types import Array
from ..gaps import Bridged
from ..slices import Derived

#: With fewer rows, nothing is known of how the object goes on, and each row is filtered by itself.
FEWEST_ROWS = 8
#: Rows count as far as this many lengths away, unless their weight falls below this share of the nearest one's.
_REACH, _NEGLIGIBLE = 6.5, 2e-3
#: Rows that are read at a time, and views that are summed at a time.
_BATCH, _VIEWS = 8, 256
#: The bytes of whole spectra that are kept for the slabs to come. Rows beyond that are read twice.
_AHEAD = 2**30
#: Below this, float32 leaves only rounding of a filtered transmission.
_FLOOR = 1e-6


def _mirrored(row: int, rows: int) -> int:
    return min(row % (2 * rows), -(row + 1) % (2 * rows))


def _taps(length: float, aspect: float, rows: int, detectors: int) -> list[Array]:
    """For each distance in rows, the weights of the lowest frequencies along the detector."""
    import scipy.fft

    along = 1 + (np.pi * length * np.arange(detectors) / detectors) ** 2
    if rows < FEWEST_ROWS:
        return [np.asarray(1 / along, np.float32)]
    reach = math.ceil(_REACH * length / aspect) + 2
    across = (2 * np.pi * length / aspect * np.fft.rfftfreq(4 * reach)[:, None]) ** 2
    weights = scipy.fft.irfft(1 / (along + across), axis=0)[: reach + 1]
    matters = np.abs(weights) > _NEGLIGIBLE * np.sqrt(weights[0] * weights[0, 0])
    widths = np.maximum.accumulate((matters * np.arange(1, detectors + 1)).max(axis=1)[::-1])[::-1]
    widths[0] = detectors
    weights *= np.arange(detectors) < widths[:, None]
    # What does not change from row to row is filtered exactly.
    weights /= along * (2 * weights.sum(axis=0) - weights[0])
    return [taps[:width].astype(np.float32) for taps, width in zip(weights, widths, strict=True) if width]


class Spectra:
    """The cosine transforms of the rows' transmissions that were last asked for. A copy starts empty."""

    def __init__(self) -> None:
        self.held: dict[int, Array] = {}
        #: For each row that was ever read.
        self.repairs: dict[int, int] = {}
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Spectra, ()


@dataclass(frozen=True, eq=False)
class Retrieved(Derived):
    """Line integrals, with their fringes filtered out."""

    #: ℓ in columns, and the pitch of the rows over that of the columns.
    length: float
    aspect: float = 1.0
    spectra: Spectra = field(default_factory=Spectra)
    #: Whether the source has any. They are bridged for the filter, and stay gaps.
    has_gaps: bool = False

    @cached_property
    def taps(self) -> list[Array]:
        return _taps(self.length, self.aspect, *self.shape[1:])

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Retrieved:
        first, end = max(0, start - len(self.taps)), min(self.shape[1], stop + len(self.taps))
        return replace(self, source=self.source.unpacked(first, end, folder, room))

    def of_views(self, views: Array) -> Retrieved:
        return replace(self, source=self.source.of_views(views), spectra=Spectra())

    def holding(self, rows: Array) -> Retrieved:
        return self

    def read(self, start: int, stop: int, threads: int = 1) -> tuple[Array, int]:
        import scipy.fft

        (views, rows, detectors), taps = self.shape, self.taps
        result = np.empty((views, stop - start, detectors), np.float32)

        def make(some: slice) -> None:
            for row in range(start, stop):
                total = held[row][some] * taps[0]
                for step, weights in enumerate(taps[1:], 1):
                    before, after = (held[_mirrored(row + way, rows)][some, : len(weights)] for way in (-step, step))
                    pair = before + after
                    total[:, : len(weights)] += np.multiply(pair, weights, out=pair)
                through = scipy.fft.idct(total, overwrite_x=True)
                np.negative(
                    np.log(np.maximum(through, _FLOOR, out=through), out=through), out=result[some, row - start]
                )

        with ThreadPoolExecutor(threads) as pool:
            with self.spectra.lock:
                held = self._gathered(range(start, stop), pool, threads)
            list(pool.map(make, (slice(first, first + _VIEWS) for first in range(0, views, _VIEWS))))
        if self.has_gaps:
            result[np.isnan(self.source.read(start, stop, threads)[0])] = np.nan
        return result, sum(self.spectra.repairs[row] for row in range(start, stop))

    def _gathered(self, wanted_rows: range, pool: ThreadPoolExecutor, threads: int) -> dict[int, Array]:
        """Each row that these need, with as many frequencies as they need of it, or more."""
        import scipy.fft

        (views, rows, detectors), reach, old = self.shape, len(self.taps) - 1, self.spectra.held
        needed = {
            row: len(self.taps[max(wanted_rows.start - row, row + 1 - wanted_rows.stop, 0)])
            for row in range(max(0, wanted_rows.start - reach), min(rows, wanted_rows.stop + reach))
        }
        # Slabs go downwards, and a single row is mostly asked for again with another length.
        spare = _AHEAD // (4 * views * detectors)
        whole = range(wanted_rows.start - (spare if len(wanted_rows) == 1 else _BATCH), wanted_rows.stop + spare)
        kept = {row: detectors if row in whole else width for row, width in needed.items()}
        held = {
            row: np.ascontiguousarray(old[row][:, : kept[row]])
            for row, width in needed.items()
            if row in old and old[row].shape[1] >= width
        }
        self.spectra.held = old = held
        missing = np.array([row for row in needed if row not in held], int)
        require_memory("the phase filter", 4 * views * sum(kept[row] for row in missing), "; see --binning")

        def transformed(row: int, lines: Array) -> Array:
            through = np.exp(-np.maximum(lines, -20, dtype=np.float32))
            return np.ascontiguousarray(scipy.fft.dct(through, overwrite_x=True)[:, : kept[row]])

        for run in runs_of(missing):
            for some in (run[k : k + max(_BATCH, threads)].tolist() for k in range(0, len(run), max(_BATCH, threads))):
                stack, repaired = Bridged(self.source).read(some[0], some[-1] + 1, threads)
                held |= dict(zip(some, pool.map(transformed, some, stack.swapaxes(0, 1)), strict=True))
                self.spectra.repairs |= {row: len(range(k, repaired, len(some))) for k, row in enumerate(some)}
        return held
