"""`reconstruct_volume` for a series. A window of its members rolls on, so memory does not grow with its length."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._io import writers
from ..._io.writers.volume import Volume
from ..._plan.outline import outline
from ..._plan.series import deciding, fit
from ..._scan.series import CHANNEL, Series
from ..._support.digests import digest
from ..._support.files import naming_a_full_disk
from ..._support.warn import warn
from .. import cluster, finishing, record, workspace
from ..job import Job
from ..protocol.composing import compose_for_series
from ..record import RunRecord
from ..start import RunRequest, require_disk
from ..summary import Summary, summary_of
from .job import Planning, SeriesJob


def series_into_file(
    series: Series,
    request: RunRequest,
    connection: Any,
    threads_of_a_worker: int,
    progress: Callable[[int, int], object] | None,
    report: Path | None,
    *,
    resume: bool,
) -> tuple[Summary, Path]:
    """The request's scan is the first member. Returns the finished output too, which is still to be published."""
    job, remarks = _started(series, request, resume=resume)
    for doubt in (misfits := fit.doubts(series, job.options, request.threads)):
        warn(doubt)
    total, done, resumed = len(series) * job.depth, 0, 0
    for slices, is_new in _worked(job, request, connection, threads_of_a_worker):
        done, resumed = done + slices, resumed + slices * (not is_new)
        if progress is not None:
            progress(done, total)

    windows = [job.planned(number) for number in range(len(job.windows))]
    options, plans = job.options, [one.plan for one in windows]
    for plan in plans:
        options = deciding.following(options, plan)
    notes, doubts = deciding.told(series, plans)
    output, clipped = job.output.windowed(job.images(), math.prod(job.shape))
    doubts = (*dict(pair for one in windows[::-1] for pair in one.doubts.items()).values(), *doubts, *clipped)
    for doubt in doubts:
        warn(doubt)
    linked = next((one.link.plan for one in plans if one.link), None)
    first = replace(
        job.first, plan=linked or plans[0].alone[0], scan=replace(job.first.scan, decisions=series.leader.decisions)
    )
    summary = summary_of(
        first.plan,
        [job.slabs.outcome(start) for start in job.starts],
        (*series.leader.warnings, *misfits, *doubts),
        path=request.target,
        shape=job.shape,
        notes=(*remarks, *notes),
        resumed=resumed,
        protocol=compose_for_series(series, options, linked, output),
    )
    if report is not None:  # While the run can still be resumed.
        from ..report import film

        with naming_a_full_disk(report):
            film.write(report, job, first.plan, summary, request.threads)
    metadata = finishing.metadata_of(first, summary.notes, summary.warnings, summary.protocol)
    finishing.write_out(job.slabs, job.starts, output, _volume(job, metadata))
    return summary, job.slabs.store


def _started(series: Series, request: RunRequest, *, resume: bool) -> tuple[SeriesJob, tuple[str, ...]]:
    """A new run or a resumed one, and a note if another release's slabs cannot be kept."""
    folder, options, output = request.folder, request.options, request.output
    files = record.sizes_and_times(series.files)
    facts = record.identity(request.scan, options, output)
    facts[record.SERIES] = digest(np.array([*series.edges, *series.labels], "<i8"), files, *_held(series))
    new, notes = RunRecord(facts, outline(request.scan, options, request.room), request.slab or 0), tuple[str, ...]()
    if (old := record.load(folder, options) if resume else None) is None:
        require_disk(request, len(series))
        workspace.clear(folder)
    elif old.is_of_this_release:
        (new := replace(old, identity={record.SERIES: None} | old.identity)).require_same(facts)
    else:
        old.require_same(facts, record.requested(options, output))
        new = replace(new, attempt=old.attempt + 1)
        shutil.rmtree(new.slab_folder(folder), ignore_errors=True)
        new.slab_folder(folder).mkdir()
        notes = (f"The stopped run is from twinart {old.twinart_version}, so its finished slices are solved again.",)
    new.save(folder)
    job = SeriesJob(
        series, options, Job(request.scan, new.plan, new.slab_folder(folder), output, 1), request.slab, request.room
    )
    if not output.is_contiguous or not request.is_local or _takes_turns(job):
        return job, notes
    offset = job.slabs.found_in_place([int(mark.stem) for mark in job.folder.glob("*.done")]).offset
    if offset is None:
        offset = writers.writer(output.format_name).lay_out(
            job.slabs.store, _volume(job, finishing.of_the_grid(job.first))
        )
    return replace(job, offset=offset), notes


def _held(series: Series) -> Iterator[Any]:
    """A row of each member, if no file's size and time vouch for them."""
    for place in range(len(series) * (not series.leader.source.files)):
        [scan] = series.members(range(place, place + 1))
        yield np.frombuffer(digest(scan.read([len(scan) // 2])[0], *scan.operator.fingerprint()).encode(), np.uint8)


def _worked(
    job: SeriesJob, request: RunRequest, connection: Any, threads_of_a_worker: int
) -> Iterator[tuple[int, bool]]:
    """Some finished slices at a time, and whether this run made them."""
    numbers, left = list(range(len(job.windows))), list[int]()
    while numbers and (connection is None or job.options is request.options):
        # A cluster plans the rest, once there are weights for them to share or no chance of any.
        plan = job.plan(numbers[0], request.threads, request.callback)
        yield from _slabs(job, numbers.pop(0), request, None if connection is None else left)
        job = replace(job, options=deciding.following(job.options, plan))
        if connection is not None and (request.options.method != "auto" or job.series.axis == CHANNEL):
            break
    if connection is not None:
        unplanned = [number for number in numbers if not job.is_planned(number)]
        yield from ((0, True) for _ in cluster.run_slabs(connection, Planning(job), unplanned, threads_of_a_worker))
        for number in numbers:
            yield from _slabs(job, number, request, left)
        yield from ((slices, True) for slices in cluster.run_slabs(connection, job, left, threads_of_a_worker))


def _slabs(job: SeriesJob, number: int, request: RunRequest, left: list[int] | None) -> Iterator[tuple[int, bool]]:
    """Solves what a window lacks, or else adds that to the tasks that are `left`."""
    tasks = job.tasks(number)
    finished = {first for first, starts in tasks.items() if all(map(job.slabs.is_done, starts))}
    yield sum(len(job.slabs.outcome(start)["iterations"]) for first in finished for start in tasks[first]), False
    # The frames of a group take each slab in turn, as they share its rows.
    for first in sorted(tasks.keys() - finished, key=lambda start: (start % job.depth, start)):
        if left is None:
            yield job.run(first, request.threads, request.callback), True
        else:
            left.append(first)


def _takes_turns(job: SeriesJob) -> bool:
    """Whether the output has all the members of one slice before the next slice."""
    return job.series.axis == CHANNEL and job.output.format_name == "tiff"


def _volume(job: SeriesJob, metadata: dict[str, Any]) -> Volume:
    def slices() -> Iterator[Any]:
        members = map(job.images, range(len(job.series)))
        yield from chain.from_iterable(zip(*members, strict=True)) if _takes_turns(job) else job.images()

    volume = finishing.volume_of(job.first, metadata | {"series": job.series.facts()})
    return replace(volume, shape=job.shape, slices=slices())
