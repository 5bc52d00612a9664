"""The flags that the declared options give, and opening a scan by them."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from .._run.load import load
from .._run.protocol.protocol import protocol_of, recorded_in
from .._scan.arguments import Arguments
from .._scan.scan import Scan
from .._support.checks import with_threads
from .._support.options import Settings, flag
from . import several
from .progress import while_opening


def parsing(parsed: Callable[[str], Any], expected: str) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return parsed(text)
        except (ValueError, TypeError):
            raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}") from None

    return read


def add(
    parser: argparse.ArgumentParser,
    title: str,
    settings: type[Settings],
    but: Collection[str] = (),
    *,
    to_try: bool = False,
) -> Any:
    """Returns the group of flags. One that is `to_try` holds a list of `several.Value` for each time it is given."""
    group = parser.add_argument_group(title)
    for name, option in settings.public().items():
        kind, details = (
            option.kind,
            dict[str, Any](action=several.Switches if to_try else argparse.BooleanOptionalAction),
        )
        if kind.parsed is not None:
            details = {"type": parsing(kind.parsed, kind.expected), "choices": kind.choices, "metavar": kind.metavar}
            details["action"] = "extend" if kind.is_list else "store"
            if to_try:
                details = {"type": several.values_of(kind, details["type"]), "action": "append"}
                details["metavar"] = kind.metavar or "|".join(kind.choices or ())
        if name not in but:
            text = option.described("degrees").replace("%", "%%")
            group.add_argument(flag(name), *option.aliases, default=argparse.SUPPRESS, help=text, **details)
    return group


def given(arguments: argparse.Namespace, settings: type[Settings]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in settings.public() if name in arguments}


def _slices(text: str) -> slice:
    ends = [int(end) if end else None for end in text.split(":")]
    return slice(*ends) if len(ends) > 1 else slice(int(text), int(text) + 1 or None)


def add_scan(
    parser: argparse.ArgumentParser, but: Collection[str] = (), *, several: bool = False, to_try: bool = False
) -> None:
    formats = (
        "a scanner's folder or file, a folder of frames, HDF5, TIFF, Zarr, DICOM, MRC, DM3, .mha, .npy, .mat, .mtx"
    )
    parser.add_argument("scan", metavar="SCAN", nargs="+" if several else None, help=formats)
    parser.add_argument(
        "--protocol",
        type=Path,
        metavar="FILE",
        help="follow this protocol, or that of this output. A flag overrules it.",
    )
    add(parser, "reading the scan", Arguments, but, to_try=to_try).add_argument(
        "--slices", type=parsing(_slices, "A:B"), metavar="A:B", help="from slice A up to, and without, B."
    )


def recorded(arguments: argparse.Namespace) -> Mapping[str, Any]:
    """The settings of the protocol, which is read at the first call."""
    arguments.protocol = protocol_of(arguments.protocol)
    return recorded_in(arguments.protocol)


def open_scan(arguments: argparse.Namespace, path: str | list[str]) -> Scan:
    """Loads the scan, and prints what was read and assumed."""
    with while_opening(), with_threads(getattr(arguments, "threads", None)):
        scan = load(path, protocol=arguments.protocol, **given(arguments, Arguments)).select(slices=arguments.slices)
    print(*scan.notes, sep="\n")
    return scan
