"""Reading a stack's first slab while the method is tuned, which leaves cores idle."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor

from .._plan import parts
from .._plan.options import Options
from .._plan.outline import likely, outline
from .._plan.plan import Plan
from .._scan.sinograms import Sinograms
from .._solvers.row_blocks import Stack
from .job import Job


class FirstSlab:
    """It guesses the slab's height, and is dropped if the tuning comes to another."""

    def __init__(self, pool: ThreadPoolExecutor, threads: int) -> None:
        self._pool, self._threads = pool, threads
        self._coming: dict[tuple[int, ...], Future[tuple[Stack, parts.Repairs]]] = {}

    def begin(self, scan: Sinograms, options: Options) -> None:
        if self._threads == 1 or scan.layers is None or scan.operator.slicing.is_volume:
            return
        plan = outline(scan, options)
        if options.method == "auto" and plan.recipe.is_fast and plan.weight is None:
            height = parts.slab_height(plan := likely(plan, scan), scan, self._threads)
            self._coming[_cut(plan, height)] = self._pool.submit(
                parts.read, plan, scan, range(height), self._threads - 1
            )

    def read(self, job: Job, start: int) -> tuple[Stack, parts.Repairs]:
        """As `Job.read`, for any slab."""
        coming = self._coming.get(_cut(job.plan, job.height)) if start == 0 else None
        self._coming.clear()
        # Rows that could not be read ahead may be ones that the plan leaves out.
        return job.read(start, self._threads) if coming is None or coming.exception() else coming.result()


def _cut(plan: Plan, height: int) -> tuple[int, ...]:
    return height, plan.part, plan.overlap, plan.as_whole
