"""Which of a pixel's values is read, where it has several."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._io.readers.channels import Channels
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._support.decisions import Findings, Source
from .arguments import Arguments


def with_one_channel(raw: RawScan, frames: Frames, arguments: Arguments, findings: Findings) -> Frames:
    """The flats and darks of `raw` get the same."""
    # No scan has three or four columns and many rows, so that is a colour picture of a sinogram.
    is_picture = (
        frames.axes == (0, 1, 2) and frames.picks is None and frames.shape[2] in (3, 4) and frames.shape[1] > 15
    )
    if is_picture and arguments.corrections and arguments.axes is None and raw.axis_angle is None:
        frames = replace(frames, source=Channels.of(frames.source), axes=(0, None, 1))
    count, channel = _count(frames), arguments.channel
    if channel is not None and channel >= count:
        held = f"the channels 0 to {count - 1}" if count > 1 else "one value for each pixel"
        raise ScanError(f"--channel is {channel}, but {arguments.name} has {held}")
    if count == 1:
        return frames
    if channel is None:
        source: Any = frames.source
        if source.channel is None:
            note = "Colour: the frames are read as grey, by their brightness (--channel picks one colour)."
            findings.decide("channel", None, note, Source.DEFAULT)
        else:
            findings.doubt("channel", f"there are {count} channels, and the first is read; --channel N picks another")
        return frames
    findings.decide("channel", channel, f"Channel {channel} of 0 to {count - 1} is read.", arguments.source("channel"))
    sources: dict[int, Any] = {
        id(one.source): one.source for one in (frames, *raw.flats, *raw.darks) if _count(one) > channel
    }
    sources = {key: replace(one, channel=channel) for key, one in sources.items() if hasattr(one, "channel")}
    for references in (raw.flats, raw.darks):
        references[:] = (replace(one, source=sources.get(id(one.source), one.source)) for one in references)
    return replace(frames, source=sources[id(frames.source)])


def _count(frames: Frames) -> int:
    return int(getattr(frames.source, "channels", 1))
