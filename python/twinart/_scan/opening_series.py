"""Opening a series. One group is calibrated, and the others follow it when they are needed."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from .._calibrate import layout
from .._calibrate.view_angles import is_range, resolve_angles
from .._io.readers.errors import ScanError
from .._io.readers.folding import Span
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._prepare.statistics import binned, filled
from .._support.angles import stretched
from .._support.decisions import Decision, Findings, Source, listed
from .._support.options import Scope, flag
from .._support.sampling import spread
from .._support.types import Array
from . import channels, exclusions, reading
from .arguments import Arguments
from .opening import describe, open_scan
from .series import CHANNEL, GROUP_VIEWS, TIME, Series, frame_times, require_alike, views_in_a_frame, with_frames
from .sinograms import Sinograms

#: What holds only for the views that it was found from, and what tells one scan from another.
_OF_THESE_VIEWS = ("shifts", "skip_views", "angle_scale")
_OF_THIS_SCAN = ("view_levels", "view_gains", "frames_digest", "scan_shape")
#: The channels that are looked at for the clearest.
_CANDIDATES = 16


def opened(arguments: Arguments) -> Series | Sinograms:
    raw = reading.read(arguments)
    is_in_time = isinstance(arguments.path, tuple) or arguments.frames or raw.frames
    if (frames := raw.projections) is None:
        if is_in_time:
            raise ScanError(f"a series needs scans with a geometry, and {arguments.name} holds a matrix")
        return open_scan(arguments, raw)
    if (numbers := channels.wanted(raw, frames, arguments)) is not None:
        if is_in_time:
            raise ScanError("a series has frames or channels, and not both; pick one channel with --channel N")
        return _of_channels(raw, frames, arguments, numbers)
    if not is_in_time:
        return open_scan(arguments, raw)
    if arguments.align:
        raise ScanError("--align needs a sample that stays the same, and cannot go with a series in time")
    return _of_files(raw, arguments) if isinstance(arguments.path, tuple) else _of_frames(raw, frames, arguments)


def in_frames(scan: Sinograms, frames: int) -> Series:
    """A whole scan from `load` is opened anew, to be the series that `load` would have given."""
    arguments = scan.arguments
    has_all_views = np.array_equal(scan.views, np.arange(scan.source.shape[0]))
    if arguments is None or scan.edits or scan.is_member or not has_all_views:
        return Series.cut_from(scan, frames)
    asked: dict[str, Any] = {name: getattr(Arguments, name) for name in arguments.mended}
    asked |= {"frames": frames, "mended": frozenset()}
    series = cast("Series", opened(replace(arguments, **asked)))
    if not series.leader.is_stack or (scan.is_stack and np.array_equal(series.leader.slices, scan.slices)):
        return series
    return series.select(slices=scan.slices if scan.is_stack else int(scan.slices[0]))


def following(leader: Sinograms, *, has_same_views: bool = False) -> Arguments:
    """The arguments that open another scan with the leader's set-up, axis and grid."""
    arguments: Any = leader.arguments
    open_ones = (name for name, one in arguments.declared().items() if one.scope is not Scope.GIVEN)
    found = {
        name: leader.decided(name)
        for name in open_ones
        if getattr(arguments, name) is None or str(getattr(arguments, name)) == "auto"
    }
    if arguments.vectors is None:
        found |= {"center": leader.center, "roll": leader.roll}
        found["is_reversed"] = bool(leader.decided("is_reversed") or leader.decided("sense") or arguments.is_reversed)
    found = {name: value for name, value in found.items() if value is not None}
    found |= dict.fromkeys(_OF_THIS_SCAN + (() if has_same_views else _OF_THESE_VIEWS))
    found["shifts"] = found.get("shifts", arguments.shifts) if arguments.align else None
    if (order := leader.decided("layout")) in (layout.HORIZONTAL, layout.SINOGRAMS):
        found["axes"] = layout.axes_of(order)
    elif order is None:
        found["without"] = (*arguments.without, "layout")
    return replace(arguments, **found, refine=False, inherited=arguments.inherited | set(found))  # type: ignore[no-any-return]


def _as_asked(leader: Sinograms, arguments: Arguments, *names: str) -> Sinograms:
    """With the user's values of some arguments, for the protocol."""
    used: Any = leader.arguments
    return replace(leader, arguments=replace(used, **{name: getattr(arguments, name) for name in names}))


def _of_channels(raw: RawScan, frames: Frames, arguments: Arguments, numbers: tuple[int, ...]) -> Series:
    def contrast(place: int) -> float:
        """Of the middle row, over its noise."""
        one = channels.with_one_channel(raw.copy(), frames, replace(arguments, channel=numbers[place]), Findings())
        lines = filled(one.read_rows([one.shape[1] // 2]))
        return float(binned(lines, 16).std() / (np.diff(lines, axis=2).std() or np.inf))

    leading = max(spread(len(numbers), _CANDIDATES), key=contrast)
    leader = open_scan(replace(arguments, channel=numbers[leading]), raw)
    others = partial(_channel, following(leader, has_same_views=True), raw, numbers)
    note = f"Channels: {listed(np.sort(numbers))}, with the geometry that channel {numbers[leading]} shows."
    decisions = (
        *(one for one in leader.decisions if one.name != "channel"),
        Decision("channel", None, note, Source.FLAG),
    )
    leader = replace(_as_asked(leader, arguments, "channel"), decisions=decisions)
    return Series.of(CHANNEL, others, range(len(numbers) + 1), leader=leader, labels=numbers, leading=leading)


def _channel(arguments: Arguments, raw: RawScan, numbers: tuple[int, ...], place: int) -> Sinograms:
    return open_scan(replace(arguments, channel=numbers[place]), raw, checks_fit=False)


def _of_files(raw: RawScan, arguments: Arguments) -> Series:
    paths: Any = arguments.path
    if arguments.frames not in (None, len(paths)):
        raise ScanError(f"--frames is {arguments.frames}, but each of the {len(paths)} scans is one frame")
    one, times, files = replace(arguments, frames=None), [], list[Any]()
    for path in paths:
        other = raw if path is paths[0] else reading.read(replace(one, path=path))
        if other.projections is None or other.frames:
            raise ScanError(f"{path} holds {'a series itself' if other.frames else 'a matrix'}, and cannot be a frame")
        if raw.projections and other.projections.shape[1:] != raw.projections.shape[1:]:
            raise ScanError(
                f"{path} has views of {other.projections.shape[1:]}, and {paths[0]} of {raw.projections.shape[1:]}"
            )
        times.append(None if other.times is None else float(other.times.mean()))
        files += other.projections.source.files
    leader = open_scan(replace(one, path=paths[0]), raw)
    # Each scan's axis is still tested, as the sample may have been taken off between them.
    others = replace(following(leader), is_mended=None, is_reversed=None, skip_views=arguments.skip_views)
    others = replace(others, without=(*others.without, "fit"), angle_scale=leader.decided("angle_scale"))
    leader = with_frames(_as_asked(leader, arguments, "path", "frames"), len(paths), len(leader.views))
    are_times = None not in times and len(set(times)) == len(times)
    return Series.of(
        TIME,
        partial(_file, others, paths, leader),
        range(len(paths) + 1),
        leader=leader,
        times=tuple(times) if are_times else None,
        files=tuple(files),
    )


def _file(arguments: Arguments, paths: tuple[Any, ...], leader: Sinograms, number: int) -> Sinograms:
    require_alike(scan := open_scan(replace(arguments, path=paths[number])), leader, str(paths[number]))
    return scan


def _of_frames(raw: RawScan, stored: Frames, arguments: Arguments) -> Series:
    for name in (name for name in ("rise", "vectors") if getattr(arguments, name) is not None):
        raise ScanError(f"{flag(name)} cannot go with frames, which need views on a circle; give a list of scans")
    count, findings = arguments.frames or raw.frames or 1, Findings()
    if arguments.geometry is not None:  # That file speaks of all the views.
        return Series.cut_from(open_scan(arguments, raw, checks_fit=False), count)
    frames = stored if arguments.axes is None else stored.permuted(layout.parse(stored, arguments.axes))
    angles = _angles(raw, frames, arguments, findings)
    views = views_in_a_frame(len(angles), count, angles)
    kept = exclusions.kept_views(arguments.skip_views, len(angles), findings)
    groups = max(1, count // -(-GROUP_VIEWS // views))
    edges = [count * number // groups for number in range(groups + 1)]
    group = partial(_group, raw, frames.axes[0] or 0, kept, [views * edge for edge in edges])
    # No single image explains several frames, so the fit check would only mislead. They get another later.
    leader = group(angles, replace(arguments, angles=None, frames=None), 0, checks_fit=edges[1] == 1)
    scale = leader.decided("angle_scale")
    others = partial(group, stretched(angles, scale) if scale else angles, following(leader))
    of_leader = [one for one in leader.decisions if one.name not in ("angles", "skip_views")]
    first = replace(of_leader[0], evidence=describe(raw, frames, (len(angles), *of_leader[0].value[1:])))
    leader = replace(
        leader, decisions=(first, *findings.decisions, *of_leader[1:]), doubts=(*findings.doubts, *leader.doubts)
    )
    leader = with_frames(_as_asked(leader, arguments, "angles", "frames", "skip_views"), count, views)
    return Series.of(TIME, others, edges, leader=leader, times=frame_times(raw.times, count, len(angles)))


def _group(
    raw: RawScan,
    axis: int,
    kept: Array,
    edges: list[int],
    angles: Array,
    arguments: Arguments,
    number: int,
    *,
    checks_fit: bool = False,
) -> Sinograms:
    """`axis` is the source's of the views, and `kept` are those that the user has not skipped."""
    views = range(*edges[number : number + 2])
    skipped = np.setdiff1d(views, kept) - views.start
    arguments = replace(arguments, skip_views=skipped if len(skipped) else None)
    return open_scan(arguments, _of_views(raw, axis, views, angles), checks_fit=checks_fit)


def _of_views(raw: RawScan, axis: int, views: range, angles: Array) -> RawScan:
    """With the flats that are nearest to them."""
    some, within = raw.copy(), slice(views.start, views.stop)
    frames: Any = raw.projections
    if frames.picks is None:
        frames = replace(frames, source=Span(frames.source, axis, views))
        some.projections = frames.subset(range(len(views))) if frames.axes[0] == axis else frames
    else:
        some.projections = frames.subset(views)
    some.angles, some.angle_unit, some.is_of_series = angles[within], "radians", True
    some.angle_list, some.numbers, some.named_angles, some.return_views, some.frames = None, None, None, 0, None
    some.lost = tuple(view - views.start for view in raw.lost if view in views)
    some.shifts = None if raw.shifts is None else raw.shifts[within]
    sets = slice(None)
    if raw.flat_positions:
        before, after = np.searchsorted(raw.flat_positions, [views.start + 0.5, views.stop]).tolist()
        sets = slice(max(0, before - 1), after + 1)
        some.flats, some.flat_positions = raw.flats[sets], [place - views.start for place in raw.flat_positions[sets]]
    some.exposures = raw.exposures and (raw.exposures[0][within], raw.exposures[1][sets])
    return some


def _angles(raw: RawScan, frames: Frames, arguments: Arguments, findings: Findings) -> Array:
    """Of all the views. For a file that has frames, they may be given for one."""
    given, count = arguments.angles, raw.frames or 1
    raw = replace(raw, angles=None if raw.angles is None else np.ravel(raw.angles))
    given = np.ravel(given) if isinstance(given, np.ndarray) else given
    whole = partial(resolve_angles, raw, frames, given, findings, winds=False, scans=arguments.frames or count)
    if count == 1:
        return whole()
    span = np.ptp([float(end) for end in str(given).split(":")]) if is_range(given) else None
    follows_on = span is not None and _follows_on(frames, count)
    if span is not None and (span > 361 or (follows_on and span / count > 170)):
        return whole()
    first, found = frames.subset(range(frames.shape[0] // count)), Findings()
    try:
        one = resolve_angles(raw, first, given, found, winds=False)
    except ScanError:
        return whole()
    findings.add(found)
    if follows_on:
        last = np.degrees(one[-1] + (count - 1) * len(one) * (one[1] - one[0]))
        findings.doubt(
            "angles",
            "along the fourth axis, each frame seems to start where the last one ended; if the stage kept turning, "
            f"give the angles of all the views, such as --angles {np.degrees(one[0]):g}:{last:g}",
        )
    return np.tile(one, count)


def _follows_on(frames: Frames, count: int) -> bool:
    """Whether the second frame's views carry on from the first's, and do not repeat them."""
    views = frames.shape[0] // count
    lines = binned(filled(frames.subset(range(2 * views)).read_rows([frames.shape[1] // 2])), 32)
    steps = np.square(np.diff(lines, axis=0)).mean(axis=(1, 2))
    repeated = np.square(lines[views:] - lines[:views]).mean()
    return bool(views > 2 and repeated > 4 * np.median(steps) and steps[views - 1] < repeated / 4)
