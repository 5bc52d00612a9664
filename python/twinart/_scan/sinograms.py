"""What a `Scan` holds, as the rest of the package sees it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._operators import Operator
from .._support.checks import thread_count
from .._support.memory import free_memory, require_memory
from .._support.types import Array


class Slices(Protocol):
    """Line integrals [view, slice, detector], made on demand. A slice never depends on those read with it."""

    @property
    def shape(self) -> tuple[int, int, int]: ...
    @property
    def files(self) -> tuple[Path, ...]: ...

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        """Some slices, and the number of values in them that had to be repaired."""

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Slices:
        """One that is quicker to read these slices from, by files in `folder` or else by memory, of `room` bytes."""


class Given:
    """A stack in memory."""

    files: tuple[Path, ...] = ()

    def __init__(self, stack: Array) -> None:
        self._stack = stack
        self.shape = (stack.shape[0], stack.shape[1], stack.shape[2])

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        return self._stack[:, start:stop], 0

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Slices:
        return self


@dataclass(frozen=True, eq=False)
class Sinograms:
    """Some views and slices of a source, with the operator of those views. Its length is the number of slices."""

    source: Slices
    operator: Operator
    #: Whether users see an axis of slices.
    is_stack: bool
    views: Array
    slices: Array
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    length_unit: str | None = None
    #: Slices of the source that hold the object, where evenly spaced ones miss it.
    object_slices: tuple[int, ...] = ()
    #: Opens the same selection again without corrections. None if it has none.
    uncorrected: Callable[[], Sinograms] | None = None

    @classmethod
    def of(cls, source: Slices, operator: Operator, is_stack: bool, **details: Any) -> Sinograms:
        """All of a source."""
        return cls(source, operator, is_stack, np.arange(source.shape[0]), np.arange(source.shape[1]), **details)

    def __len__(self) -> int:
        return len(self.slices)

    @property
    def is_corrected(self) -> bool:
        return self.uncorrected is not None

    def select(self, views: Any = None, slices: Any = None) -> Sinograms:
        part = self
        if self.uncorrected is not None:
            part = replace(part, uncorrected=partial(_selected, self.uncorrected, views, slices))
        if views is not None:
            picks = _picks("views", views, len(self.views))
            part = replace(part, views=self.views[picks], operator=self.operator.select(picks))
        if slices is not None:
            is_stack = self.is_stack and not isinstance(slices, int | np.integer)
            part = replace(part, slices=self.slices[_picks("slices", slices, len(self))], is_stack=is_stack)
        return part

    def unpacked(self, folder: Path | None, room: float) -> Sinograms:
        """The same, with what is compressed as whole frames decompressed once."""
        if "whole" in self.__dict__ and self.whole[1] == 0 and folder is None:
            return self
        first, last = int(self.slices.min()), int(self.slices.max())
        return replace(self, source=self.source.unpacked(first, last + 1, folder, room))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "whole"}

    @cached_property
    def whole(self) -> tuple[Array, int]:
        return self.unpacked(None, free_memory() / 4).read(range(len(self)), thread_count(None))

    def read(self, positions: Sequence[int], threads: int = 1) -> tuple[Array, int]:
        """[view, slice, detector] for some of the selected slices, and the number of repairs."""
        if "whole" in self.__dict__ and self.whole[1] == 0:
            return self.whole[0][:, list(positions)], 0
        views, _, detectors = self.source.shape
        advice = "; select fewer slices, or use reconstruct_volume"
        require_memory(
            f"a sinogram of {len(positions)} slices", 8 * len(self.views) * len(positions) * detectors, advice
        )
        slices, most = self.slices[list(positions)], max(threads, 2**23 // (views * detectors))
        parts, repaired = [], 0
        for run in np.split(slices, np.flatnonzero(np.diff(slices) != 1) + 1):
            for start in range(run[0], run[-1] + 1, most):
                part, count = self.source.read(start, min(start + most, int(run[-1]) + 1), threads)
                parts.append(part if np.array_equal(self.views, np.arange(views)) else part[self.views])
                repaired += count
        return np.concatenate(parts, axis=1), repaired


def _selected(reopen: Callable[[], Sinograms], views: Any, slices: Any) -> Sinograms:
    return reopen().select(views, slices)


def _picks(name: str, key: Any, count: int) -> Array:
    try:
        picks = np.atleast_1d(np.arange(count)[list(key) if isinstance(key, tuple) else key])
    except (IndexError, TypeError) as error:
        raise ValueError(f"cannot select {name}={key!r} from {count} {name}: {error}") from None
    if picks.ndim != 1 or len(picks) == 0:
        raise ValueError(f"{name}={key!r} selects none of the {count} {name}")
    return picks
