"""From the frames as a file stores them to [view, slice, column], with the flats and darks to match."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from .._calibrate import layout
from .._calibrate.view_angles import is_range
from .._io import readers
from .._io.readers.decoded import decoded_once
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan, Request
from .._prepare.open_beam.references import fitted
from .._prepare.open_beam.round_field import EvenField
from .._prepare.sample import ROWS, holds_object, rows_with_object, survey
from .._prepare.values.kind import saturation
from .._support.decisions import Findings, Source
from .._support.memory import require_memory
from .._support.sampling import ranges_of, spread
from .._support.types import Array
from .arguments import Arguments
from .channels import with_one_channel

_LIMITS = {"views": 2**20, "slices": 2**20, "detectors": 2**17}


@dataclass(frozen=True)
class Arranged:
    frames: Frames
    #: Some rows, and their raw values [view, slice, column].
    rows: list[int]
    stack: Array


def arrange(raw: RawScan, frames: Frames, arguments: Arguments, findings: Findings) -> Arranged:
    """Also brings the flats, the darks and the axis of `raw` into line."""
    if raw.reconstructed and arguments.corrections and arguments.axes is None:
        raise ScanError(
            f"{arguments.name} holds reconstructed slices and not projections, as {raw.reconstructed}; if they are "
            "projections, pass --axes view,slice,detector"
        )
    _take_references(raw, arguments)
    _forget(raw, arguments.without)
    turns = arguments.corrections and "layout" not in arguments.without
    frames = _kept(raw, with_one_channel(raw, frames, arguments, findings))
    if arguments.corrections and "round-field" not in arguments.without:
        frames = _with_an_even_field(raw, frames, arguments, findings)
    if arguments.axes is not None or not turns:
        raw.axis_angle = None
    if arguments.axes is not None:
        order = layout.parse(frames, arguments.axes)
        frames = _turned(raw, frames, order) if arguments.corrections else frames.permuted(order)
    elif raw.turn is not None and frames.is_stack:
        frames = _as_the_geometry_needs(raw, frames, raw.turn, findings)
    elif raw.axis_angle is not None and frames.is_stack:
        frames = _upright(raw, frames, raw.axis_angle, findings)
    elif turns and _is_by_columns(raw, frames, arguments):
        frames = _turned(raw, frames, (2, 1, 0))
        findings.decide(
            "layout", True, "Layout: each column is a view, as only the columns are as many as the file's angles."
        )
    found = _sampled(frames, arguments)
    if arguments.axes is None and not arguments.corrections:
        # A list of angles shows a transposed sinogram by its length. A range fits any.
        if is_range(arguments.angles) and not raw.flats:
            layout.refuse_transposed(frames, found.stack, by_totals=False)
    elif turns and arguments.axes is None and raw.is_horizontal is None:
        found = _by_the_data(raw, found, arguments, findings)
    if arguments.corrections and any(raw.flips) and found.frames.axes[2] == frames.axes[2]:
        found = _sampled(_unflipped(raw, found.frames, findings), arguments)
    if arguments.crop is not None:
        found = _sampled(_cropped(raw, found.frames, arguments, findings), arguments)
    if arguments.offset is not None:
        raw.darks, raw.dark_level = [Frames.level(arguments.offset, found.frames)], None
    return _on_the_object(raw, found) if arguments.corrections else found


def _forget(raw: RawScan, without: tuple[str, ...]) -> None:
    """What the file offers for the corrections that are switched off."""
    if "darks" in without:
        raw.darks, raw.dark_level = [], None
    if "flats" in without:
        raw.flats, raw.flat_positions, raw.flat_level = [], [], None
    raw.exposures = None if "exposure" in without else raw.exposures
    raw.flips = (False, False) if "flips" in without else raw.flips
    raw.shifts = None if "shifts" in without else raw.shifts


def _kept(raw: RawScan, frames: Frames) -> Frames:
    """Flats and darks may be other frames of the same source."""
    kept = {id(frames.source): (decoded := decoded_once(frames)).source}
    for references in (raw.flats, raw.darks):
        for k, one in enumerate(references):
            if id(one.source) not in kept:
                kept[id(one.source)] = decoded_once(one).source
            references[k] = replace(one, source=kept[id(one.source)])
    return decoded


def _with_an_even_field(raw: RawScan, frames: Frames, arguments: Arguments, findings: Findings) -> Frames:
    if frames.axes != (0, 1, 2) or frames.source.dtype.kind not in "iu" or arguments.values not in ("auto", "counts"):
        return frames
    if raw.flats or raw.darks or arguments.axes is not None or min(frames.shape[1:]) < 48:
        return frames
    if (field := EvenField.find(frames.source, whole := survey(frames))) is None:
        return frames
    findings.decide(
        "round-field",
        True,
        f"Field: round and {2 * field.radii[-1]:.0f} pixels across, with dark corners that are left out. The "
        "beam's profile within it is measured from the frames (--flats overrules this).",
    )
    findings.doubt("saturation", *saturation(whole))
    raw.values, raw.flat_level = "counts", float(field.levels.max())
    return replace(frames, source=field)


def _upright(raw: RawScan, frames: Frames, degrees: float, findings: Findings) -> Frames:
    """Turns the frames by quarter turns, as a transpose would mirror the specimen."""
    quarters = round(degrees / 90)
    raw.axis_angle, raw.is_horizontal = degrees - 90 * quarters, False
    if not (quarters := quarters % 4):
        return frames
    frames = _turned(raw, frames, layout.HORIZONTAL) if quarters % 2 else frames
    flips = (quarters < 3, quarters > 1)
    _change_references(raw, frames, lambda one: replace(one, flips=flips))
    findings.decide(
        "layout",
        quarters,
        f"Layout: the file puts the tilt axis at {degrees:g}°, so the frames are turned.",
        Source.FILE,
    )
    return replace(frames, flips=flips)


def _as_the_geometry_needs(raw: RawScan, frames: Frames, turn: tuple[bool, bool, bool], findings: Findings) -> Frames:
    frames = _turned(raw, frames, layout.HORIZONTAL) if turn[0] else frames
    _change_references(raw, frames, lambda one: replace(one, flips=turn[1:]))
    ways = " and ".join(compress(("transposed", "flipped top to bottom", "flipped left to right"), turn))
    findings.decide(
        "layout", turn, f"Layout: the frames are {ways}, to stand as their geometry has them." * any(turn), Source.FILE
    )
    return replace(frames, flips=turn[1:])


def _is_by_columns(raw: RawScan, frames: Frames, arguments: Arguments) -> bool:
    """Whether the file's own angles show it to be a sinogram [column, view], as MATLAB's Radon transform gives."""
    views, _, detectors = frames.shape
    is_sinogram = not frames.is_stack and frames.picks is None and not raw.flats and not raw.darks
    return (
        is_sinogram
        and arguments.angles is None
        and raw.angles is not None
        and views != detectors == np.size(raw.angles)
    )


def _take_references(raw: RawScan, arguments: Arguments) -> None:
    if arguments.flats is not None:
        raw.flats, raw.flat_positions, raw.exposures = _references(arguments.flats, "flats", arguments), [], None
    if arguments.darks is not None:
        raw.darks = _references(arguments.darks, "darks", arguments)


def _references(path: Path | Frames, role: str, arguments: Arguments) -> list[Frames]:
    """The flats or darks that a file or folder marks as such, or else all its frames."""
    other = readers.read(path, Request(plain=not arguments.corrections, for_references=True, binary=arguments.binary))
    marked: list[Frames] = getattr(other, role)
    if other.projections is not None and not (arguments.corrections and (other.flats or other.darks)):
        return [other.projections]
    if not marked:
        raise ScanError(f"{path} holds no {role}")
    return marked


def _sampled(frames: Frames, arguments: Arguments) -> Arranged:
    for (name, most), count in zip(_LIMITS.items(), frames.shape, strict=True):
        if count > most:
            raise ScanError(f"{arguments.name} has {count} {name}, past the limit of {most}")
    require_memory("reading a few slices", 200 * frames.shape[0] * frames.shape[2])
    rows = spread(frames.shape[1], ROWS if arguments.corrections else 3)
    stack = frames.read_rows(rows)
    if stack.dtype.kind not in "iu" and not np.isfinite(stack).any():
        raise ScanError("the projections hold nothing but NaN or infinity")
    return Arranged(frames, rows, stack)


def _by_the_data(raw: RawScan, found: Arranged, arguments: Arguments, findings: Findings) -> Arranged:
    frames, stack = found.frames, found.stack
    views, slices, detectors = frames.shape
    # Angles that are listed settle the axis of the views, unless another is as long.
    is_listed = not is_range(arguments.angles) or raw.named_angles is not None
    if order := layout.find(
        frames,
        stack,
        findings,
        views_are_known=frames.picks is not None or (is_listed and views != slices),
        may_shift=arguments.align,
    ):
        return _sampled(_turned(raw, frames, order), arguments)
    if not raw.flats and frames.picks is None and (not is_listed or views == detectors):
        layout.refuse_transposed(frames, stack, by_totals=True)
    return found


def _turned(raw: RawScan, frames: Frames, order: layout.Order) -> Frames:
    if order == layout.HORIZONTAL:
        _change_references(raw, frames, lambda one: one.permuted(order))
        raw.axis = None
        return _kept(raw, frames.permuted(order))
    if order[0]:
        raw.numbers, raw.named_angles, raw.lost = None, None, ()
    return frames.permuted(order)


def _unflipped(raw: RawScan, frames: Frames, findings: Findings) -> Frames:
    _change_references(raw, frames, lambda one: replace(one, flips=raw.flips))
    if raw.axis is not None and raw.flips[1]:
        raw.axis = frames.shape[2] - 1 - raw.axis
    ways = " and ".join(
        way for way, flipped in zip(("top to bottom", "left to right"), raw.flips, strict=True) if flipped
    )
    findings.decide(
        "flips", raw.flips, f"Layout: the file marks the detector as flipped {ways}, which is undone.", Source.FILE
    )
    return replace(frames, flips=raw.flips)


def _cropped(raw: RawScan, frames: Frames, arguments: Arguments, findings: Findings) -> Frames:
    """What the file states, and what would have been the detector's middle, stay where they were."""
    _, rows, columns = frames.shape
    box = tuple(ranges_of(arguments.crop.split(","), {"rows": rows, "columns": columns}, "crop", "detector"))
    (top, bottom), (left, right) = box
    _change_references(raw, frames, lambda one: replace(one, crop=box))
    if not arguments.corrections and "source_origin" in raw.geometry | arguments.for_the_geometry:
        raw.geometry.setdefault("center", (columns - 1) / 2)  # Nothing will seek it.
    raw.geometry["center_row"] = raw.geometry.get("center_row", (rows - 1) / 2) - top
    if "center" in raw.geometry:
        raw.geometry["center"] -= left
    if "size" in raw.geometry:
        raw.geometry["size"] = max(1, round(raw.geometry["size"] * (right - left) / columns))
    raw.axis, raw.claimed_offset = None if raw.axis is None else raw.axis - left, None
    note = f"Crop: rows {top}:{bottom} and columns {left}:{right} of {rows} × {columns}. Places count from its corner."
    findings.decide("crop", arguments.crop, note, arguments.source("crop"))
    return replace(frames, crop=box)


def _change_references(raw: RawScan, frames: Frames, change: Callable[[Frames], Frames]) -> None:
    """Flats and darks come from the same detector, so they are stored as the projections are, if they fit so."""
    for references, what in ((raw.flats, "flats"), (raw.darks, "darks")):
        for k, one in enumerate(references):
            with suppress(ScanError):
                references[k] = change(fitted(one, frames, what))


def _on_the_object(raw: RawScan, found: Arranged) -> Arranged:
    """Adds rows that hold the object, where the evenly spaced ones mostly miss it."""
    frames = found.frames
    if frames.shape[1] <= ROWS or holds_object(found.stack).sum() > ROWS / 2:
        return found
    flats = next((one for one in raw.flats if one.shape[1:] == frames.shape[1:]), None)
    more = [row for row in rows_with_object(frames, flats) if row not in found.rows]
    if not more:
        return found
    return Arranged(frames, found.rows + more, np.concatenate([found.stack, frames.read_rows(more)], axis=1))
