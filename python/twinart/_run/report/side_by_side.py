"""The scans of a batch side by side, on one grey scale, each above its FBP."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from html import escape
from pathlib import Path
from warnings import catch_warnings

import numpy as np

from ..._support import pictures
from ..._support.decisions import counted
from ..._support.types import Array
from . import web
from .study import Entry

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 1.5rem; color: #1b1b1b }
td, th { text-align: left; padding-right: 1.2rem } #warnings, .failed { color: #b3261e }
#scans { display: grid; grid-template-columns: repeat(auto-fill, minmax(19rem, 1fr)); gap: 1rem }
figure { margin: 0 } img { width: 100%; image-rendering: pixelated } figcaption { text-align: center }
"""
_COLUMNS = 5


def write(path: Path, entries: Sequence[Entry]) -> None:
    shown = [one for one in entries if one.images]
    levels = pictures.window(np.concatenate([one.images[0][::2, ::2].ravel() for one in shown] or [np.zeros(1)]))
    title = f"{counted(len(entries), 'scan')}. Greys run from {levels[0]:.3g} to {levels[1]:.3g}."
    doubts = [f"{one.name}: {doubt}" for one in entries for doubt in filter(None, (one.error, *one.warnings))]
    (_page if path.suffix.lower() == ".html" else _sheet)(path, entries, levels, title, doubts)


def _labelled(entry: Entry) -> list[tuple[str, Array]]:
    return list(zip((entry.name, f"{entry.name} by plain FBP"), entry.images, strict=False))


def _page(path: Path, entries: Sequence[Entry], levels: tuple[float, float], title: str, doubts: list[str]) -> None:
    rows = "".join(
        f'<tr class="{one.status}">{"".join(f"<td>{escape(cell)}</td>" for cell in one.cells())}</tr>'
        for one in entries
    )
    columns = (
        "".join(
            f"<figure>{web.grey(image, levels, 'png', label)}<figcaption>{escape(label)}</figcaption></figure>"
            for label, image in _labelled(one)
        )
        for one in entries
        if one.images
    )
    body = (
        f"<h1>{title}</h1><table><tr>{''.join(f'<th>{name}</th>' for name in Entry.HEADINGS)}</tr>{rows}</table>"
        f'<ul id="warnings">{"".join(f"<li>{escape(doubt)}</li>" for doubt in doubts)}</ul>'
        f'<div id="scans">{"".join(f"<div>{column}</div>" for column in columns)}</div>'
    )
    web.write(path, title, _STYLE, body, "")


def _sheet(path: Path, entries: Sequence[Entry], levels: tuple[float, float], title: str, doubts: list[str]) -> None:
    columns, each = min(_COLUMNS, len(entries)), max(1, *(len(one.images) for one in entries))
    page, panels = pictures.figure(each * -(-len(entries) // columns), columns, 3.6, 3.8)
    lines = [line for doubt in doubts for line in textwrap.wrap(doubt, 45 * columns, max_lines=2)][:8]
    page.suptitle("\n".join([title, *lines]), fontsize=10, parse_math=False)
    for axes in panels:
        axes.set_axis_off()
    for place, entry in enumerate(entries):
        first = place // columns * each * columns + place % columns
        panels[first].set_title(f"{entry.name}: {entry.status}", fontsize=10, parse_math=False)
        for axes, (label, image) in zip(panels[first::columns], _labelled(entry), strict=False):
            pictures.show(axes, image, "", levels)
            axes.set_title(label, fontsize=10, parse_math=False)
    with catch_warnings(action="ignore", category=UserWarning):  # A name may have letters that the font lacks.
        pictures.save(page, path)
