"""Reconstruct a scan into a file."""

from __future__ import annotations

import argparse
import time
from contextlib import closing
from dataclasses import fields
from pathlib import Path

from tqdm import tqdm

from .._plan.options import CHOICES, Options
from .._run.volume import Summary, reconstruct_volume, require_outputs
from .._solvers.loop import Step
from .._support.types import Bounds
from . import scan_arguments


def _bounds(text: str) -> Bounds:
    try:
        low, high = (float(end) if end else None for end in (":" if text.lower() == "none" else text).split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected LOW:HIGH or none, not {text!r}") from None
    return low, high


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="OUT", help=".tif, .h5, .zarr, .npy, or .png for a look"
    )
    scan_arguments.configure(parser)
    group = parser.add_argument_group("the method", argument_default=argparse.SUPPRESS)
    group.add_argument("--method", choices=CHOICES, help="default: auto, which chooses and tunes by itself")
    group.add_argument(
        "--bounds", type=_bounds, metavar="LOW:HIGH", help="default: '0:'; 'none' allows negative values"
    )
    group.add_argument("--weight", type=float, metavar="W", help="of the total variation (default: tuned)")
    group.add_argument(
        "--relaxation", type=float, metavar="W", help=f"of the Kaczmarz methods (default: {Options.relaxation})"
    )
    group.add_argument(
        "--damping", type=float, metavar="D", help=f"of the Kaczmarz methods (default: {Options.damping})"
    )
    group.add_argument(
        "--iterations", type=int, metavar="N", help="the count for kaczmarz and sirt; a limit for the others"
    )
    group.add_argument(
        "--pad",
        action=argparse.BooleanOptionalAction,
        help="allow for an object wider than the image (default: decided)",
    )
    group.add_argument("--dtype", choices=("float32", "float64"), help="default: float32")
    group = parser.add_argument_group("the run")
    group.add_argument("--overwrite", action="store_true", help="replace an existing output")
    group.add_argument("--resume", action="store_true", help="go on with a run that was stopped")
    group.add_argument(
        "--report",
        type=Path,
        metavar="FILE.png",
        help="show the sinogram, a slice, the twins' difference and the gauge",
    )
    group.add_argument("--threads", type=int, metavar="N", help="default: every core")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    group.add_argument("--slab", type=int, metavar="N", help="slices to work on at once")


class _Progress:
    """A bar on a terminal, and a line every few seconds in a log."""

    def __init__(self) -> None:
        self._bar = tqdm(
            desc="tuning", unit="slice", leave=False, disable=None, bar_format="{desc} [{elapsed}{postfix}]"
        )
        self._printed = -float("inf")

    def slices(self, done: int, total: int) -> None:
        if not self._bar.disable:
            if self._bar.total is None:
                self._bar.bar_format, self._bar.desc, self._bar.initial = None, "", done
                self._bar.reset(total)
            self._bar.update(done - self._bar.n)
        elif done == total or time.monotonic() > self._printed + 5:
            print(f"{done} of {total} slices done")
            self._printed = time.monotonic()

    def iteration(self, step: Step) -> None:
        self._bar.set_postfix_str(f"{step.method} iteration {step.iteration}")

    def close(self) -> None:
        self._bar.close()


def run(arguments: argparse.Namespace) -> tuple[str, ...]:
    began = time.monotonic()
    options = {field.name: getattr(arguments, field.name) for field in fields(Options) if field.name in arguments}
    Options(**options).checked()
    require_outputs(arguments.output, arguments.report, arguments.overwrite, arguments.resume)
    scan = scan_arguments.open_scan(arguments)
    with closing(_Progress()) as progress:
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
