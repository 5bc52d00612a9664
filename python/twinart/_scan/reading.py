"""From the arguments of `load` to a file's contents, with any axis of time or channels where the user says it is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._calibrate import layout
from .._io import readers
from .._io.readers.channels import Channels
from .._io.readers.errors import ScanError
from .._io.readers.folding import Folded
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan, Request
from .arguments import Arguments


def read(arguments: Arguments) -> RawScan:
    """Of several paths, the first."""
    part = "matrix" if arguments.rhs else None
    request = Request(arguments.entry, not arguments.corrections, False, part, arguments.binary)
    raw = readers.read(arguments.path[0] if isinstance(arguments.path, tuple) else arguments.path, request)
    if raw.projections is None:
        return raw
    if arguments.axes is not None and set(names := layout.names_of(arguments.axes)) & set(layout.OF_A_SERIES):
        axes = len(_as_stored(raw.projections).source.shape)
        if len(names) != axes or len(set(names)) < axes or set(names) >= set(layout.OF_A_SERIES) or "view" not in names:
            raise ScanError(
                f"axes must name each of the {axes} stored axes once, with frame or channel but not both, not "
                f"{arguments.axes!r}"
            )
        raw.projections = _with_named_axes(raw.projections, names)
        for references in (raw.flats, raw.darks):
            references[:] = (
                _with_named_axes(one, names) if len(_as_stored(one).source.shape) == axes else one for one in references
            )
    if isinstance(source := raw.projections.source, Folded) and source.frames > 1:
        raw.frames = source.frames
        flats = raw.flats[0] if len(raw.flats) == 1 and raw.flats[0].picks is None else None
        if flats is not None and getattr(flats.source, "frames", 1) == raw.frames:
            starts = np.arange(raw.frames) * raw.projections.shape[0] // raw.frames
            raw.take_flats(flats, starts.repeat(flats.shape[0] // raw.frames))
    return raw


def _as_stored(frames: Frames) -> Frames:
    return replace(frames, source=frames.source.stored) if isinstance(frames.source, Folded | Channels) else frames


def _with_named_axes(frames: Frames, names: list[str]) -> Frames:
    if frames.picks is not None:
        raise ScanError("this file says itself which of its axes is which, so --axes cannot name frame or channel")
    stored, is_backwards = _as_stored(frames).source, frames.axes[0] != 0
    names = names[::-1] if is_backwards else names
    axis = next(place for place, name in enumerate(names) if name in layout.OF_A_SERIES)
    if names[axis] == "channel":
        return Frames.of(Channels(stored, stored.shape[axis], 0, axis), "the scan", backwards=is_backwards)
    view_axis = [name for name in names if name != "frame"].index("view")
    return Frames.of(Folded(stored, axis, view_axis), "the scan", backwards=is_backwards)
