"""The work on a series: first a plan for each window, and then its slabs. docs/volumes.md describes the files.

The output is taken as one tall stack, in which the members follow each other.
"""

from __future__ import annotations

import json
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

from ..._plan import parts
from ..._plan.options import Options
from ..._plan.plan import Plan
from ..._plan.series import deciding, solving
from ..._plan.series.link import Link, Window, WindowPlan, windows_of
from ..._scan.series import Series
from ..._scan.sinograms import Sinograms
from ..._solvers.loop import Callback
from ..._support.files import atomic
from ..._support.types import Array
from .. import record
from ..job import Job, require_shared
from ..output import Output
from ..slabs import Slabs
from .in_memory import new_doubts


@dataclass(frozen=True)
class Planned:
    """A window's plan, as it is stored."""

    plan: WindowPlan
    #: The slices in a slab, for each place that the window gives.
    heights: dict[int, int]
    #: As `new_doubts` gives them.
    doubts: dict[str, str]

    @property
    def together(self) -> list[int]:
        """The places that take the link's images."""
        return sorted(self.heights.keys() - self.plan.alone.keys())

    def save(self, path: Path) -> None:
        link = self.plan.link
        contents = {
            "link": link and [record.stored_plan(link.plan), link.in_time, link.scales],
            "alone": [[place, record.stored_plan(plan)] for place, plan in self.plan.alone.items()],
            "cause": self.plan.cause,
            "slabs": list(self.heights.items()),
            "doubts": self.doubts,
        }
        with atomic(path) as temporary:
            temporary.write_text(json.dumps(contents))

    @classmethod
    def read(cls, path: Path, options: Options) -> Planned:
        try:
            stored = json.loads(path.read_text())
            link = (linked := stored["link"]) and Link(record.plan_of(linked[0], options), linked[1], tuple(linked[2]))
            alone = {place: record.plan_of(plan, options) for place, plan in stored["alone"]}
            return cls(WindowPlan(link, alone, stored["cause"]), dict(stored["slabs"]), stored["doubts"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is damaged; {record.RESTART}") from None


@dataclass(frozen=True)
class SeriesJob:
    series: Series
    options: Options
    #: For the first member, which has the grid of all. Its plan is only an outline.
    first: Job
    #: The slab height, if the user gave one; and the bytes that a worker has for a slab, if that is known.
    slab: int | None
    room: int | None
    #: As in `Slabs`.
    offset: int | None = None
    #: The members of the window that was last worked on, by its number.
    opened: dict[int, list[Sinograms]] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"opened": {}}

    @property
    def folder(self) -> Path:
        return self.first.folder

    @property
    def output(self) -> Output:
        return self.first.output

    @property
    def depth(self) -> int:
        """The slices of one member."""
        return len(self.first.scan)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.series), *self.first.shape

    @property
    def slabs(self) -> Slabs:
        return Slabs(
            self.folder, (len(self.series) * self.depth, *self.shape[-2:]), self.first.dtype, False, self.offset
        )

    @cached_property
    def windows(self) -> list[Window]:
        return windows_of(self.series)

    def _path(self, number: int) -> Path:
        return self.folder / f"window-{number:05}.json"

    def is_planned(self, number: int) -> bool:
        return self._path(number).exists()

    def planned(self, number: int) -> Planned:
        return Planned.read(self._path(number), self.options)

    def _members(self, number: int, threads: int) -> list[Sinograms]:
        if (scans := self.opened.get(number)) is None:
            self.opened.clear()
            scans = self.opened[number] = deciding.members_of(
                self.series, self.windows[number].solved, self.options, threads
            )
        return scans

    def plan(self, number: int, threads: int, callback: Callback = None) -> WindowPlan:
        """Decides and stores a window's plan, unless that has been done."""
        require_shared(self.folder)
        if not self.is_planned(number):
            window, scans = self.windows[number], self._members(number, threads)
            plan = deciding.decided(self.series, window, scans, self.options, threads, callback, self.room)
            plans: dict[int, Plan] = (dict.fromkeys(window.kept, plan.link.plan) if plan.link else {}) | plan.alone
            heights = {
                place: one.part or self.slab or parts.slab_height(one, scans[0], threads)
                for place, one in plans.items()
            }
            Planned(plan, heights, new_doubts(self.series, window.solved, scans)).save(self._path(number))
        return self.planned(number).plan

    def tasks(self, number: int) -> dict[int, list[int]]:
        """For a planned window, the starts of the slabs that each call of `run` gives, by the first of them."""
        planned, tasks = self.planned(number), {}
        for places in filter(None, (planned.together, *([place] for place in planned.plan.alone))):
            for first in range(0, self.depth, planned.heights[places[0]]):
                tasks[places[0] * self.depth + first] = [place * self.depth + first for place in places]
        return tasks

    def run(self, start: int, threads: int, callback: Callback = None) -> int:
        """Reconstructs and stores the slabs of one task, and returns their slices. Doing so twice is harmless."""
        require_shared(self.folder)
        place, first = divmod(start, self.depth)
        number = bisect_right(self.windows, place, key=lambda window: window.kept.start) - 1
        planned, scans, offset = self.planned(number), self._members(number, threads), self.windows[number].solved.start
        height = planned.heights[place]
        if (link := planned.plan.link) is None or place in planned.plan.alone:
            job = Job(scans[place - offset], planned.plan.alone[place], self.folder, self.output, height)
            return self.slabs.keep(start, *job.solved(first, threads, callback))
        results, repairs = solving.solve(link, scans, range(self.depth)[first : first + height], threads, callback)
        members = ((one * self.depth + first, one - offset) for one in planned.together)
        return sum(self.slabs.keep(one, *self.first.to_keep(results[k], repairs[k])) for one, k in members)

    @cached_property
    def starts(self) -> list[int]:
        """Of all the slabs, once every window is planned."""
        return sorted(
            start for number in range(len(self.windows)) for task in self.tasks(number).values() for start in task
        )

    def images(self, place: int | None = None) -> Iterator[Array]:
        """The slices of one member, or of all in turn."""
        starts = (start for start in self.starts if place in (None, start // self.depth))
        return chain.from_iterable(map(self.slabs.images, starts))


@dataclass(frozen=True)
class Planning:
    """The windows' plans as work for a cluster."""

    job: SeriesJob

    @property
    def folder(self) -> Path:
        return self.job.folder

    def run(self, start: int, threads: int) -> int:
        self.job.plan(start, threads)
        return 0
