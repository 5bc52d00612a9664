"""The angles of a scan, from the file or from the user, in radians."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._io.readers.angle_list import read_angle_list
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._support import angles as _angles
from .._support import checks as check
from .._support.decisions import Findings, Source, are, counted, notes_of
from .._support.types import Array
from .repeats import likeliest_repeats

_RANGE = re.compile(r"\s*([+-]?[\d.]+(?:e[+-]?\d+)?)\s*:\s*([+-]?[\d.]+(?:e[+-]?\d+)?)\s*", re.IGNORECASE)


class MissingAngles(ScanError):
    #: What was worked out before the angles were needed.
    known: tuple[str, ...] = ()


def resolve_angles(
    raw: RawScan, frames: Frames, given: Any, findings: Findings, *, winds: bool, scans: int = 1
) -> Array:
    """A path that `winds` may go on for many turns, and so may one that holds several `scans`."""
    given = raw.angle_list if given is None and raw.angles is None else given
    views = frames.shape[0] - raw.return_views
    if given is None and raw.angles is None and raw.named_angles is not None:
        values, unit, origin = raw.named_angles, "degrees", "the files' names"
    elif given is None:
        if raw.angles is None:
            cause = (
                f"The dataset {raw.missing_angles} is missing." if raw.missing_angles else "The file holds no angles."
            )
            missing = MissingAngles(
                f"{cause} Give the angles of its {counted(views, 'view')}: --angles FIRST:LAST in degrees, "
                "or --angles FILE"
            )
            missing.known = notes_of(findings.decisions)
            raise missing
        values, unit, origin = raw.angles, raw.angle_unit, "the file"
    elif isinstance(given, str) and (ends := _RANGE.fullmatch(given)):
        values, unit = _spread(float(ends[1]), float(ends[2]), views, raw, findings), "degrees"
        origin = f"the range {given}"
    elif isinstance(given, str | os.PathLike):
        if not Path(given).is_file():
            raise ScanError(f"the angles must be FIRST:LAST in degrees or a file, and there is no file {given}")
        (values, unit), origin = read_angle_list(Path(given), views), Path(given).name
    else:
        values, unit, origin = given, "radians", "the given list"
    values = np.atleast_1d(check.finite(f"the list of angles in {origin}", values).squeeze()).astype(np.float64)
    if not is_range(given) and values.ndim == 1:
        values = _at_each_stop(_matched(values, raw, findings), frames, findings)
    values = np.pad(values, (0, raw.return_views), "edge") if values.shape == (views,) else values
    _require_count(values, frames, origin)

    radians = raw.is_of_series or _are_radians(values, unit, winds, scans)
    angles = values if radians else np.deg2rad(values)
    if len(angles) > 1 and np.ptp(angles) == 0:
        raise ScanError(f"all the angles in {origin} are {values[0]:g}; give the real ones with --angles")
    note = f"Angles: {np.degrees(angles.min()):.6g}° to {np.degrees(angles.max()):.6g}°, from {origin}."
    findings.decide("angles", angles, note, Source.FILE if given is None else Source.FLAG)
    name = "radians" if radians else "degrees"
    if not unit.strip():
        findings.decide("angle unit", name, f"The angles have no unit, and look like {name}.")
    elif unit.strip().lower().startswith("rad") != radians:
        findings.doubt(
            "angles",
            f"the angles in {origin} should be in {unit}, but span {np.ptp(values):.4g}, so are read as {name}",
        )
    return angles


def is_range(given: Any) -> bool:
    return isinstance(given, str) and bool(_RANGE.fullmatch(given))


def _places(numbers: Array | None) -> Array | None:
    """For a series that is evenly spaced but for some gaps, each file's place in the whole series."""
    if numbers is None or len(numbers) < 4:
        return None
    steps = np.diff(np.sort(numbers))
    if not (step := np.median(steps)) > 0:
        return None
    counts = np.rint(steps / step)
    is_regular = np.abs(steps / step - counts).max() < 0.25 + 0.02 * counts.max() and np.mean(counts == 1) >= 0.75
    # A jump as long as the series itself is a new count, and no gap.
    if not is_regular or counts.min() < 1 or counts.max() > len(numbers):
        return None
    places: Array = np.r_[0, np.cumsum(counts)].astype(int)[np.argsort(np.argsort(numbers))]
    return places


def _note_gaps(places: Array, findings: Findings) -> None:
    if missing := int(places.max()) + 1 - len(places):
        findings.doubt(
            "angles",
            f"{missing} of the {places.max() + 1} files in the numbered series {are(missing)} missing, so the angles "
            "have a gap there; --angles FILE can give one for each file instead",
        )


def _spread(first: float, last: float, views: int, raw: RawScan, findings: Findings) -> Array:
    """A range runs over the files by the angles in their names, or else by their numbers."""
    named = raw.named_angles
    if named is not None and np.all(np.diff(named) < 0):
        named = -named
    if (places := _places(raw.numbers if named is None else named)) is not None:
        _note_gaps(places, findings)
        return np.asarray(np.linspace(first, last, places.max() + 1)[places])
    if named is None:
        return np.linspace(first, last, views)
    return np.asarray(first + (last - first) * (named - named.min()) / np.ptp(named))


def _matched(values: Array, raw: RawScan, findings: Findings) -> Array:
    """A list in the order of the files, also where it is in another than their names', or has missing files too."""
    named, places = raw.named_angles, _places(raw.numbers)
    if named is not None and len(values) == len(named) > 1:
        close = np.ptp(named) / len(named) / 2
        for degrees in (values, np.degrees(values)):
            if np.abs(np.sort(degrees) - np.sort(named)).max() < close <= np.abs(degrees - named).max():
                return np.asarray(values[np.argsort(degrees)][np.argsort(np.argsort(named))])
    if places is not None and len(values) == places.max() + 1:
        _note_gaps(places, findings)
        return np.asarray(values[places])
    return values


def _at_each_stop(values: Array, frames: Frames, findings: Findings) -> Array:
    """A list of the angles at which the stage stopped, if the frames come in runs that match."""
    count, rest = divmod(frames.shape[0], len(values) or 1)
    if count < 2 or rest or len(values) in (0, *frames.shape[1:]):
        return values
    if likeliest_repeats(frames.read_rows([frames.shape[1] // 2])) != count:
        return values
    findings.decide("repeats", None, f"Angles: {count} frames were taken at each of the {len(values)} that are listed.")
    return values.repeat(count)


def _are_radians(values: Array, unit: str, winds: bool, scans: int) -> bool:
    said = unit.strip().lower()
    if len(values) > 1 and (said.startswith("rad") or not said):
        # No scan of a series turns by so few degrees.
        is_series = scans > 1 and np.ptp(values) < 2 * scans * _angles.TURN
        if _angles.are_whole_turns(values) or (is_series and (said or not _angles.look_like_degrees(values))):
            return True
    if winds:  # Few helices have thirty turns, or steps of a radian.
        is_fine = len(values) > 1 and np.median(np.abs(np.diff(values))) < 1
        is_short = np.ptp(values) < 180
        return bool((is_short or is_fine) if said.startswith("rad") else (is_short and not said))
    if said.startswith("rad"):
        return not _angles.look_like_degrees(values)
    # No scan turns by so few degrees.
    return bool(np.ptp(values) <= 1.02 * _angles.TURN) and (not said or len(values) >= 16)


def _require_count(values: Array, frames: Frames, origin: str) -> None:
    views, slices, detectors = frames.shape
    if values.shape == (views,):
        return
    hint = ""
    if values.shape == (detectors,):
        axes = "detector,slice,view" if frames.is_stack else "detector,view"
        hint = f"; the sinogram looks transposed, so pass --axes {axes}"
    elif values.shape == (slices,):
        hint = (
            "; it looks like a stack of sinograms, with views and slices transposed, so pass --axes slice,view,detector"
        )
    raise ScanError(f"{origin} has {counted(values.size, 'angle')}, but the scan has {counted(views, 'view')}{hint}")
