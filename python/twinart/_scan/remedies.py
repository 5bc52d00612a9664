"""For each cause of a misfit: the arguments of `load` that would mend it, and what the user is told."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._calibrate.view_angles import is_range
from .._operators import Beam
from .._support.angles import stretched
from .._support.decisions import Source
from .._support.options import flag
from .._support.sampling import unbinned_index
from .._support.types import Array
from .arguments import Arguments
from .checking import Circumstances, beam_of
from .sinograms import Sinograms

#: A detector with fewer rows is a part of a larger one, and its rows are taken for fans.
_FEWEST_ROWS = 8
#: As a share of the detector.
_ASTRAY = 0.01
#: Taking more than this share from the darkest rays would swell their noise, and is not done unasked.
_SAFE = 0.7


@dataclass(frozen=True)
class Remedy:
    #: A clause that says what fits; the flags that give that, or else a clause of advice.
    finding: str
    flags: str
    advice: str
    #: To the arguments. Without any, it cannot be mended.
    changes: dict[str, Any] = field(default_factory=dict)
    #: Whether it goes against a flag or a protocol; and whether it is taken only with `--refine` even if not.
    is_refused: bool = False
    is_optional: bool = False


#: For an offset that the darkest readings do not allow.
SCATTER = Remedy(
    "thick parts read too low, as beam hardening or scatter makes them", "", "see --hardening", is_optional=True
)


@dataclass(frozen=True)
class _Case:
    scan: Sinograms
    beam: Beam
    arguments: Arguments
    known: Circumstances | None
    causes: tuple[str, ...]

    def is_set(self, *names: str) -> bool:
        """By the user: as an option, or by switching off the correction of that name."""
        return any(
            name in self.arguments.without or self.arguments.source(name) in (Source.FLAG, Source.PROTOCOL)
            for name in names
        )

    @property
    def stated(self) -> dict[str, Any]:
        return (self.known.stated if self.known else {}) | self.arguments.for_the_geometry


def _range(case: _Case, factor: float) -> Remedy:
    stated = -case.beam.angles if case.known and case.known.is_reversed else case.beam.angles
    (first, last), is_even = np.degrees(stretched(stated, factor)[[0, -1]]), np.ptp(np.diff(stated)) < 1e-4
    span = float(np.degrees(np.ptp(stated)) * factor)
    names = {360: " (a full turn)", 180: " (half a turn)"}
    usual = (name for turn, name in names.items() if abs(turn - span) <= 1 + span / (len(stated) - 1))
    return Remedy(
        f"the angles span {span:.1f}°{next(usual, '')}",
        f"--angles {first:.1f}:{last:.1f}" if is_even else "",
        "" if is_even else "correct the --angles",
        {"angle_scale": round((case.arguments.angle_scale or 1.0) * factor, 5)},
        case.is_set("angles"),
    )


def _repeats(case: _Case, count: int) -> Remedy:
    """That keeps a range's ends, which is all that such a flag has said."""
    is_listed = case.is_set("angles") and not is_range(case.arguments.angles)
    return Remedy(f"{count} frames were taken at each angle", "", "list the --angles", {"repeats": count}, is_listed)


def _center(case: _Case, place: float) -> Remedy | None:
    """A small copy places it less well than the calibration does, unless that went far astray."""
    is_slanted = case.arguments.detector_slant or "slant" in case.causes
    if not (case.is_set("center") or is_slanted or abs(place - case.beam.center) > _ASTRAY * case.beam.detectors):
        return None
    column = round(unbinned_index(place, case.scan.binning), 2)
    finding = f"the rotation axis has its centre near {column:.1f}"
    return Remedy(finding, f"--center {column:.1f}", "", {"center": column}, case.is_set("center"))


def _roll(case: _Case, angle: float) -> Remedy:
    degrees = math.degrees(angle)
    return Remedy(f"the axis leans by {degrees:+.2f}°", f"--roll {degrees:.2f}", "", {"roll": angle}, True)


def _fan(case: _Case, signed: float) -> Remedy:
    """The data fixes the fan's angle alone, so the scale of the image still rests on the other lengths."""
    distance, old = float(f"{abs(signed):.4g}"), case.beam.distances()
    sense = (case.arguments.angle_scale or 1.0) * (1 if case.known and case.known.is_reversed else -1)
    turned = {"angle_scale": sense} if signed < 0 else {}
    if not old:
        beam = "cone" if case.scan.source.shape[1] >= _FEWEST_ROWS else "fan"
        pitch = {} if {"detector_spacing", "pixel_size"} & set(case.stated) else {"detector_spacing": 1.0}
        pixels = distance / case.beam.detector_spacing * case.scan.binning
        changes = {"beam": beam, "source_origin": distance, "source_detector": distance}
        finding = f"the beam is a {beam}, with its source {pixels:.0f} detector pixels from the axis"
        return Remedy(finding, _as_flags(changes), "", changes | pitch | turned, case.is_set("beam"))
    factor = distance / old["source_detector"]
    if turned and abs(math.log(factor)) < 0.3:
        return Remedy("the stage turns the other way", "", "negate the --angles", turned, case.is_set("sense"))
    lengths = {"source_detector": distance}
    if distance < old["source_origin"] or ("pixel_size" in case.stated and "detector_spacing" not in case.stated):
        lengths["source_origin"] = float(f"{old['source_origin'] * factor:.4g}")
    finding = f"the fan's angle puts the source {distance:g} from the detector, for the stated pitch"
    finding += ", and the stage turns the other way" * bool(turned)
    return Remedy(finding, _as_flags(lengths), "", lengths | turned, case.is_set(*lengths))


def _as_flags(changes: dict[str, Any]) -> str:
    return " ".join(
        f"{flag(name)} {value if isinstance(value, str) else format(value, 'g')}" for name, value in changes.items()
    )


def _plainly(case: _Case, finding: str, name: str, value: float) -> Remedy:
    return Remedy(finding, _as_flags({name: value}), "", {name: value}, case.is_set(name))


def _source_row(case: _Case, place: float) -> Remedy:
    row = round(unbinned_index(place, case.scan.binning), 1)
    return _plainly(case, f"the source is level with row {row:g}", "center_row", row)


def _slant(case: _Case, more: float) -> Remedy:
    degrees = round(math.degrees(float(np.clip((case.arguments.detector_slant or 0.0) + more, -0.59, 0.59))), 1)
    remedy = _plainly(case, f"the detector is turned about the axis by {degrees:+g}°", "detector_slant", degrees)
    return replace(remedy, changes={"detector_slant": math.radians(degrees)})


def _offset(case: _Case, share: float) -> Remedy | None:
    """No ray can read less than the offset."""
    if case.known is None or case.known.open_beam is None or share > 0.95 * case.known.darkest:
        return None
    old = case.stated["offset"] if case.arguments.offset is None else case.arguments.offset
    counts = float(f"{old + share * case.known.open_beam:.3g}")
    finding = f"every reading has {counts:g} counts that the beam did not bring, from the camera or from scatter"
    remedy = _plainly(case, finding, "offset", counts)
    return replace(remedy, is_optional=share > _SAFE * case.known.darkest)


def _hardening(case: _Case, more: float) -> Remedy | None:
    """Every tube's beam hardens, and the cure changes the image's scale. So it gets a note, and no more unasked."""
    if isinstance(old := case.arguments.hardening, str):
        return None
    remedy = _plainly(case, SCATTER.finding, "hardening", float(f"{old + more:.2g}"))
    return replace(remedy, is_optional=True)


def _level(case: _Case, levels: Array) -> Remedy:
    total = np.add(case.arguments.view_levels or 0.0, levels / np.array(case.arguments.view_gains or 1.0))
    finding = f"the frames' brightness varies, by {levels.std():.2g} RMS in the line integrals"
    return Remedy(finding, "", "scale each by its open beam", {"view_levels": _rounded(total)})


def _gain(case: _Case, gains: Array) -> Remedy:
    total = np.multiply(case.arguments.view_gains or 1.0, gains)
    finding = f"each frame has a scale of its own, by {gains.std():.1%} RMS"
    changes = {"view_gains": _rounded(total * np.mean(1 / total))}  # The average frame keeps its scale.
    return Remedy(finding, "", "give them one scale", changes)


def _rounded(numbers: Array) -> tuple[float, ...]:
    return tuple(float(f"{one:.5g}") for one in numbers)


def _shift(case: _Case, size: float) -> Remedy:
    finding = f"the views are out of place by {size * case.scan.binning:.1f} pixels RMS, each by its own amount"
    if case.arguments.align:
        return Remedy(finding, "", "the alignment has left that, so the sample may have changed")
    return Remedy(finding, "--align", "", {"align": True} if case.arguments.refine else {})


def _absorption(case: _Case, _: bool) -> Remedy:
    finding = "the sample absorbs its own emission, so its far side reads dim"
    return Remedy(finding, "", "twinart does not correct that, and the image's middle will read low")


_REMEDIES: dict[str, Callable[[_Case, Any], Remedy | None]] = {
    "range": _range,
    "repeats": _repeats,
    "center": _center,
    "roll": _roll,
    "fan": _fan,
    "source row": _source_row,
    "slant": _slant,
    "offset": _offset,
    "hardening": _hardening,
    "level": _level,
    "gain": _gain,
    "shift": _shift,
    "absorption": _absorption,
}


def remedies(scan: Sinograms, known: Circumstances | None, causes: dict[str, Any]) -> dict[str, Remedy]:
    """For the `causes` of a `Misfit`."""
    if (beam := beam_of(scan)) is None:
        return {}
    case = _Case(scan, beam, scan.arguments or Arguments(path=Path()), known, tuple(causes))
    return {name: one for name, value in causes.items() if (one := _REMEDIES[name](case, value)) is not None}
