"""Print what a scan holds, and what a run with these flags would assume about it."""

from __future__ import annotations

import argparse
from pathlib import Path

from .._calibrate.view_angles import MissingAngles
from .._plan.decide import untuned
from .._plan.forecast import forecast
from .._plan.options import Options
from .._plan.outline import LEAST_SQUARES
from .._run import report
from .._scan.scan import series_of, sinograms_of
from .._support.checks import thread_count
from .._support.decisions import counted
from .._support.sampling import spread
from .._support.warn import warn
from . import flags


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_scan(parser)
    flags.add(parser, "the method", Options)
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help=".png or .html: a drawing of the path, the detector and the volume"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing report")


def run(arguments: argparse.Namespace) -> None:
    if arguments.report is not None:
        report.require_file(arguments.report, arguments.overwrite)
    options, threads = Options.of(flags.given(arguments, Options), flags.recorded(arguments)), thread_count(None)
    try:
        opened = flags.open_scan(arguments, arguments.scan)
    except MissingAngles as missing:
        print(*missing.known, f"Missing: {missing}", sep="\n")
        return
    scan = sinograms_of(opened).to_solve(*options.of_the_system)
    lines = scan.operator.describe(f" {scan.length_unit}" if scan.length_unit else "", len(scan))
    for line in lines:
        print(line)
    if arguments.report is not None:
        report.draw(arguments.report, scan, Path(arguments.scan).name, lines)
        print(f"Wrote {arguments.report}.")
    print(forecast(scan, options, threads).of_a_series(len(series_of(opened) or [scan])))
    if scan.source.files:
        sample = spread(len(scan), 3)
        where = f"{len(sample)} of {counted(len(scan), 'slice')}"
        print(f"Dead, zero or NaN values to repair, in {where}: {scan.read(sample)[1]}.")
    plan = untuned(scan, options, threads)
    if options.method == "auto" and "weight" in plan.used:
        print(f"Method: auto starts from {plan.method}. The run itself tunes that, and tries the others.")
    elif options.method == "auto" and plan.method == LEAST_SQUARES and options.tikhonov is None:
        print(
            "Method: auto starts from least-squares. The run itself finds whether to regularise, and tries the twins."
        )
    for note in plan.notes:
        print(note)
    for doubt in plan.warnings:
        warn(doubt)
