"""Reconstruct a scan into a file."""

from __future__ import annotations

import argparse
import time
from contextlib import closing
from pathlib import Path

from .._plan.forecast import forecast
from .._plan.options import Options
from .._run.output import Output
from .._run.volume import Summary, reconstruct_volume, require_outputs, selected
from .._scan.scan import sinograms_of
from .._support import kinds
from .._support.activity import listening
from .._support.checks import thread_count
from . import flags
from .progress import Progress


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help=".tif, .h5, .mrc, .ome.zarr, .zarr, .npy, a folder/ of TIFFs, or .png for a look",
    )
    flags.add_scan(parser)
    group = flags.add(parser, "the method", Options)
    group.add_argument(
        "--shape",
        type=flags.parsing(kinds.counts, "two or three counts such as 128,128"),
        metavar="R,C",
        help="of a matrix's image, which TV needs; or S,R,C",
    )
    group = parser.add_argument_group("the output")
    group.add_argument(
        "--estimate", action="store_true", help="estimate the error and the resolution, by about one more solve"
    )
    group.add_argument("--bits", type=int, choices=(8, 16), help="store whole numbers, and record their window")
    group.add_argument(
        "--window",
        type=flags.parsing(kinds.INTERVAL.parsed or str, "LOW:HIGH"),
        metavar="LOW:HIGH",
        help="the values that those span (default: all but 0.02%%)",
    )
    group.add_argument("--region", metavar="A:B,C:D,E:F", help="the slices, rows and columns to write")
    group = parser.add_argument_group("the run")
    group.add_argument("--overwrite", action="store_true", help="replace an existing output")
    group.add_argument("--resume", action="store_true", help="go on with a run that was stopped")
    group.add_argument(
        "--report",
        type=Path,
        metavar="FILE",
        help=".png or .html: the image, its uncertainty, its residual and what was decided",
    )
    group.add_argument("--threads", type=int, metavar="N", help="default: every core")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    group.add_argument("--slab", type=int, metavar="N", help="slices to work on at once")


def run(arguments: argparse.Namespace) -> tuple[str, ...]:
    began = time.monotonic()
    options = flags.given(arguments, Options)
    chosen = Options.of(options)
    format_name = require_outputs(arguments.output, arguments.report, arguments.overwrite, arguments.resume)[0]
    output = Output.checked(format_name, arguments.bits, arguments.window)
    scan = flags.open_scan(arguments)
    data = selected(sinograms_of(scan).shaped(arguments.shape), output, arguments.region)[0]
    expected = forecast(data, chosen, thread_count(arguments.threads))
    if arguments.scheduler is None:
        print(expected)
    with closing(Progress(expected)) as progress, listening(progress.tick):
        summary = reconstruct_volume(
            scan,
            arguments.output,
            overwrite=arguments.overwrite,
            resume=arguments.resume,
            report=arguments.report,
            client=arguments.scheduler,
            slab=arguments.slab,
            threads=arguments.threads,
            progress=progress.slices,
            callback=progress.iteration,
            bits=arguments.bits,
            window=arguments.window,
            region=arguments.region,
            estimate=arguments.estimate,
            shape=arguments.shape,
            **options,
        )
    print(*_lines(summary), sep="\n")
    shape = " × ".join(map(str, summary.shape))
    print(f"Wrote {summary.path} ({shape}) in {time.monotonic() - began:.1f} s.")
    if arguments.report is not None:
        print(f"Wrote {arguments.report}.")
    return summary.warnings


def _lines(summary: Summary) -> list[str]:
    least, most = min(summary.iterations), max(summary.iterations)
    reasons = ", ".join(
        f"{reason} ({count} slice{'s' * (count > 1)})" for reason, count in summary.stop_reasons.items()
    )
    lines = [
        *summary.notes,
        f"Method {summary.method}: {least if least == most else f'{least} to {most}'} iterations; stop: {reasons}.",
    ]
    if summary.resumed:
        lines.append(f"Resumed after {summary.resumed} finished slices.")
    if summary.repaired:
        lines.append(f"Repaired {summary.repaired} dead, zero or NaN values from their neighbours.")
    return lines
