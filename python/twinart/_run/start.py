"""From a request to a job: a new run, a resumed one, or a run of another release that has to be solved again."""

from __future__ import annotations

import math
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._io.writers import zarr
from .._plan import parts
from .._plan.decide import decide
from .._plan.informing import informed
from .._plan.options import Options
from .._plan.plan import Plan
from .._scan.sinograms import Sinograms
from .._solvers.loop import Callback
from . import record as records
from . import workspace
from .first_slab import FirstSlab
from .job import Job
from .output import Output
from .record import RunRecord


@dataclass(frozen=True)
class RunRequest:
    scan: Sinograms
    options: Options
    output: Output
    target: Path
    #: OUT.partial, which the caller has locked.
    folder: Path
    #: The slab height, if the user gave one.
    slab: int | None
    #: Whether this machine solves the slabs. Otherwise, the bytes that a worker has for each, if that is known.
    is_local: bool
    room: int | None
    threads: int
    callback: Callback
    first_slab: FirstSlab


def start(request: RunRequest, *, resume: bool) -> Job:
    if (record := records.load(request.folder, request.options) if resume else None) is None:
        needed = require_disk(request)
        workspace.clear(request.folder)
        return _begun(request, *_planned(request, needed))
    workspace.clear_copies(request.folder)
    if record.format_version != 1 and not record.is_of_this_release:
        return _taken_over(request, record)
    scan, plan = request.scan, record.plan
    if record.format_version == 1 and scan.uncorrected is not None:
        doubt = "the run began before twinart made corrections, so it ends without them; to get them, "
        scan, plan = scan.uncorrected(), plan.doubting("corrections", doubt + records.RESTART)
    record.require_same(records.identity(scan, request.options, request.output))
    scan = scan.unpacked(request.folder, shutil.disk_usage(request.folder).free / 2)
    scan = informed(scan, request.options, request.threads)
    return _job(request, scan, replace(record, plan=plan))


def _taken_over(request: RunRequest, old: RunRecord) -> Job:
    """Keeps another release's slabs if this one prepares the data alike and comes to the same plan.

    Otherwise the new slabs go in a folder of their own, so the old ones last until the output is whole.
    """
    facts = records.identity(request.scan, request.options, request.output)
    may_differ = request.scan.is_corrected or any(one.name == "turned" for one in request.scan.decisions)
    old.require_same(facts, records.requested(request.options, request.output) if may_differ else None)
    scan, new = _planned(request, _output_bytes(request))
    # The sums of a matrix's sweeps and of CGLS were rounded otherwise before format version 4.
    rounds_alike = old.format_version >= 4 or (scan.operator.subsets.has_views and old.plan.method != "cgls")
    if rounds_alike and not old.differences(facts) and _are_alike(old.plan, new.plan):
        kept = replace(new, plan=replace(new.plan, weight=old.plan.weight), height=old.height, attempt=old.attempt)
        kept.save(request.folder)
        return _job(request, scan, kept)
    require_disk(request)
    cause = (
        "corrects the data" if old.differences(facts) else "tunes the method" if rounds_alike else "solves this system"
    )
    note = (
        f"The stopped run is from twinart {old.twinart_version}. This release {cause} differently, so its finished "
        "slices are solved again."
    )
    return _begun(
        request, scan, replace(new, plan=new.plan.deciding("attempt", old.attempt + 1, note), attempt=old.attempt + 1)
    )


def _are_alike(old: Plan, new: Plan) -> bool:
    """A tuned weight may differ in its last digits, which follow NumPy's. The network, what is given back and
    the shortcuts may differ between releases under the same plan."""
    if old.passes or old.restored or (new.quick and "quick" in new.used):
        return False
    unused = (
        "weight",
        "decisions",
        "doubts",
        "curve",
        "noise",
        "data_digest",
        "as_whole",
        "misfit_error",
        "memory",
        "quick",
        "brief",
    )
    return replace(old, **{name: getattr(new, name) for name in unused}) == new and math.isclose(
        old.weight or 0, new.weight or 0, rel_tol=1e-4
    )


def _planned(request: RunRequest, output_bytes: int) -> tuple[Sinograms, RunRecord]:
    scan = request.scan.unpacked(request.folder, shutil.disk_usage(request.folder).free - output_bytes)
    identity = records.identity(scan, request.options, request.output)
    scan = informed(scan, request.options, request.threads)
    if request.is_local:
        request.first_slab.begin(scan, request.options)
    plan = decide(scan, request.options, request.threads, request.callback, request.room)
    height = plan.part or request.slab or parts.slab_height(plan, scan, request.threads if request.is_local else 1)
    return scan, RunRecord(identity, plan, height)


def _job(request: RunRequest, scan: Sinograms, record: RunRecord) -> Job:
    return Job(scan, record.plan, record.slab_folder(request.folder), request.output, record.height)


def _begun(request: RunRequest, scan: Sinograms, record: RunRecord) -> Job:
    job = _job(request, scan, record)
    if record.attempt:  # A stop just before the record was saved leaves this folder behind.
        shutil.rmtree(job.folder, ignore_errors=True)
        job.folder.mkdir()
    if request.output.is_in_place:
        zarr.create(job.slabs.store, job.shape, scan.is_stack, request.options.dtype)
    record.save(request.folder)
    return job


def _output_bytes(request: RunRequest) -> int:
    """With the slabs, unless they go straight into the output."""
    pixels = request.output.crop(np.broadcast_to(0, request.scan.operator.picture_shape)).size
    size = len(request.scan) * pixels * np.dtype(request.options.dtype).itemsize
    return int(size * (1 if request.output.is_in_place or (request.is_local and request.output.is_contiguous) else 2))


def require_disk(request: RunRequest, members: int = 1) -> int:
    needed, free = members * _output_bytes(request), shutil.disk_usage(request.target.parent).free
    if needed > free:
        raise OSError(
            f"writing {request.target} needs {needed / 1e9:.3g} GB of disk space, and {free / 1e9:.3g} GB are free"
        )
    return needed
