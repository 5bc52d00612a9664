"""Run the paper's numerical experiments, and write their figures and numbers."""

from __future__ import annotations

import argparse
import importlib
import json
import time
from pathlib import Path

from .._core import __version__
from .._support.files import atomic, require_writable, unused

#: Each is the function of that name in the module of `twinart._reproduce` beside it.
_EXPERIMENTS = {
    "noise-levels": "histories",
    "competing-rules": "histories",
    "relaxation": "histories",
    "family": "histories",
    "shuffle": "shuffling",
    "reconstructions": "gallery",
    "histogram": "gallery",
    "work-units": "cost",
    "phantom-table": "gallery",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "experiment",
        nargs="?",
        choices=_EXPERIMENTS,
        metavar="EXPERIMENT",
        help=f"one of {', '.join(_EXPERIMENTS)} (default: all)",
    )
    parser.add_argument("--full", action="store_true", help="use the paper's numbers of runs")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="default: twinart-reproduce, or the next free name"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing results")
    parser.add_argument(
        "--phantoms", type=Path, metavar="FILE.npz", help="the seven phantoms at 128 × 128, in place of twinart's own"
    )
    parser.add_argument("--threads", type=int, metavar="N", help="default: every core")


def run(arguments: argparse.Namespace) -> None:
    from .._reproduce.setting import Setting
    from .._support import pictures

    names = [arguments.experiment] if arguments.experiment else list(_EXPERIMENTS)
    files = [f"{name}.{ending}" for name in names for ending in ("png", "json")]
    folder = arguments.output or Path("twinart-reproduce")
    if not arguments.output and not arguments.overwrite and any((folder / file).exists() for file in files):
        folder = unused(folder)
    setting = Setting(arguments.full, arguments.threads, arguments.phantoms)
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        require_writable(folder / file, arguments.overwrite)

    for name in names:
        began = time.monotonic()
        module = importlib.import_module(f"twinart._reproduce.{_EXPERIMENTS[name]}")
        page, rows = getattr(module, name.replace("-", "_"))(setting)
        pictures.save(page, folder / f"{name}.png")
        record = {
            "format_version": 1,
            "twinart_version": __version__,
            "experiment": name,
            "full": arguments.full,
            "rows": rows,
        }
        with atomic(folder / f"{name}.json") as temporary:
            temporary.write_text(json.dumps(record, indent=1))
        print(f"\n{name} ({time.monotonic() - began:.0f} s)")
        cells = [
            list(rows[0]),
            *([f"{v:.4g}" if isinstance(v, float) else str(v) for v in row.values()] for row in rows),
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for line in cells:
            print(" ", *(cell.ljust(width + 1) for cell, width in zip(line, widths, strict=True)))
    print(f"\nWrote the figures and numbers to {folder}.")
