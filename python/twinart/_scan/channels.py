"""Which of a pixel's values is read, where it has several."""

from __future__ import annotations

from collections.abc import Sequence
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
    frames = _with_colours(raw, frames, arguments)
    count, channel = count_of(frames), arguments.channel
    if isinstance(channel, int):
        require_channels(frames, [channel], arguments)
    if count == 1:
        return frames
    if not isinstance(channel, int):
        source: Any = frames.source
        if source.channel is None:
            note = "Colour: the frames are read as grey, by their brightness (--channel picks one colour)."
            findings.decide("channel", None, note, Source.DEFAULT)
        else:
            advice = "--channel N picks another, and --channel all takes them all"
            findings.doubt("channel", f"there are {count} channels, and the first is read; {advice}")
        return frames
    findings.decide("channel", channel, f"Channel {channel} of 0 to {count - 1} is read.", arguments.source("channel"))
    sources: dict[int, Any] = {
        id(one.source): one.source for one in (frames, *raw.flats, *raw.darks) if count_of(one) > channel
    }
    sources = {key: replace(one, channel=channel) for key, one in sources.items() if hasattr(one, "channel")}
    for references in (raw.flats, raw.darks):
        references[:] = (replace(one, source=sources.get(id(one.source), one.source)) for one in references)
    return replace(frames, source=sources[id(frames.source)])


def _with_colours(raw: RawScan, frames: Frames, arguments: Arguments) -> Frames:
    """No scan has three or four columns and many rows, so that is a colour picture of a sinogram."""
    is_picture = (
        frames.axes == (0, 1, 2) and frames.picks is None and frames.shape[2] in (3, 4) and frames.shape[1] > 15
    )
    if is_picture and arguments.corrections and arguments.axes is None and raw.axis_angle is None:
        return replace(frames, source=Channels.of(frames.source), axes=(0, None, 1))
    return frames


def count_of(frames: Frames) -> int:
    return int(getattr(frames.source, "channels", 1))


def require_channels(frames: Frames, numbers: Sequence[int], arguments: Arguments) -> None:
    if max(numbers) >= (count := count_of(frames)):
        held = f"the channels 0 to {count - 1}" if count > 1 else "one value for each pixel"
        raise ScanError(f"--channel is {max(numbers)}, but {arguments.name} has {held}")


def wanted(raw: RawScan, frames: Frames, arguments: Arguments) -> tuple[int, ...] | None:
    """The channels of a series. None if one scan is to be read."""
    if arguments.channel is None or isinstance(arguments.channel, int):
        return None
    frames = _with_colours(raw, frames, arguments)
    numbers = tuple(range(count_of(frames))) if isinstance(arguments.channel, str) else arguments.channel
    require_channels(frames, numbers, arguments)
    return numbers
