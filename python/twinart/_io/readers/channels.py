"""Pixels with several values: colours, or the channels of a spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from .sources import Derived, StoredArray

#: A last axis of up to this length is one of channels, as no detector has so few columns.
MOST = 8
#: Of red, green and blue, by ITU-R BT.601.
_LUMA = (0.299, 0.587, 0.114)


def grey(picture: Array, channel: int | None, rounding: int = 0) -> Array:
    """One channel of the last axis, or else the brightness, without any transparency.

    Colours that are equal up to `rounding` are a grey picture, whose values stay as they are.
    """
    if channel is not None or picture.shape[-1] < 3:
        return picture[..., channel or 0]
    red, green, blue = (picture[..., k].astype(np.result_type(picture, np.float32)) for k in range(3))
    if not (np.any(np.abs(red - green) > rounding) or np.any(np.abs(blue - green) > rounding)):
        return picture[..., 1]
    luma = green + _LUMA[0] * (red - green) + _LUMA[2] * (blue - green)
    return np.asarray(luma if picture.dtype.kind == "f" else np.rint(luma), picture.dtype)


@dataclass(frozen=True)
class Channels(Derived):
    """A source without its axis of channels. Other sources whose pixels have channels have the next two fields too."""

    channels: int
    #: None for the brightness of colours.
    channel: int | None
    axis: int

    @classmethod
    def of(cls, source: StoredArray, *, may_be_colours: bool = True) -> Channels:
        """Along the last axis."""
        count = source.shape[-1]
        return cls(source, count, None if may_be_colours and count in (3, 4) else 0, len(source.shape) - 1)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[: self.axis] + self.stored.shape[self.axis + 1 :]

    @property
    def grain(self) -> tuple[int, ...]:
        return self.stored.grain[: self.axis] + self.stored.grain[self.axis + 1 :]

    def read(self, key: tuple[slice, ...]) -> Array:
        channels = slice(0, 3) if self.channel is None else slice(self.channel, self.channel + 1)
        block = np.moveaxis(self.stored.read((*key[: self.axis], channels, *key[self.axis :])), self.axis, -1)
        return grey(block, None)


@dataclass(frozen=True)
class Interleaved(Derived):
    """One channel of pages that take turns, as those of an ImageJ hyperstack do."""

    channels: int
    channel: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[0] // self.channels, *self.stored.shape[1:]

    def read(self, key: tuple[slice, ...]) -> Array:
        pages = (view * self.channels + self.channel for view in range(key[0].start, key[0].stop))
        return np.concatenate([self.stored.read((slice(page, page + 1), *key[1:])) for page in pages])
