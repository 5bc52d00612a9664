"""A series in time as one long scan, and a run of the views of a long scan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from .sources import Derived


def _with(values: tuple[slice, ...], axis: int, value: slice) -> tuple[slice, ...]:
    return (*values[:axis], value, *values[axis + 1 :])


@dataclass(frozen=True)
class Folded(Derived):
    """A source without its axis of time. The frames' views follow each other along the axis of the views."""

    axis: int = 0
    #: Among the axes that are left.
    view_axis: int = 0

    @property
    def frames(self) -> int:
        return self.stored.shape[self.axis]

    @property
    def shape(self) -> tuple[int, ...]:
        others = self.stored.shape[: self.axis] + self.stored.shape[self.axis + 1 :]
        return tuple(count * (self.frames if axis == self.view_axis else 1) for axis, count in enumerate(others))

    @property
    def grain(self) -> tuple[int, ...]:
        return self.stored.grain[: self.axis] + self.stored.grain[self.axis + 1 :]

    def read(self, key: tuple[slice, ...]) -> Array:
        views, wanted, blocks = self.shape[self.view_axis] // self.frames, key[self.view_axis], []
        for frame in range(wanted.start // views, -(-wanted.stop // views)):
            within = slice(max(0, wanted.start - frame * views), min(views, wanted.stop - frame * views))
            others = _with(key, self.view_axis, within)
            block = self.stored.read((*others[: self.axis], slice(frame, frame + 1), *others[self.axis :]))
            blocks.append(block.squeeze(self.axis))
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, self.view_axis)


@dataclass(frozen=True)
class Span(Derived):
    """Some neighbouring entries along one axis."""

    axis: int
    entries: range

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.entries) if axis == self.axis else count for axis, count in enumerate(self.stored.shape))

    @property
    def grain(self) -> tuple[int, ...]:
        return tuple(map(min, self.stored.grain, self.shape))

    def read(self, key: tuple[slice, ...]) -> Array:
        wanted = self.entries[key[self.axis]]
        return self.stored.read(_with(key, self.axis, slice(wanted.start, wanted.stop)))
