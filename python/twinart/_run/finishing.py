"""From a job to its output file: the layout before the slabs, and the metadata and the assembly after them."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._core import __version__
from .._io import writers
from .._io.writers import zarr
from .._io.writers.volume import Volume
from .._support.files import sync
from .job import Job
from .output import Output
from .protocol.protocol import Protocol, recorded_in
from .slabs import Slabs

OUTPUT_FORMAT = 1


def laid_out(job: Job, *, is_local: bool) -> Job:
    """Ready to put its slabs straight into the output, where the format allows and no cluster writes them."""
    if not job.output.is_contiguous:
        return job
    offset = job.slabs.found_in_place(job.starts).offset
    if offset is None and is_local:
        offset = writers.writer(job.output.format_name).lay_out(job.slabs.store, volume_of(job, of_the_grid(job)))
    return replace(job, offset=offset if is_local else None)


def of_the_grid(job: Job) -> dict[str, Any]:
    return {
        "format_version": OUTPUT_FORMAT,
        "twinart_version": __version__,
        "pixel_size": job.scan.operator.pixel_size,
        "slice_spacing": job.scan.operator.slice_spacing,
        "length_unit": job.scan.length_unit,
        "first_slice": int(job.scan.slices[0]),
        **({"region": job.output.box} if job.output.box else {}),
    }


def metadata_of(job: Job, notes: Sequence[str], warnings: Sequence[str], protocol: Protocol | None) -> dict[str, Any]:
    return of_the_grid(job) | {
        "settings": job.plan.settings | {"method": job.plan.name, "pad": job.plan.margin > 0},
        "geometry": job.scan.operator.settings(),
        "notes": [*job.scan.notes, *notes],
        "warnings": list(warnings),
        "input": recorded_in(protocol)["input"],
        "protocol": str(protocol),
    }


def volume_of(job: Job, metadata: dict[str, Any]) -> Volume:
    steps = set(np.diff(job.scan.slices).tolist())
    depth = steps.pop() if len(steps) == 1 and min(steps) > 0 else 1
    return Volume(job.shape, job.dtype, metadata, chain.from_iterable(map(Job.images, [job])), depth, _corner(job))


def _corner(job: Job) -> tuple[float, float, float]:
    """The rotation axis is at x = y = 0. A cone's source is at z = 0, and otherwise the middle of all the slices."""
    scan, grid = job.scan, job.scan.operator
    slices, rows, columns = (grid.slicing.count(scan.source.shape[1]), *grid.picture_shape)[-3:]
    pixel, middle = grid.pixel_size or 1.0, grid.settings().get("center_slice")
    height = ((slices - 1) / 2 if middle is None else middle) * (grid.slice_spacing or pixel)
    return (1 - columns) / 2 * pixel, (rows - 1) / 2 * pixel, height + scan.elevation


def assemble(job: Job, metadata: dict[str, Any]) -> None:
    if job.output.is_in_place:
        zarr.describe(job.slabs.store, metadata)
    else:
        write_out(job.slabs, job.starts, job.output, volume_of(job, metadata))


def write_out(slabs: Slabs, starts: Sequence[int], output: Output, volume: Volume) -> None:
    """Completes the output around slabs that are in place, or else writes all of it."""
    slabs, writer = slabs.found_in_place(starts), writers.writer(output.format_name)
    if slabs.offset is not None:
        slabs.gather(starts)
        writer.complete(slabs.store, volume)
    else:
        if slabs.store.is_dir():  # From a run that was stopped while it did this.
            shutil.rmtree(slabs.store)
        writer.write(slabs.store, output.finished(volume))
    for path in filter(Path.is_file, [slabs.store, *slabs.store.rglob("*")]):
        sync(path)
