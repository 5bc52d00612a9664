"""Several scans of one study. The first that can be read is tuned, and the rest follow its protocol."""

from __future__ import annotations

import argparse
import os
import time
import warnings
from collections import Counter
from pathlib import Path

from .._io import writers
from .._io.writers import metadata
from .._plan.decide import decide
from .._plan.informing import informed
from .._plan.options import OF_SOME_METHODS, Options
from .._run import report
from .._run.load import load
from .._run.output import Output, Storage
from .._run.protocol.composing import compose
from .._run.protocol.protocol import Protocol, recorded_in
from .._run.report.study import Entry, previews
from .._run.volume import selected
from .._scan.arguments import Arguments
from .._scan.scan import Scan, sinograms_of
from .._support.checks import thread_count
from .._support.decisions import counted
from .._support.options import Settings, flag, is_same
from . import flags
from .one_scan import reconstructed
from .speaking import ERRORS, say

NAME = "{name}"
_GROUPS: tuple[type[Settings], ...] = (Arguments, Options, Storage)


def run(arguments: argparse.Namespace) -> tuple[str, ...]:
    entries = _entries(arguments)
    if arguments.report is not None:
        report.require_file(arguments.report, arguments.overwrite or arguments.resume)
    finished = [one for one in entries if arguments.resume and _is_there(one.output)]
    if taken := [one.output for one in entries if _is_there(one.output) and not (finished or arguments.overwrite)]:
        raise FileExistsError(f"{taken[0]} already exists; pass --resume to go on, or --overwrite to replace it")
    # The first output to be written is the one that was tuned.
    oldest = min(finished, key=lambda one: Path(one.output).stat().st_mtime_ns, default=None)
    leader = None if oldest is None else _protocol_of(arguments, oldest)
    for number, entry in enumerate(entries, 1):
        print(f"\n{entry.name} ({number} of {len(entries)})")
        for_entry = arguments if leader is None else _following(arguments, leader)
        try:
            (_keep if entry in finished else _solve)(for_entry, entry)
        except BrokenPipeError:
            raise
        except ERRORS as error:
            entry.status, entry.error = "failed", " ".join(str(error).split()) or type(error).__name__
            say("error", f"{entry.name}: {entry.error}")
        leader = leader or entry.protocol
    if leader is not None and arguments.save_protocol is not None:
        leader.write(arguments.save_protocol)
        print(f"Wrote {arguments.save_protocol}.")
    if arguments.report is not None:
        report.write_study(arguments.report, entries)
        print(f"Wrote {arguments.report}.")
    rows = [Entry.HEADINGS, *(one.cells() for one in entries)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print("", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), sep="\n")
    doubts = tuple(f"{one.name}: {doubt}" for one in entries for doubt in one.warnings)
    if failed := [one.name for one in entries if one.error]:
        for doubt in doubts:
            say("warning", doubt)
        raise ValueError(f"{len(failed)} of {counted(len(entries), 'scan')} failed: {', '.join(failed)}")
    return doubts


def _entries(arguments: argparse.Namespace) -> list[Entry]:
    """Whatever would fail for every scan fails here."""
    if NAME not in arguments.output:
        raise ValueError(
            f"several scans need {NAME} in the output, as in -o 'out/{NAME}.tif'; or --frames {len(arguments.scan)}, "
            "if they are the frames of one series"
        )
    recorded, paths = (
        flags.recorded(arguments),
        [Path(os.path.normpath(Path(scan).absolute())) for scan in arguments.scan],
    )
    Arguments.of(flags.given(arguments, Arguments), recorded, path=paths[0])
    Options.of(flags.given(arguments, Options), recorded)
    Output.of(writers.format_of(arguments.output), Storage.of(flags.given(arguments, Storage), recorded))
    names = [path.name if path.is_dir() else path.stem for path in paths]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"several scans are named {repeated[0]}, and would have the same output")
    outputs = [arguments.output.replace(NAME, name) for name in names]
    if scans := {path.resolve() for path in paths} & {Path(output).resolve() for output in outputs}:
        raise ValueError(f"the output {min(scans)} is one of the scans")
    return list(map(Entry, names, arguments.scan, outputs))


def _is_there(output: str) -> bool:
    path = Path(output)
    return path.exists() and not (path.is_dir() and not any(path.iterdir()))


def _following(arguments: argparse.Namespace, leader: Protocol) -> argparse.Namespace:
    """What the flags left to be found, the leader has found."""
    names = {name for group in _GROUPS for name in group.public()}
    kept = {name: value for name, value in vars(arguments).items() if name not in names or not is_same(value, "auto")}
    return argparse.Namespace(**kept | {"protocol": leader})


def _solve(arguments: argparse.Namespace, entry: Entry) -> None:
    began, output = time.monotonic(), Path(entry.output)
    output.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        scan, summary = reconstructed(arguments, entry.scan, entry.output, None)
    entry.warnings = tuple(dict.fromkeys([*summary.warnings, *(str(one.message) for one in caught)]))
    entry.status, entry.protocol, entry.seconds = "done", summary.protocol, time.monotonic() - began
    entry.center = sinograms_of(scan).center
    _preview(arguments, entry, scan)


def _keep(arguments: argparse.Namespace, entry: Entry) -> None:
    print(f"Kept {entry.output}, which an earlier run finished.")
    entry.status, entry.protocol = "kept", arguments.protocol
    if stored := metadata.read(Path(entry.output)):
        entry.protocol, entry.warnings = Protocol.read(entry.output), tuple(stored.get("warnings", ()))
        entry.center = entry.protocol.settings.get("center")
        if (origin := entry.protocol.settings["input"]) != Path(entry.scan).absolute().name:
            raise ValueError(f"{entry.output} was made from {origin}; move it away, and resume again")
    if arguments.report is not None:
        _preview(arguments, entry, _loaded(arguments, entry.scan, entry.protocol))


def _loaded(arguments: argparse.Namespace, path: str, protocol: Protocol | None) -> Scan:
    with warnings.catch_warnings(action="ignore"):
        return load(path, protocol=protocol, **flags.given(arguments, Arguments)).select(slices=arguments.slices)


def _preview(arguments: argparse.Namespace, entry: Entry, scan: Scan) -> None:
    if arguments.report is not None:
        options = Options.of({}, recorded_in(entry.protocol))
        data, output = selected(sinograms_of(scan).to_solve(*options.of_the_system), Output("tiff"), arguments.region)
        entry.images = previews(data, options, output, thread_count(arguments.threads))


def _protocol_of(arguments: argparse.Namespace, entry: Entry) -> Protocol:
    """That of a finished output. One that cannot hold a protocol is tuned again, which comes to the same."""
    if writers.format_of(entry.output) == "npy":
        options = Options.of(flags.given(arguments, Options), flags.recorded(arguments))
        scan = sinograms_of(_loaded(arguments, entry.scan, arguments.protocol)).to_solve(*options.of_the_system)
        scan = selected(scan, Output("npy"), arguments.region)[0]
        scan = informed(scan, options, threads := thread_count(arguments.threads))
        return compose(scan, decide(scan, options, threads))
    protocol = Protocol.read(entry.output)
    for group in _GROUPS:
        for name, value in flags.given(_following(arguments, protocol), group).items():
            old = protocol.settings.get(name, getattr(group, name))
            is_used = name in protocol.settings or name not in OF_SOME_METHODS
            if not is_same(group.declared()[name].checked(name, value), old) and is_used:
                raise ValueError(
                    f"cannot resume, as {entry.output} was made with another {flag(name)}; pass --overwrite without "
                    "--resume to start again"
                )
    return protocol
