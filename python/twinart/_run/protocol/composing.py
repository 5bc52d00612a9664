"""The protocol of a run, from the options that it was given and the decisions that it made."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core import __version__
from ..._io.readers.frames import Frames
from ..._plan.listed import PHOTONS, listed_in
from ..._plan.options import OF_SOME_METHODS, Options
from ..._plan.plan import Plan
from ..._scan.arguments import Arguments
from ..._scan.series import TIME, Series
from ..._scan.sinograms import Sinograms
from ..._support.decisions import Decision, Doubt
from ..._support.options import Scope, Settings, is_same
from ..._support.warn import warn
from ..output import Output
from .protocol import Protocol
from .text import ABOUT, FORMAT, OPTIONS, written

_OPENING = (
    "A twinart protocol. `twinart reconstruct SCAN --protocol THIS_FILE -o OUT` repeats the run on the same scan, and "
    "keeps its set-up on another. A flag overrules a line. Without its line, a setting is decided anew."
)
_SECTIONS = {
    False: "The set-up. These lines hold for any scan.",
    True: "This scan alone. On another, these are found again.",
}
#: Decisions whose evidence also explains another's line.
_EXPLAINS = {"across slices": "weight", "in the image": "method", "whole-field": "size", "sense": "is_reversed"}


def compose(scan: Sinograms, plan: Plan, output: Output | None = None) -> Protocol:
    return _composed(scan, _of_the_scan(scan) | _of_the_plan(plan), plan.decisions, output)


def compose_for_series(series: Series, options: Options, linked: Plan | None, output: Output | None = None) -> Protocol:
    """Its members may have plans of their own, so only the link's weights are kept of what was tuned."""
    values = _of_the_scan(series.leader) | options.as_dict()
    if series.leader.arguments is None and series.axis == TIME:
        values["frames"] = series.edges[-1]
    return _composed(
        series.leader, values, [one for one in (linked.decisions if linked else ()) if one.name == "link"], output
    )


def _composed(scan: Sinograms, values: dict[str, Any], later: Sequence[Decision], output: Output | None) -> Protocol:
    if output is not None:
        values |= {
            "bits": output.bits,
            "window": None if output.spans_all_values else output.window,
            "water": output.water,
        }
    arrays = [
        name for name, value in values.items() if isinstance(value, Frames) or (name == "mask" and np.ndim(value))
    ]
    arrays += [name for name, value in values.items() if any(not one.is_file for one in listed_in(value))]
    values |= dict.fromkeys(arrays)
    path, decisions = scan.arguments and scan.arguments.first_path, (*scan.decisions, *later)
    about = {"format_version": FORMAT, "twinart_version": __version__}
    about |= {"input": path.absolute().name if isinstance(path, Path) else "an array"}
    about |= {"arrays": ", ".join(arrays + ["sinogram"] * bool(scan.edits))} if arrays or scan.edits else {}
    lines = [*_comment(_OPENING), *(f"{name} = {written(value, ABOUT[name].kind)}" for name, value in about.items())]
    for is_of_scan, title in _SECTIONS.items():
        lines += ["", "", f"# ---- {title}"]
        names = [name for name in values if (OPTIONS[name].scope is Scope.SCAN) == is_of_scan]
        for name in (name for name in names if values[name] is not None):
            evidence = [one.evidence for one in decisions if _EXPLAINS.get(one.name, one.name) == name]
            lines += ["", *_comment(f"{name}: {OPTIONS[name].help}", *evidence)]
            lines.append(f"{name} = {written(values[name], OPTIONS[name].kind)}")
        if unset := [name for name in names if values[name] is None and OPTIONS[name].is_public]:
            lines += ["", *_comment(f"Not set: {', '.join(unset)}.")]
    return Protocol("\n".join(lines) + "\n")


def _comment(*paragraphs: str) -> Iterator[str]:
    for text in paragraphs:
        printable = "".join(letter if letter.isprintable() else " " for letter in text)
        yield from textwrap.wrap(printable, 100, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def _values(settings: Settings, decided: dict[str, Any], doubts: Sequence[Doubt]) -> dict[str, Any]:
    """What was set stands, and what was left open takes its decision. One that left a doubt stays open."""
    values, doubted = settings.as_dict(), {one.about for one in doubts}
    for name, option in settings.declared().items():
        is_open = values[name] is None or (isinstance(values[name], str) and values[name] == "auto")
        if is_open and option.scope is not Scope.GIVEN and name not in doubted and decided.get(name) is not None:
            values[name] = decided[name]
    return values


def _last(decisions: Sequence[Decision]) -> dict[str, Any]:
    return {one.name: one.value for one in decisions}


def _of_the_scan(scan: Sinograms) -> dict[str, Any]:
    return {} if scan.arguments is None else _values(scan.arguments, _last(scan.decisions), scan.doubts)


def _of_the_plan(plan: Plan) -> dict[str, Any]:
    """Only what its method uses."""
    decided = vars(plan) | {"method": plan.name, "pilot": plan.method, "restored": plan.restored or None}
    decided["quick"] = (plan.quick and "quick" in plan.used) or None
    decided |= {"photons": plan.photons or None, "data_weights": PHOTONS if plan.photons else None}
    decided["brief"] = plan.brief if decided["quick"] else None
    decided["misfit"] = next((one.text for one in plan.doubts if one.about == "fit"), None)
    # After any of these doubts, a repeat looks at the data and warns too.
    if any(plan.is_doubted(name) for name in ("bounds", "damping", "protocol", "coverage")):
        decided["data_digest"] = None
    unused = set(OF_SOME_METHODS) - set(plan.used)
    unused |= set() if plan.passes else {"pilot", "passes"}
    unused |= set() if plan.weight is not None else {"noise", "restored"}
    # Another sample's material has a value of its own.
    unused |= {"bounds"} if plan.options.materials and "bounds" not in plan.options.given else set()
    options = replace(plan.options, memory=plan.memory)
    return {name: value for name, value in _values(options, decided, plan.doubts).items() if name not in unused}


def warn_of_arrays(protocol: Protocol | None, settings: Settings) -> None:
    """Of those that belong with these settings."""
    names = [] if protocol is None else protocol.settings.get("arrays", "").split(", ")
    belonging = {*settings.declared(), *["sinogram"] * isinstance(settings, Arguments)}
    for name in (name for name in names if name in belonging - settings.given):
        if name == "sinogram":
            warn("the protocol's run had its sinogram edited, which a protocol cannot repeat")
        else:
            warn(f"the protocol's run was given its {name} as an array, which a protocol cannot hold; give that again")


def warn_if_not_followed(protocol: Protocol | None, scan: Sinograms) -> None:
    """For a scan that was loaded without the protocol that it is reconstructed by."""
    if protocol is None or scan.arguments is None or scan.arguments.inherited:
        return
    used, recorded = _of_the_scan(scan), protocol.settings
    set_up = (name for name, one in Arguments.public().items() if one.scope is not Scope.SCAN and name in recorded)
    if names := [
        name for name in set_up if name not in scan.arguments.given and not is_same(used[name], recorded[name])
    ]:
        warn(
            f"the scan was loaded with another {' and '.join(names)} than the protocol's; pass the protocol to load too"
        )
