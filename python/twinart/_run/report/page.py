"""A report as one web page."""

from __future__ import annotations

import io
from collections.abc import Sequence
from html import escape
from pathlib import Path

from ..._core import __version__
from ..._support import pictures
from . import png, web
from .contents import Contents

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 1.5rem auto; padding: 0 1rem; color: #1b1b1b }
h1, li { overflow-wrap: anywhere }
h2 { font-size: 1.15rem; margin-top: 1.8rem }
#warnings { background: #fff2ee; border-left: 4px solid #b3261e; padding: .6rem .8rem .6rem 2rem }
#panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(19rem, 1fr)); gap: 1rem }
figure { margin: 0 } figure img { width: 100% } figcaption { text-align: center }
#slices img, input { width: min(100%, 36rem); margin: 0 } #slices img { image-rendering: pixelated }
"""
_SCRIPT = """
const slider = document.querySelector("input"), slices = document.querySelectorAll("#slices img");
function show() {
  slices.forEach((image, place) => { image.hidden = place != slider.value; });
  document.querySelector("output").textContent = slices[slider.value].alt;
}
if (slider) { slider.addEventListener("input", show); show(); }
"""


def _figure(panel: png.Panel) -> str:
    (page, (axes,)), picture = pictures.figure(1, 1, 4.6, 4.0), io.BytesIO()
    panel[1](axes)
    page.savefig(picture, format="png", dpi=100)
    return f"<figure>{web.embedded(picture, 'png', panel[0])}<figcaption>{escape(panel[0])}</figcaption></figure>"


def _listed(name: str, lines: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<h2>{name.capitalize()}</h2><ul id="{name}">{items}</ul>' if lines else ""


def write(path: Path, contents: Contents, name: str, notes: Sequence[str], warnings: Sequence[str]) -> None:
    numbers, levels, slider = list(contents.slices), png.levels(contents), ""
    if len(numbers) > 1:
        images = "".join(
            web.grey(image, levels, "jpeg", f"slice {k}", "hidden" * (k != contents.middle))
            for k, image in contents.slices.items()
        )
        slider = (
            f'<h2>Slices</h2><p><input type="range" aria-label="slice" min="0" max="{len(numbers) - 1}" '
            f'value="{numbers.index(contents.middle)}"> <output></output></p><div id="slices">{images}</div>'
        )
    body = (
        f"<h1>{escape(name)}</h1>{_listed('warnings', warnings)}"
        f'<div id="panels">{"".join(map(_figure, png.panels(contents)))}</div>{slider}{_listed("notes", notes)}'
        f"<p>Made by twinart {__version__}.</p>"
    )
    web.write(path, name, _STYLE, body, _SCRIPT)
