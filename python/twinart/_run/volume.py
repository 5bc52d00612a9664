"""`reconstruct_volume`: from a scan to a file, in bounded memory."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from .._io import writers
from .._plan import estimate as estimates
from .._plan.options import Options
from .._plan.series.deciding import require_usable_on
from .._plan.survey import place_to_show
from .._scan.scan import Scan, as_one, sinograms_of
from .._scan.sinograms import Sinograms
from .._solvers.loop import Callback
from .._support import checks as check
from .._support.ahead import one_ahead, one_behind
from .._support.extras import import_extra
from .._support.files import naming_a_full_disk
from .._support.options import takes
from .._support.types import PathLike
from .._support.warn import warn
from . import cluster, finishing, workspace
from . import report as reports
from .first_slab import FirstSlab
from .load import load
from .output import Output, Storage, box_of
from .protocol.composing import compose, warn_if_not_followed, warn_of_arrays
from .protocol.protocol import Protocol, protocol_of, recorded_in
from .series.in_memory import series_asked
from .series.streaming import series_into_file
from .start import RunRequest, start
from .summary import Summary, summary_of
from .viewers import require_a_format_for, require_viewable


def require_outputs(output: PathLike, report: Path | None, overwrite: bool, resume: bool) -> tuple[str, Path]:
    """Everything about the outputs that can fail, before any work. Returns the format and the run's folder."""
    format_name = writers.format_of(output)
    output = Path(output)
    if "zarr" in format_name:
        import_extra("zarr", "zarr")
    if report is not None:
        if report.absolute() == output.absolute():
            raise ValueError(f"the report must be a .png or .html file other than the output, not {report}")
        reports.require_file(report, overwrite)
    return format_name, workspace.require_free(output, format_name, overwrite, resume).absolute()


@takes(Options, Storage)
def reconstruct_volume(
    scan: Scan | PathLike | Sequence[Scan] | Sequence[PathLike],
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
    region: Any = None,
    estimate: bool = False,
    frames: int | None = None,
    protocol: Protocol | PathLike | None = None,
    **options: Any,
) -> Summary:
    """Reconstructs a scan into a file, a slab of slices at a time. The images equal those of `reconstruct`.

    Until it is whole the run lives in the folder OUTPUT.partial, so `output` never exists half-written.

    Parameters
    ----------
    scan : a `Scan`, or a path for `load`. A list of either is a series in time.
    output : its ending picks the format: .tif, .h5, .mrc, .nii, .nii.gz, .nrrd, .mha, .ome.zarr, .zarr, .npy, .dcm
        for a folder of DICOM slices, or .png for a preview of one slice. With none, or a slash, it is a folder of
        TIFF slices.
    overwrite : replace an existing output, or an unfinished run.
    resume : go on with an unfinished run, if there is one. Its input and settings must be the same.
    report : a .png, or a self-contained .html page, of the image, its uncertainty, its residual and what was decided.
    client : a `distributed.Client`, or a scheduler's address or file. The workers must see the same files.
    slab : slices to work on at once. It affects memory and nothing else, and a cone or "tv3d" has parts instead.
    threads : by default every core; on a cluster, one for each slab.
    progress : called with the number of finished slices and their total.
    callback : called with a `Step` after each iteration on this machine, those of the tuning included.
    region : the box to write, as slices or (first, end) pairs for [slice, row, column], or as "0:10,20:80,:". Only
        that is solved, as far as the method allows.
    estimate, frames, protocol : as in `reconstruct`.
    """
    followed, count = protocol_of(protocol), check.thread_count(threads)
    storage = Storage.of(
        {name: options.pop(name) for name in Storage.public() if name in options}, recorded_in(followed)
    )
    chosen = Options.of(options, recorded_in(followed))
    slab = None if slab is None else check.whole("slab", slab, 1)
    target, picture = Path(output), None if report is None else Path(report)
    format_name, folder = require_outputs(output, picture, overwrite, resume)
    how = Output.of(format_name, storage)
    opened = one if isinstance(one := as_one(scan), Scan) else load(scan, protocol=followed, frames=frames)
    series = series_asked(opened, frames, followed)
    data = (sinograms_of(opened) if series is None else series.first).to_solve(*chosen.of_the_system)
    if series is not None:
        require_usable_on(series, chosen, estimate=estimate)
        require_a_format_for(series, format_name)
    is_plain = format_name in ("npy", "hdf5") and not (report or region or how.bits or how.water)
    if data.operator.has_complex_unknowns and not is_plain:
        raise ValueError("a complex solution is written whole to .npy or .h5, with no report; with --bounds it is real")
    warn_if_not_followed(followed, data if series is None else series.leader)
    warn_of_arrays(followed, chosen)
    if target.exists() and any(
        target.samefile(file) for file in (*data.source.files, *(series.files if series else ()))
    ):
        raise ValueError(f"the output {target} is the scan itself")
    data, how = selected(data, how, region)
    require_viewable(data, how, chosen.dtype, len(series or [data]))
    if series is not None and region is not None and data.is_stack:
        series = series.select(slices=slice(*box_of(region, (len(series.first), *data.operator.picture_shape))[0]))

    with (
        cluster.connected(client) as connection,
        workspace.occupied(folder),
        naming_a_full_disk(target),
        ThreadPoolExecutor(1) as reader,
    ):
        if connection is not None and data.source.files:
            data = copy.deepcopy(data)  # As the workers get it: without the frames that `load` decoded.
        room = None if connection is None else cluster.memory_for_a_slab(connection)
        early = FirstSlab(reader, count)
        request = RunRequest(data, chosen, how, target, folder, slab, connection is None, room, count, callback, early)
        if series is not None:
            summary, store = series_into_file(
                series, request, connection, threads or 1, progress, picture, resume=resume
            )
            workspace.publish(store, target, format_name, folder, overwrite)
            return summary
        job = finishing.laid_out(start(request, resume=resume), is_local=connection is None)
        data, plan = job.scan, job.plan
        for doubt in plan.warnings:
            warn(doubt)
        if slab is not None and plan.part:
            warn(f"--slab does nothing, as {plan.name} solves these slices together, in parts that --memory sets")

        left = [first for first in job.starts if not job.slabs.is_done(first)]
        total = len(data)
        resumed = done = total - sum(len(job.slices(first)) for first in left)
        if connection is None:
            slabs = one_ahead(partial(early.read, job), left)
            heights = one_behind(job.solve(first, count, callback, stack) for first, stack in slabs)
        else:
            heights = cluster.run_slabs(connection, job, left, threads or 1)
        for height in chain([0], heights):
            done += height
            if progress is not None:
                progress(done, total)

        how, doubts = how.windowed(job.images(), math.prod(job.shape))
        for doubt in doubts:
            warn(doubt)
        outcomes, job, found = [job.slabs.outcome(first) for first in job.starts], replace(job, output=how), None
        facts = {"path": target, "shape": job.shape, "notes": plan.notes, "resumed": resumed}
        summary = summary_of(
            plan, outcomes, (*data.warnings, *plan.warnings, *doubts), protocol=compose(data, plan, how), **facts
        )
        if estimate or (picture is not None and not data.operator.subsets.half().all()):
            found = estimates.estimate(plan, job.scan, max(summary.iterations), count)
            summary = replace(
                summary, notes=(*summary.notes, found.note), error=found.error, resolution=found.resolution
            )
        pages = None if picture is None else reports.gather(job, found, count)
        workspace.clear_copies(folder)
        metadata = finishing.metadata_of(job, summary.notes, summary.warnings, summary.protocol)
        finishing.assemble(job, metadata | ({"estimate": found.facts()} if found else {}))
        if picture is not None and pages is not None:  # While the run can still be resumed.
            with naming_a_full_disk(picture):
                reports.write(picture, pages, target.name, (*data.notes, *summary.notes), summary.warnings)
        workspace.publish(job.slabs.store, target, format_name, folder, overwrite)
    return summary


def selected(scan: Sinograms, output: Output, region: Any) -> tuple[Sinograms, Output]:
    """The slices that the output needs, and the output with its box."""
    output = replace(output, is_shaped=scan.operator.needs_folding, is_3d=len(scan.operator.picture_shape) == 3)
    if output.is_3d and (scan.is_stack or region is not None or output.format_name == "png"):
        raise ValueError("a shape of three axes is written whole, for one right-hand side, and not as a .png")
    if region is not None:
        slices, *box = box_of(region, (len(scan), *scan.operator.picture_shape))
        scan, output = scan.select(slices=slice(*slices)), replace(output, box=tuple(box))
    if output.format_name == "png" and scan.is_stack:
        scan = scan.select(slices=place_to_show(scan, check.thread_count(None)))
    return scan, output
