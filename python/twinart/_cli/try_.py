"""Show one slice for each of several values of a setting, beside twinart's own choice."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._plan.options import CHOICES, Options
from .._run.output import Output
from .._run.trying import SETTINGS, Trial
from .._run.volume import selected
from .._scan.scan import sinograms_of
from .._support.activity import listening
from .._support.checks import thread_count
from .._support.files import naming_a_full_disk, require_writable
from . import flags
from .progress import Bar

_MOST = 64


def _numbers(text: str) -> list[float | str]:
    """FIRST:LAST:STEP with both ends included, a list with commas, or a mix of the two."""
    values: list[float | str] = []
    for part in text.split(","):
        try:
            ends = [float(end) for end in part.split(":")]
        except ValueError:
            ends = []
        if text == "auto":
            return [text]
        if len(ends) not in (1, 3) or not all(map(math.isfinite, ends)):
            raise argparse.ArgumentTypeError(f"expected numbers such as 1270:1280:1 or 1,3,10, not {text!r}")
        first, last, step = ends if len(ends) == 3 else (ends[0], ends[0], 1)
        if not step or not 0 <= (steps := (last - first) / step + 1e-9) < _MOST - len(values):
            raise argparse.ArgumentTypeError(f"the steps of {text!r} must lead to its end in at most {_MOST} values")
        values += [float(f"{round(first + k * step, 12):.12g}") for k in range(int(steps) + 1)]
    return values


def _methods(text: str) -> list[str]:
    names = [name.strip().replace("_", "-") for name in text.split(",")]
    if unknown := [name for name in names if name not in CHOICES]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is none of {', '.join(CHOICES)}")
    return names


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="OUT", help="a .html page, or a .png sheet")
    group = parser.add_argument_group(
        "what to try", "Give one of these several values, as FIRST:LAST:STEP with both ends included, or as A,B,C."
    )
    kinds: dict[str, Callable[[str], Any]] = dict.fromkeys(SETTINGS, _numbers) | {"method": _methods}
    meanings = (
        "the rotation axis, as 0-based detector indices",
        "how far the top of the axis leans right, in degrees",
        "of the total variation",
        "δ/β of the phase filter",
        "C, in b + C·b²",
        "default: auto for weights, and otherwise fast-fbp",
    )
    for name, meaning in zip(SETTINGS, meanings, strict=True):
        group.add_argument(f"--{name}", type=kinds[name], default=[], metavar="VALUES", help=meaning)
    flags.add_scan(parser, but=SETTINGS)
    flags.add(parser, "the method", Options, but=(*SETTINGS, "shape"))
    group = parser.add_argument_group("the output")
    group.add_argument("--region", metavar="A:B,C:D,E:F", help="slices, rows and columns; the middle slice is shown")
    group.add_argument("--overwrite", action="store_true", help="replace an existing output")
    group.add_argument("--threads", type=int, metavar="N", help="default: every core")


def _tried(arguments: argparse.Namespace) -> tuple[str, list[Any]]:
    """The setting and its values. The arguments are left with one value for each, and twinart's own for this one."""
    given = {name: getattr(arguments, name) for name in SETTINGS if getattr(arguments, name)}
    several = [name for name, values in given.items() if len(values) > 1] or list(given)
    if len(several) != 1:
        flags = ", ".join(f"--{name}" for name in SETTINGS)
        raise ValueError(f"give several values to just one of {flags}, as in --center 1270:1280:1")
    setting, values = several[0], given.pop(several[0])
    if setting != "method" and "auto" in values:
        raise ValueError(f"give --{setting} numbers to try; twinart's own choice is shown beside them")
    if setting in ("weight", "phase") and min(values) < 0:
        raise ValueError(f"--{setting} cannot be negative")
    if worded := [name for name in ("center", "roll", "weight") if given.get(name) == ["auto"]]:
        raise ValueError(f"--{worded[0]} takes numbers; without it, twinart finds its own")
    single = {"method": "auto" if setting in ("weight", "method") else "fast-fbp"}
    single |= {name: own[0] for name, own in given.items()} | (
        {setting: "auto"} if setting in ("phase", "hardening") else {}
    )
    for name in SETTINGS:
        setattr(arguments, name, single.get(name))
    arguments.roll = arguments.roll and math.radians(arguments.roll)
    return setting, values


def run(arguments: argparse.Namespace) -> tuple[str, ...]:
    from .._run.report import looks as drawing  # Matplotlib is slow to import.

    began, (setting, values), path = time.monotonic(), _tried(arguments), arguments.output
    recorded = flags.recorded(arguments)
    options = Options.of(flags.given(arguments, Options), recorded)
    if setting == "weight":
        Options.of(flags.given(arguments, Options) | {"weight": 1.0}, recorded)
    if path.suffix.lower() not in (".html", ".png") or path.is_dir():
        raise ValueError(f"the output must be a .html or a .png file, not {path}")
    require_writable(path, arguments.overwrite)
    scan = sinograms_of(flags.open_scan(arguments, arguments.scan))
    if path.exists() and any(path.samefile(file) for file in scan.source.files):
        raise ValueError(f"the output {path} is the scan itself")
    scan, output = selected(scan, Output("png"), arguments.region)
    with closing(Bar("trying")) as bar, listening(lambda activity: bar.step(activity, len(values) + 10)):
        looks, plan = Trial.of(scan, options, thread_count(arguments.threads)).looks(setting, values)
    looks, doubts = [replace(look, image=output.crop(look.image)) for look in looks], (*scan.warnings, *plan.warnings)
    name = f"{Path(arguments.scan).absolute().name}, slice {scan.slices[0]}" + f", by {plan.name}" * (
        setting != "method"
    )
    with naming_a_full_disk(path):
        drawing.write(path, looks, name, doubts)
    print(*plan.notes, f"twinart's choice: {next(look.label for look in looks if look.is_own)}.", sep="\n")
    print(f"Wrote {path} ({len(looks)} looks) in {time.monotonic() - began:.1f} s.")
    return doubts
