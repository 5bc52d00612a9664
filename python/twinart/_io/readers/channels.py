"""Pixels with several values: colours, or the channels of a spectrum."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._support.types import Array
from .sources import Contiguous, Derived, Source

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
    """A source without its last axis. Other sources whose pixels have channels have the last two fields too."""

    channels: int
    #: None for the brightness of colours.
    channel: int | None

    @classmethod
    def of(cls, source: Source, *, may_be_colours: bool = True) -> Channels:
        count = source.shape[-1]
        if isinstance(source, Contiguous):  # It has no more than three axes.
            source = replace(source, shape=(*source.shape[:-2], source.shape[-2] * count))
        return cls(source, count, None if may_be_colours and count in (3, 4) else 0)

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.stored.shape
        return (*shape[:-1], shape[-1] // self.channels) if isinstance(self.stored, Contiguous) else shape[:-1]

    @property
    def grain(self) -> tuple[int, ...]:
        return tuple(map(min, self.stored.grain, self.shape))

    def read(self, key: tuple[slice, ...]) -> Array:
        if isinstance(self.stored, Contiguous):
            lines = self.stored.read((*key[:-1], slice(key[-1].start * self.channels, key[-1].stop * self.channels)))
            return grey(lines.reshape(*lines.shape[:-1], -1, self.channels), self.channel)
        if self.channel is None:
            return grey(self.stored.read((*key, slice(0, 3))), None)
        return self.stored.read((*key, slice(self.channel, self.channel + 1)))[..., 0]
