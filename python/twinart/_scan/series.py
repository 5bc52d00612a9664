"""Scans of one sample on one grid: the frames of a series in time, or the channels of a spectrum.

Frames with few views come in groups, each of which is opened as one long scan. So rings and drift are found from
enough views, and memory does not grow with the series.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._prepare.slices import Derived, Given, Slices, Viewed
from .._support.decisions import Decision, Source, counted
from .._support.types import Array
from .sinograms import Sinograms, picks_of

TIME, CHANNEL = "time", "channel"
#: Frames are grouped until they have this many views.
GROUP_VIEWS = 240
#: The bytes of a group's rows that are kept for its other frames, beyond the last read.
_KEPT_BYTES = 2**23


@dataclass(frozen=True, eq=False)
class Series:
    """Its members are numbered as they are stored, and placed as they are selected."""

    axis: str
    #: Opens the group of a number. The members from one of the `edges` up to the next are a group.
    open_group: Callable[[int], Sinograms]
    edges: tuple[int, ...]
    #: What was decided for all of them. It is the open group of the number `leading`.
    leader: Sinograms
    #: Of the selected members: their numbers, the numbers that users know them by, and any times in seconds.
    numbers: tuple[int, ...]
    labels: tuple[int, ...]
    times: tuple[float, ...] | None = None
    leading: int = 0
    #: Those of all the members, where they differ from the leader's.
    files: tuple[Path, ...] = ()
    #: The views and slices that each member is narrowed to, in turn.
    selections: tuple[tuple[Any, Any], ...] = ()
    #: The members that were last asked for, with the rest of their groups.
    at_hand: dict[int, Sinograms] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, axis: str, open_group: Callable[[int], Sinograms], edges: Sequence[int], **details: Any) -> Series:
        numbers = tuple(range(edges[-1]))
        details.setdefault("labels", numbers)
        return cls(axis, open_group, tuple(edges), numbers=numbers, **details)

    @classmethod
    def cut_from(cls, scan: Sinograms, frames: int) -> Series:
        """The views of an open scan as this many frames."""
        if not scan.operator.subsets.has_views:
            raise ValueError("frames needs a scan with a geometry, and not a matrix")
        numbers, count = _numbered(scan)
        angles = getattr(scan.operator, "angles", ()) if count == len(numbers) else ()
        each, times = views_in_a_frame(count, frames, angles), scan.times if count == _stored_views(scan) else None
        leader = with_frames(scan, frames, each)
        return cls.of(TIME, (leader,).__getitem__, (0, frames), leader=leader, times=frame_times(times, frames, count))

    @classmethod
    def of_scans(cls, scans: Sequence[Sinograms]) -> Series:
        if not all(one.operator.subsets.has_views for one in scans):
            raise ValueError("a series needs scans with a geometry, and not a matrix")
        for number, scan in enumerate(scans):
            require_alike(scan, scans[0], f"scan {number}")
        files = tuple(file for one in scans for file in one.source.files)
        return cls.of(TIME, tuple(scans).__getitem__, range(len(scans) + 1), leader=scans[0], files=files)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"at_hand": {}}

    @property
    def noun(self) -> str:
        return "frame" if self.axis == TIME else "channel"

    @property
    def first(self) -> Sinograms:
        return self.members(range(1))[0]

    def members(self, places: range) -> list[Sinograms]:
        numbers, known, found = [self.numbers[place] for place in places], dict(self.at_hand), dict[int, Sinograms]()
        for group in dict.fromkeys((np.searchsorted(self.edges, numbers, "right") - 1).tolist()):
            within = range(*self.edges[group : group + 2])
            if all(number in known for number in within):
                found |= {number: known[number] for number in within}
            else:
                scan = self.leader if group == self.leading else self.open_group(group)
                found |= zip(within, _frames_of(scan, within), strict=True)
        self.at_hand.clear()
        self.at_hand.update(found)
        members = [found[number] for number in numbers]
        for views, slices in self.selections:
            members = [one.select(views, slices) for one in members]
        return [one if one.is_stack else replace(one, stands_alone=True) for one in members]

    def select(self, views: Any = None, slices: Any = None, places: Any = None) -> Series:
        series = self
        if places is not None:
            picks = picks_of(f"{self.noun}s", places, len(self))
            numbers, labels, times = (
                one and tuple(one[k] for k in picks) for one in (self.numbers, self.labels, self.times)
            )
            changes: dict[str, Any] = {"numbers": numbers, "labels": labels, "times": times}
            series = replace(series, **changes)
        return (
            series
            if views is None and slices is None
            else replace(series, selections=(*self.selections, (views, slices)))
        )

    def facts(self) -> dict[str, Any]:
        """What outputs record."""
        return {"axis": self.axis, "numbers": list(self.labels), "times": self.times and list(self.times)}


def views_in_a_frame(views: int, frames: int, angles: Any) -> int:
    """A last view that only closes the last turn is left over."""
    each, rest = divmod(views, frames)
    is_closed = rest == 1 and len(angles) > 2 and abs(np.sin(angles[-1] - angles[0])) < abs(angles[1] - angles[0]) / 100
    if not each or (rest and not is_closed):
        divisors = sorted((k for k in range(1, views + 1) if views % k == 0), key=lambda k: abs(k - frames))
        near = " or ".join(map(str, sorted(divisors[:2])))
        raise ValueError(f"frames is {frames}, which does not cut the {views} views into equal runs; {near} would")
    return each


def frame_times(times: Array | None, frames: int, views: int) -> tuple[float, ...] | None:
    """From the times of the frames, or of all the views."""
    if times is None or (len(times) % frames and len(times) != views) or len(times) > views:
        return None
    return tuple(times[: len(times) // frames * frames].reshape(frames, -1).mean(axis=1).tolist())


def with_frames(scan: Sinograms, frames: int, views: int) -> Sinograms:
    """With the note that it is a series of this many frames, of this many views each."""
    note = Decision("frames", frames, f"Series: {counted(frames, 'frame')} of {counted(views, 'view')}.", Source.FLAG)
    return replace(scan, decisions=(*(one for one in scan.decisions if one.name != "frames"), note))


def require_alike(scan: Sinograms, leader: Sinograms, name: str) -> None:
    def grid(one: Sinograms) -> tuple[Any, ...]:
        return len(one), one.is_stack, one.operator.image_shape, one.operator.pixel_size, one.source.shape[1:]

    if grid(scan) != grid(leader):
        sizes = (
            f"{len(one)} × {' × '.join(map(str, one.operator.picture_shape))} pixels of {one.operator.pixel_size:g} "
            f"from a detector of {' × '.join(map(str, one.source.shape[1:]))}"
            for one in (scan, leader)
        )
        raise ValueError(
            "the scans of a series need one geometry, but {} gives {}, and the first {}".format(name, *sizes)
        )


def _stored_views(scan: Sinograms) -> int:
    return int((scan.decided("scan_shape") or [len(scan.views)])[0])


def _numbered(scan: Sinograms) -> tuple[Array, int]:
    """Each view's number among the stored ones, and how many those are. Views that a user selected count anew."""
    if scan.is_member:
        return np.arange(len(scan.views)), len(scan.views)
    stored = _stored_views(scan)
    if scan.view_numbers is not None and np.array_equal(scan.views, np.arange(len(scan.view_numbers))):
        return scan.view_numbers, stored
    if scan.decided("skip_views") is not None and not scan.is_corrected and scan.source.shape[0] == stored:
        return scan.views, stored
    return np.arange(len(scan.views)), len(scan.views)


def _frames_of(group: Sinograms, frames: range) -> list[Sinograms]:
    numbers, count = _numbered(group)
    if len(frames) == 1:
        return [replace(group, view_numbers=numbers, is_member=True)]
    each, shared, members = count // len(frames), _SharedReads(group.source), []
    for place, frame in enumerate(frames):
        if not len(picks := np.flatnonzero(numbers // each == place)):
            raise ValueError(f"frame {frame} has no views left, as they are all blank or skipped")
        views, is_held = group.views[picks], isinstance(group.source, Given) and np.all(np.diff(group.views) > 0)
        source = group.source.of_views(views) if is_held else Viewed(replace(shared, counts_repairs=not place), views)
        member = replace(group, source=source, operator=group.operator.select(picks), views=np.arange(len(picks)))
        shifts, kept = None if group.shifts is None else group.shifts[views], numbers[picks] % each
        members.append(replace(member, layers=None, misfit=None, shifts=shifts, view_numbers=kept, is_member=True))
    return members


class _Reads(dict[tuple[int, int], tuple[Array, int]]):
    def __init__(self) -> None:
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reads, ()


@dataclass(frozen=True, eq=False)
class _SharedReads(Derived):
    """A group's source, whose frames ask for the same rows in turn. Opening the group has decompressed it."""

    #: One frame counts them for all.
    counts_repairs: bool = True
    reads: _Reads = field(default_factory=_Reads)

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        with self.reads.lock:
            if (start, stop) not in self.reads:
                while sum(stack.nbytes for stack, _ in self.reads.values()) > _KEPT_BYTES:
                    del self.reads[next(iter(self.reads))]
                self.reads[start, stop] = self.source.read(start, stop, threads)
            stack, repaired = self.reads[start, stop]
        return stack, repaired * self.counts_repairs

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Slices:
        return self

    def holding(self, rows: Array) -> Slices:
        return self

    def of_views(self, views: Array) -> Slices:
        return Viewed(self, views)
