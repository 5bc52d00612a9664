"""Show one slice for each of several values of a setting, beside twinart's own choice."""

from __future__ import annotations

import argparse
import math
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from .._io.readers.errors import ScanError
from .._plan.options import CHOICES, Options
from .._plan.survey import place_to_show
from .._run.load import load
from .._run.output import Output
from .._run.trying import SETTINGS, Look, Preview, quickest
from .._run.volume import selected
from .._scan.arguments import Arguments
from .._scan.scan import series_of, sinograms_of
from .._scan.sinograms import Sinograms
from .._support.activity import listening
from .._support.checks import thread_count
from .._support.files import naming_a_full_disk, require_writable
from .._support.memory import require_memory
from .._support.options import flag
from .._support.warn import warn
from . import flags, several
from .progress import Bar

#: For each pixel of each look: the image, and its share of the page or the sheet while that is drawn.
_BYTES = 16
_OPTIONS = {
    name: option for one in (Arguments, Options) for name, option in one.public().items() if name not in SETTINGS
}


def _methods(text: str) -> list[str]:
    names = [name.strip().replace("_", "-") for name in text.split(",")]
    if unknown := [name for name in names if name not in CHOICES]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is none of {', '.join(CHOICES)}")
    return names


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="OUT", help="a .html page, or a .png sheet")
    group = parser.add_argument_group(
        "what to try",
        "Give one flag several values: as FIRST:LAST:STEP with both ends included, as A,B,C, or by repeating it. These "
        "six need one reading of the scan, and any flag of the next two groups works too.",
    )
    kinds: dict[str, Callable[[str], Any]] = dict.fromkeys(SETTINGS, several.numbers) | {"method": _methods}
    meanings = (
        "the rotation axis, as 0-based detector indices",
        "how far the top of the axis leans right, in degrees",
        "of the total variation",
        "δ/β of the phase filter",
        "C, in b + C·b²",
        "default: auto for the options that fast-fbp lacks, and otherwise fast-fbp",
    )
    for name, meaning in zip(SETTINGS, meanings, strict=True):
        group.add_argument(f"--{name}", type=kinds[name], action="append", default=[], metavar="VALUES", help=meaning)
    flags.add_scan(parser, but=SETTINGS, to_try=True)
    flags.add(parser, "the method", Options, but=(*SETTINGS, "shape", "data_weights"), to_try=True)
    group = parser.add_argument_group("the output")
    group.add_argument("--region", metavar="A:B,C:D,E:F", help="slices, rows and columns; the middle slice is shown")
    group.add_argument("--overwrite", action="store_true", help="replace an existing output")
    group.add_argument("--threads", type=int, metavar="N", help="default: every core")


def _setting(uses: dict[str, list[list[Any]]]) -> str:
    """The flag with several values in one text; or else one that is repeated; or else the only one."""
    adding = [name for name in uses if name in _OPTIONS and _OPTIONS[name].kind.is_list]
    names = (
        [name for name, kind in uses.items() if len(kind[-1]) > 1]
        or [name for name, kind in uses.items() if len(kind) > 1 and name not in adding]
        or [name for name in uses if name in SETTINGS]
        or list(uses)
    )
    if len(names) != 1:
        raise ValueError("give several values to just one of the flags, as in --center 1270:1280:1 or --size 256,512")
    return names[0]


def _tried(arguments: argparse.Namespace) -> tuple[str, list[Any]]:
    """The setting and its values. The arguments are left with one value for each other, and none for this one."""
    uses = {name: vars(arguments).pop(name, None) for name in (*SETTINGS, *_OPTIONS)}
    given: dict[str, list[list[Any]]] = {name: kind for name, kind in uses.items() if kind}
    setting = _setting(given)
    values = [value for use in given.pop(setting) for value in use]
    if setting in SETTINGS[:-1] and "auto" in values:
        raise ValueError(f"give --{setting} numbers to try; twinart's own choice is shown beside them")
    if setting in ("weight", "phase") and min(values) < 0:
        raise ValueError(f"--{setting} cannot be negative")
    single: dict[str, Any] = {setting: "auto"} if setting in ("phase", "hardening") else {}
    for name, tried in given.items():
        if name in SETTINGS:
            single[name] = tried[-1][0]
        elif _OPTIONS[name].kind.is_list:
            single[name] = [item for use in tried for item in use[0].parsed]
        else:
            single[name] = tried[-1][0].parsed
    if worded := [name for name in ("center", "roll", "weight") if single.get(name) == "auto"]:
        raise ValueError(f"--{worded[0]} takes numbers; without it, twinart finds its own")
    vars(arguments).update(single | ({"roll": math.radians(single["roll"])} if "roll" in single else {}))
    return setting, values


class _Comparison:
    """The scan and the options of a command, with its setting left to twinart or at one value."""

    def __init__(self, arguments: argparse.Namespace, setting: str, count: int) -> None:
        self._arguments, self._setting, self._count = arguments, setting, count
        self._places: dict[int, int] = {}
        self.threads = thread_count(arguments.threads)

    def options(self, changes: dict[str, Any], scan: Sinograms | None = None) -> Options:
        is_direct = self._setting in Arguments.public() or self._setting == "filter"
        method = "auto" if not is_direct else quickest(scan) if scan else "fast-fbp"
        given = {"method": method} | flags.given(self._arguments, Options) | changes
        return Options.of(given, flags.recorded(self._arguments))

    def trial(self, whole: Sinograms, changes: dict[str, Any]) -> Preview:
        scan, output = selected(whole, Output("npy"), self._arguments.region)
        if scan.is_stack:  # Every value gets the same slice.
            if len(scan) not in self._places:
                self._places[len(scan)] = place_to_show(scan, self.threads)
            scan = scan.select(slices=self._places[len(scan)])
        shape = [last - first for first, last in output.box] if output.box else scan.operator.picture_shape
        advice = "; try fewer values, or a part of the slice with --region"
        require_memory(f"showing {self._count} looks", _BYTES * self._count * math.prod(shape), advice)
        self._count = 1
        return Preview.of(scan, self.options(changes, scan), self.threads, crop=output.crop)

    def opened(self, changes: dict[str, Any]) -> Sinograms:
        arguments = self._arguments
        if changes:
            scan = load(arguments.scan, protocol=arguments.protocol, **flags.given(arguments, Arguments) | changes)
            return sinograms_of(scan.select(slices=arguments.slices))
        if series_of(scan := flags.open_scan(arguments, arguments.scan)) is not None:
            raise ValueError(
                "try cannot go with a series; pick one --channel, or reconstruct a few --slices with --report"
            )
        whole, path = sinograms_of(scan), arguments.output
        if path.exists() and any(path.samefile(file) for file in whole.source.files):
            raise ValueError(f"the output {path} is the scan itself")
        return whole


def _each_anew(
    request: _Comparison, setting: str, values: list[several.Value]
) -> tuple[list[Look], Preview, list[str]]:
    """As `reconstruct` would make them, with the last one's trial and all their warnings."""
    name, is_of_scan = flag(setting)[2:], setting in Arguments.public()
    looks, doubts, whole = [], [], None
    try:
        trial = request.trial(whole := request.opened({}), {})
        looks.append(trial.look(f"{name} not given", is_chosen=True))
    except ScanError as error:
        if not is_of_scan:
            raise
        print(f"Without {flag(setting)} there is no look: {error}")
    for value in values:
        label, changes = f"{name} {value.text}", {setting: value.parsed}
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", UserWarning)
            scan = request.opened(changes) if is_of_scan or whole is None else whole
            trial = request.trial(scan, {} if is_of_scan else changes)
            looks.append(trial.look(label, is_chosen=False))
        known = whole.warnings if whole else ()
        doubts += [f"with {label}, {one.message}" for one in raised if str(one.message) not in known]
    for doubt in doubts:
        warn(doubt)
    return looks, trial, [*(whole.warnings if whole else ()), *doubts]


def run(arguments: argparse.Namespace) -> list[str]:
    from .._run.report import looks as drawing  # Matplotlib is slow to import.

    began, (setting, values), path = time.monotonic(), _tried(arguments), arguments.output
    request = _Comparison(arguments, setting, len(values) + 1)
    request.options({"weight": 1.0} if setting == "weight" else {})
    for value in values if setting in _OPTIONS else ():
        _OPTIONS[setting].checked(setting, value.parsed)
    if path.suffix.lower() not in (".html", ".png") or path.is_dir():
        raise ValueError(f"the output must be a .html or a .png file, not {path}")
    require_writable(path, arguments.overwrite)
    if setting in SETTINGS:
        trial = request.trial(request.opened({}), {})
        with closing(Bar("trying")) as bar, listening(lambda activity: bar.step(activity, len(values) + 10)):
            looks, doubts = trial.looks(setting, values), [*trial.scan.warnings, *trial.plan.warnings]
        print(*trial.plan.notes, f"twinart's choice: {next(look.label for look in looks if look.is_chosen)}.", sep="\n")
    else:
        looks, trial, doubts = _each_anew(request, setting, values)
    name = f"{Path(arguments.scan).absolute().name}, slice {trial.scan.slices[0]}"
    method = trial.plan.name if setting in SETTINGS else trial.options.method
    with naming_a_full_disk(path):
        drawing.write(path, looks, name + f", by {method}" * (setting != "method"), doubts)
    print(f"Wrote {path} ({len(looks)} looks) in {time.monotonic() - began:.1f} s.")
    return doubts
