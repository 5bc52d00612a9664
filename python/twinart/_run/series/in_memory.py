"""`reconstruct` for a series."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..._plan import parts
from ..._plan.options import Options
from ..._plan.series import deciding, fit, solving
from ..._plan.series.link import Link, WindowPlan, windows_of
from ..._scan.scan import Scan, series_of, sinograms_of
from ..._scan.series import Series
from ..._scan.sinograms import Sinograms
from ..._solvers.joining import joined, stacked
from ..._solvers.loop import Callback
from ..._solvers.result import PER_MEMBER, Result
from ..._support import checks as check
from ..._support.memory import require_memory
from ..._support.warn import warn
from ..protocol.composing import compose_for_series
from ..protocol.protocol import Protocol, recorded_in
from ..solving import solved


def series_asked(scan: Scan, frames: int | None, protocol: Protocol | None) -> Series | None:
    """A protocol cuts an array into frames here, and a file in `load`."""
    if frames is None and series_of(scan) is None and sinograms_of(scan).arguments is None:
        frames = recorded_in(protocol).get("frames")
    return series_of(scan, None if frames is None else check.whole("frames", frames, 1))


def new_doubts(series: Series, places: Iterable[int], scans: Sequence[Sinograms]) -> dict[str, str]:
    """Those of members that were opened after `load`, by what they are about."""
    known = {one.about for one in series.leader.doubts}
    pairs = reversed(list(zip(places, scans, strict=True)))
    return {
        one.about: f"{series.noun} {series.labels[place]}: {one.text}"
        for place, scan in pairs
        for one in scan.doubts
        if one.about not in known
    }


def series_in_memory(series: Series, options: Options, threads: int, callback: Callback, *, estimate: bool) -> Result:
    deciding.require_usable_on(series, options, estimate=estimate)
    first = series.first
    size = 2 * len(series) * len(first) * math.prod(first.operator.picture_shape) * np.dtype(options.dtype).itemsize
    require_memory(f"a result of {len(series)} {series.noun}s", size, "; use reconstruct_volume, which streams")
    results, plans, doubts = list[Result](), list[WindowPlan](), dict[str, str]()
    for window in windows_of(series):
        scans = deciding.members_of(series, window.solved, options, threads)
        plans.append(plan := deciding.decided(series, window, scans, options, threads, callback))
        options, doubts = deciding.following(options, plan), new_doubts(series, window.solved, scans) | doubts
        together = _together(plan.link, scans, threads, callback) if plan.link else []
        for place in window.kept:
            within, alone = place - window.solved.start, plan.alone.get(place)
            results.append(together[within] if alone is None else solved(alone, scans[within], threads, callback))
    notes, warnings = deciding.told(series, plans)
    for doubt in (*fit.doubts(series, options, threads), *doubts.values(), *warnings):
        warn(doubt)
    linked = next((one.link.plan for one in plans if one.link), None)
    return replace(
        stacked([one if first.is_stack else _as_a_slice(one) for one in results]),
        notes=notes,
        times=None if series.times is None else np.array(series.times),
        protocol=compose_for_series(series, options, linked),
    )


def _together(link: Link, scans: Sequence[Sinograms], threads: int, callback: Callback) -> list[Result]:
    slices, height = range(len(scans[0])), parts.slab_height(link.plan, scans[0], threads)
    slabs = [
        solving.solve(link, scans, slices[start : start + height], threads, callback)[0] for start in slices[::height]
    ]
    return [joined(list(results), scans[0].operator) for results in zip(*slabs, strict=True)]


def _as_a_slice(result: Result) -> Result:
    """Without an axis of slices, if it has one."""
    if result.x.ndim == 2:
        return result
    names = (name for name in PER_MEMBER if np.ndim(result.iterations) and getattr(result, name) is not None)
    return replace(result, x=result.x[0], **{name: getattr(result, name)[0] for name in names})
