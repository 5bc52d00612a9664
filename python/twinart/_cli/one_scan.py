"""`twinart reconstruct` on one scan."""

from __future__ import annotations

import argparse
import time
from contextlib import closing
from pathlib import Path

from .._plan.forecast import forecast
from .._plan.options import Options
from .._run.output import Output, Storage
from .._run.summary import Summary
from .._run.volume import reconstruct_volume, require_outputs, selected
from .._scan.scan import Scan, series_of, sinograms_of
from .._support.activity import listening
from .._support.checks import thread_count
from .._support.decisions import counted
from . import flags
from .progress import Progress

_PASSED_ON = ("overwrite", "resume", "slab", "threads", "region", "estimate", "protocol")


def reconstructed(
    arguments: argparse.Namespace, path: str | list[str], output: str, report: Path | None
) -> tuple[Scan, Summary]:
    """It prints what is decided and done."""
    began, recorded = time.monotonic(), flags.recorded(arguments)
    options, storage = flags.given(arguments, Options), flags.given(arguments, Storage)
    chosen, format_name = (
        Options.of(options, recorded),
        require_outputs(output, report, arguments.overwrite, arguments.resume)[0],
    )
    how = Output.of(format_name, Storage.of(storage, recorded))
    scan = flags.open_scan(arguments, path)
    data, how = selected(sinograms_of(scan).to_solve(*chosen.of_the_system), how, arguments.region)
    expected = forecast(data, chosen, thread_count(arguments.threads), how.box).of_a_series(
        len(series_of(scan) or [scan])
    )
    if arguments.scheduler is None:
        print(expected)
    with closing(Progress(expected)) as progress, listening(progress.tick):
        summary = reconstruct_volume(
            scan,
            output,
            report=report,
            client=arguments.scheduler,
            progress=progress.slices,
            callback=progress.iteration,
            **{name: getattr(arguments, name) for name in _PASSED_ON},
            **options,
            **storage,
        )
    print(*_lines(summary), sep="\n")
    print(f"Wrote {summary.path} ({' × '.join(map(str, summary.shape))}) in {time.monotonic() - began:.1f} s.")
    return scan, summary


def _lines(summary: Summary) -> list[str]:
    least, most = min(summary.iterations), max(summary.iterations)
    reasons = ", ".join(f"{reason} ({counted(count, 'slice')})" for reason, count in summary.stop_reasons.items())
    lines = [
        *summary.notes,
        f"Method {summary.method}: {f'{least} to ' * (least < most)}{counted(most, 'iteration')}; stop: {reasons}.",
    ]
    if summary.resumed:
        lines.append(f"Resumed after {counted(summary.resumed, 'finished slice')}.")
    if summary.repaired:
        lines.append(f"Repaired {counted(summary.repaired, 'dead, zero or NaN value')} from the neighbours.")
    return lines
