"""`reconstruct_volume`: from a scan to a file, in bounded memory."""

from __future__ import annotations

import math
import shutil
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._core import __version__
from .._io import writers
from .._io.writers import zarr
from .._io.writers.volume import Volume
from .._plan.decide import decide
from .._plan.options import Options
from .._plan.plan import Solver
from .._scan.arguments import PathLike
from .._scan.load import load
from .._scan.scan import Scan, sinograms_of
from .._scan.sinograms import Sinograms
from .._solvers.loop import LIMIT, Callback
from .._support import checks as check
from .._support.extras import import_extra
from .._support.files import require_writable, sync
from .._support.warn import warn
from . import cluster, workspace
from .ahead import one_ahead
from .job import Job

OUTPUT_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What `reconstruct_volume` did.

    Attributes
    ----------
    path, shape : of the output.
    method, weight, notes : as in `Result`.
    iterations : [slice].
    stop_reasons : how many slices stopped for each reason.
    repaired : how many dead, zero or NaN values of the scan were replaced.
    resumed : how many slices an earlier run had finished.
    warnings : every doubt about the image, those of `load` included.
    """

    path: Path
    shape: tuple[int, ...]
    method: str
    weight: float | None
    notes: tuple[str, ...]
    iterations: tuple[int, ...]
    stop_reasons: dict[str, int]
    repaired: int
    resumed: int
    warnings: tuple[str, ...] = ()


def require_outputs(output: Path, report: Path | None, overwrite: bool, resume: bool) -> tuple[str, Path]:
    """Everything about the outputs that can fail, before any work. Returns the format and the run's folder."""
    format_name = writers.format_of(output)
    if format_name == "zarr":
        import_extra("zarr", "zarr")
    if report is not None:
        if report.suffix.lower() != ".png" or report.absolute() == output.absolute() or report.is_dir():
            raise ValueError(f"the report must be a .png file other than the output, not {report}")
        require_writable(report, overwrite)
    return format_name, workspace.require_free(output, overwrite, resume).absolute()


def reconstruct_volume(
    scan: Scan | PathLike,
    output: PathLike,
    *,
    overwrite: bool = False,
    resume: bool = False,
    report: PathLike | None = None,
    client: Any = None,
    slab: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    callback: Callback = None,
    **options: Any,
) -> Summary:
    """Reconstructs a scan into a file, a slab of slices at a time. The images equal those of `reconstruct`.

    Until it is whole the run lives in the folder OUTPUT.partial, so `output` never exists half-written.

    Parameters
    ----------
    scan : a `Scan`, or a path for `load`.
    output : its ending picks the format: .tif, .h5, .zarr, .npy, or .png for the middle slice alone.
    overwrite : replace an existing output, or an unfinished run.
    resume : go on with an unfinished run, if there is one. Its input and settings must be the same.
    report : a .png to show the middle slice with its sinogram, its twins' difference and its gauge.
    client : a `distributed.Client`, or a scheduler's address. The workers must see the same files.
    slab : slices to work on at once. It affects memory and nothing else, and a cone or "tv3d" has parts instead.
    threads : by default every core; on a cluster, one for each slab.
    progress : called with the number of finished slices and their total.
    callback : called with a `Step` after each iteration on this machine, those of the tuning included.
    **options : method, bounds, weight, relaxation, damping, iterations, pad, dtype, filter and memory, as in
        `reconstruct`.
    """
    chosen, count = Options(**options).checked(), check.thread_count(threads)
    slab = None if slab is None else check.whole("slab", slab, 1)
    target, picture = Path(output), None if report is None else Path(report)
    format_name, folder = require_outputs(target, picture, overwrite, resume)
    data = sinograms_of(scan if isinstance(scan, Scan) else load(scan))
    if target.exists() and any(target.samefile(file) for file in data.source.files):
        raise ValueError(f"the output {target} is the scan itself")
    if format_name == "png" and data.is_stack:
        data = data.select(slices=len(data) // 2)

    with cluster.connected(client) as connection, workspace.occupied(folder):
        earlier = workspace.load_record(folder, data, chosen) if resume else None
        if earlier is None:
            needed = _require_disk(data, chosen, target, format_name)
            workspace.clear(folder)
            fast = data.unpacked(folder, shutil.disk_usage(folder).free - needed)
            plan = decide(fast, chosen, count, callback)
            height = plan.part or slab or Solver(plan, data.operator).slab_height(1 if connection else count)
            job = Job(fast, plan, folder, format_name, height)
            if format_name == "zarr":
                zarr.create(job.store, job.shape, data.is_stack, chosen.dtype)
            workspace.save_record(folder, workspace.identity(fast, chosen), plan, job.height)
        else:
            data, plan, height = earlier
            workspace.clear_copies(folder)
            job = Job(data.unpacked(folder, shutil.disk_usage(folder).free / 2), plan, folder, format_name, height)
        for doubt in plan.warnings:
            warn(doubt)

        left = [start for start in job.starts if not job.is_done(start)]
        total = len(data)
        resumed = done = total - sum(len(job.slices(start)) for start in left)
        if connection is None:
            slabs = one_ahead(partial(job.read, threads=count), left)
            heights = (job.run(start, count, callback, slab) for start, slab in slabs)
        else:
            heights = (height for height in cluster.run_slabs(connection, job, left, threads or 1))
        for height in chain([0], heights):
            done += height
            if progress is not None:
                progress(done, total)

        summary = _summary(job, target, resumed)
        workspace.clear_copies(folder)
        _assemble(job, _metadata(job, summary))
        workspace.publish(job.store, target, folder, overwrite)
    if picture is not None:
        from .report import write_report

        write_report(data, job.plan, picture, count)
    return summary


def _require_disk(scan: Sinograms, options: Options, target: Path, format_name: str) -> int:
    """Returns the bytes that the output will take."""
    size = len(scan) * math.prod(scan.operator.image_shape[-2:]) * np.dtype(options.dtype).itemsize
    needed, free = size * (1 if format_name == "zarr" else 2), shutil.disk_usage(target.parent).free
    if needed > free:
        raise OSError(f"writing {target} needs {needed / 1e9:.3g} GB of disk space, and {free / 1e9:.3g} GB are free")
    return int(needed)


def _summary(job: Job, target: Path, resumed: int) -> Summary:
    outcomes = job.outcomes()
    reasons = sum((Counter(outcome["stop_reasons"]) for outcome in outcomes), Counter[str]())
    unfinished = f"{job.plan.method} reached its iteration limit in {reasons[LIMIT]} of {len(job.scan)} slices"
    return Summary(
        path=target,
        shape=job.shape,
        method=job.plan.method,
        weight=job.plan.weight,
        notes=job.plan.notes,
        iterations=tuple(count for outcome in outcomes for count in outcome["iterations"]),
        stop_reasons=dict(reasons),
        repaired=sum(outcome["repaired"] for outcome in outcomes),
        resumed=resumed,
        warnings=(*job.scan.warnings, *job.plan.warnings, *([unfinished] if reasons[LIMIT] else [])),
    )


def _metadata(job: Job, summary: Summary) -> dict[str, Any]:
    scan, plan = job.scan, job.plan
    settings = asdict(plan.options) | {"method": plan.method, "weight": plan.weight, "pad": plan.margin > 0}
    return {
        "format_version": OUTPUT_FORMAT,
        "twinart_version": __version__,
        "pixel_size": scan.operator.pixel_size,
        "length_unit": scan.length_unit,
        "first_slice": int(scan.slices[0]),
        "settings": settings,
        "geometry": scan.operator.settings(),
        "notes": [*scan.notes, *plan.notes],
        "warnings": list(summary.warnings),
    }


def _assemble(job: Job, metadata: dict[str, Any]) -> None:
    if job.format_name == "zarr":
        zarr.describe(job.store, metadata)
        return
    volume = Volume(job.shape, np.dtype(job.plan.options.dtype), metadata, job.images())
    writers.writer(job.format_name)(job.store, volume)
    sync(job.store)
