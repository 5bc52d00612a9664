"""Opening a scan again with what its misfit calls for, and keeping that where no flag stands against it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from .._misfit.findings import Misfit
from .._support.checks import thread_count
from .._support.decisions import Decision, Doubt, Source
from . import changing
from .arguments import Arguments
from .checking import Opened, distance, misfit_of
from .remedies import SCATTER, Remedy, remedies
from .sinograms import Sinograms

FAILED = "the geometry does not explain the data"
_ROUNDS = 4
#: With no cause found, a misfit warns from this many times the noise and this share of the signal; or from these.
(_GROSS_RATIO, _GROSS_SHARE), (_PLAIN_RATIO, _PLAIN_SHARE) = (2.0, 0.12), (3.0, 0.05)
#: A remedy may leave this much more of the signal unexplained than the small copy foretold.
_LEEWAY = 0.01
GEOMETRY = ("range", "repeats", "center", "roll", "fan", "source row", "slant", "shift", "axes")

Reopen = Callable[[Arguments], Opened]


def checked(first: Opened, reopen: Reopen) -> Sinograms:
    if first.circumstances is None or (before := first.misfit) is None or first.scan.arguments is None:
        return first.scan
    arguments = first.scan.arguments
    change = changing.note(first.scan)
    best, taken = (
        (first, {}) if arguments.is_mended or (change and "range" not in before.causes) else _mended(first, reopen)
    )
    # A wrong range of angles also makes the last turn differ from the first. Any other remedy would hide the change.
    if change and ("range" not in taken or changing.note(best.scan)):
        return replace(first.scan, misfit=before, decisions=(*first.scan.decisions, Decision("frames", None, change)))
    is_refused = "fit" in arguments.without or (any(one.is_refused for one in taken.values()) and not arguments.refine)
    if taken and is_refused:
        advice = ", or --refine to adopt what fits" * ("fit" not in arguments.without)
        before = replace(before, error=max(before.error, distance(first.scan, best.scan)))
        return _told(first.scan, before, [], [warning(before, taken) + advice])
    after, notes = best.misfit or before, []
    if taken:
        overruled = "--refine has adopted it" if arguments.refine else "a flag, or --without fit, overrules this"
        notes.append(
            f"Mended: {_findings(before, taken)}. Without that, the data is missed by {before.ratio:.1f} times the "
            f"noise ({overruled})."
        )
    left = {name: one for name, one in _remedies(best).items() if not one.changes or one.is_optional}
    if "offset" in after.causes and not {"offset", "hardening"} & set(left):
        left["offset"] = SCATTER
    notes += [
        f"Misfit: {one.finding}; {one.advice or f'pass {one.flags}'}." for one in left.values() if one.is_optional
    ]
    doubts = doubts_of(after, left)
    return _told(replace(best.scan, uncorrected=first.scan.uncorrected), after, notes, doubts)


def _told(scan: Sinograms, misfit: Misfit, notes: list[str], doubts: list[str]) -> Sinograms:
    decisions = [Decision("fit", misfit.ratio, note, Source.DATA) for note in (*notes, misfit.note)]
    decisions += [] if doubts else [Decision("is_mended", True, "", Source.DATA)]
    place = max(k for k, one in enumerate(scan.decisions) if one.name == "center" and one.evidence) + 1
    return replace(
        scan,
        misfit=misfit,
        decisions=(*scan.decisions[:place], *decisions, *scan.decisions[place:]),
        doubts=(*scan.doubts, *(Doubt("fit", text) for text in doubts)),
    )


def _remedies(opened: Opened) -> dict[str, Remedy]:
    """A flag that the calibration has refuted counts as a cause too, unless a wrong geometry may have misled that."""
    causes: dict[str, Any] = dict(opened.misfit.causes if opened.misfit else {})
    if not set(causes) & set(GEOMETRY) - {"center"}:
        causes |= dict(one.value for one in opened.scan.decisions if one.name == "refuted")
    return remedies(opened.scan, opened.circumstances, causes)


def _mended(best: Opened, reopen: Reopen) -> tuple[Opened, dict[str, Remedy]]:
    """Whatever the flags say."""
    taken: dict[str, Remedy] = {}
    for _ in range(_ROUNDS):
        if (arguments := best.scan.arguments) is None or best.misfit is None:
            break
        wanted = {
            name: one
            for name, one in _remedies(best).items()
            if one.changes and (not one.is_optional or one.is_refused or arguments.refine)
        }
        # What misled the search for the centre is mended first, and the centre is then sought again.
        if len(wanted) > 1 and "center" in wanted and not wanted["center"].is_refused and "slant" not in wanted:
            del wanted["center"]
        other, turned = (None, {}) if taken else _with_other_axes(best, reopen)
        other, wanted = (other, turned) if other else (_tried(best, wanted, reopen), wanted)
        if other is None:
            break
        best = other
        taken |= {name: replace(one, is_refused=taken.get(name, one).is_refused) for name, one in wanted.items()}
    return best, taken


def _reopened(opened: Opened, changes: Mapping[str, Any], reopen: Reopen) -> Opened | None:
    try:
        return reopen(opened.scan.arguments.amended(changes)) if opened.scan.arguments and changes else None
    except ValueError:
        return None


def _tried(opened: Opened, wanted: dict[str, Remedy], reopen: Reopen) -> Opened | None:
    """None unless the remedies do what the small copy foretold."""
    other = _reopened(opened, {name: value for one in wanted.values() for name, value in one.changes.items()}, reopen)
    if other is None or (before := opened.misfit) is None or (after := other.misfit) is None:
        return None
    is_gone = not any(name in after.causes for name in wanted) and after.share < 2 * before.left + _LEEWAY
    starves = "starved-rays" in {one.about for one in other.scan.doubts} - {one.about for one in opened.scan.doubts}
    return other if (after.share < 0.8 * before.share or is_gone) and not starves else None


def _with_other_axes(opened: Opened, reopen: Reopen) -> tuple[Opened | None, dict[str, Remedy]]:
    """Views that are taken along the wrong axis all seem to cut the object off."""
    known, arguments, misfit = opened.circumstances, opened.scan.arguments, opened.misfit
    if not (known and arguments and misfit and misfit.is_cut_off) or arguments.align:
        return None, {}
    if misfit.share <= _GROSS_SHARE or (misfit.causes and misfit.left < _PLAIN_SHARE):
        return None, {}
    for axes in known.other_axes:
        other = _reopened(opened, {"axes": axes}, reopen)
        its_misfit = other and misfit_of(other.scan, other.circumstances, thread_count(None), seeks_causes=False)
        if its_misfit and its_misfit.share < misfit.share / 3 and (not its_misfit.is_cut_off or not its_misfit.error):
            is_set = arguments.axes is not None or "layout" in arguments.without
            return other, {"axes": Remedy(f"the axes are stored as {axes}", f"--axes {axes}", "", is_refused=is_set)}
    return None, {}


def _is_gross(ratio: float, share: float) -> bool:
    return (ratio > _GROSS_RATIO and share > _GROSS_SHARE) or (ratio > _PLAIN_RATIO and share > _PLAIN_SHARE)


def _findings(misfit: Misfit, taken: Mapping[str, Remedy]) -> str:
    """With any other cause that the data cannot tell from one of these."""
    rivals = {name: f" (or {rival} acts as if so)" for name, rival in misfit.rivals.items() if rival != "center"}
    return ", and ".join(one.finding + rivals.get(name, "") for name, one in taken.items())


def _start(misfit: Misfit, names: Collection[str]) -> str:
    start = FAILED if not names or set(names) & set(GEOMETRY) else "no image explains the data"
    return f"{start}, which is missed by {misfit.ratio:.1f} times the noise" if misfit.ratio >= 1.2 else start


def warning(misfit: Misfit, taken: Mapping[str, Remedy]) -> str:
    flags = " ".join(one.flags for one in taken.values() if one.flags)
    advice = ", and ".join(filter(None, [flags and f"pass {flags}", *(one.advice for one in taken.values())]))
    return f"{_start(misfit, taken)}: it fits if {_findings(misfit, taken)}; {advice}"


def doubts_of(misfit: Misfit, found: Mapping[str, Remedy]) -> list[str]:
    """Of the causes that were `found` and stay; or else of a gross misfit that nothing explains."""
    if needed := {name: one for name, one in found.items() if not one.is_optional}:
        return [warning(misfit, needed)]
    if not _is_gross(misfit.ratio, misfit.left if found else misfit.share):
        return []
    return [
        f"{_start(misfit, ())}, and no single cause mends that; check --angles, --center, --axes, --beam, --tilt and "
        "--values, and whether the sample changed"
    ]
