"""The fit check of a series in time.

A sample that changes within a frame passes for many faults. Over several frames it no longer follows the angle as a
wrong geometry does, so causes are sought in all their views, and only geometric ones count.
"""

from __future__ import annotations

from dataclasses import replace

from ..._scan import mending
from ..._scan.checking import beam_of, misfit_of
from ..._scan.remedies import remedies
from ..._scan.series import GROUP_VIEWS, TIME, Series
from ..._scan.sinograms import Sinograms
from ..options import Options


def _is_due(series: Series) -> bool:
    """`load` has checked frames that are opened one by one."""
    return series.axis == TIME and series.edges[1] > 1 and beam_of(series.leader) is not None


def as_checked(series: Series, member: Sinograms) -> Sinograms:
    """So that its plan makes no check of its own."""
    return replace(member, is_checked_in_series=_is_due(series))


def doubts(series: Series, options: Options, threads: int) -> list[str]:
    leader = series.leader
    if not _is_due(series) or not (options.method == "auto" or leader.is_corrected):
        return []
    views = len(leader.views) // series.edges[1]
    some = leader.select(views=slice(views * max(2, -(-GROUP_VIEWS // views))))
    if (misfit := misfit_of(some, None, threads)) is None:
        return []
    causes = {name: value for name, value in misfit.causes.items() if name in mending.GEOMETRY and name != "shift"}
    causes = causes or dict(one.value for one in leader.decisions if one.name == "refuted")
    if found := remedies(some, None, causes):
        return mending.doubts_of(misfit, found)
    of_a_frame = misfit_of(series.first, None, threads, seeks_causes=False)
    return mending.doubts_of(of_a_frame, {}) if of_a_frame and mending.doubts_of(misfit, {}) else []
