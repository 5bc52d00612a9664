"""A report as one web page that needs nothing else. Whatever comes from a file or its name goes in as text."""

from __future__ import annotations

import base64
import hashlib
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np
from PIL import Image

from ..._core import __version__
from ..._support import pictures
from ..._support.files import atomic
from ..._support.types import Array
from . import png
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


def _embedded(picture: io.BytesIO, kind: str, text: str, more: str = "") -> str:
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(text)}" {more} src="data:image/{kind};base64,{data}">'


def _figure(panel: png.Panel) -> str:
    (page, (axes,)), picture = pictures.figure(1, 1, 4.6, 4.0), io.BytesIO()
    panel[1](axes)
    page.savefig(picture, format="png", dpi=100)
    return f"<figure>{_embedded(picture, 'png', panel[0])}<figcaption>{escape(panel[0])}</figcaption></figure>"


def _slice(image: Array, levels: tuple[float, float], number: int, is_shown: bool) -> str:
    grey, picture = np.clip((image - levels[0]) / (levels[1] - levels[0] or 1), 0, 1), io.BytesIO()
    Image.fromarray(np.rint(255 * grey).astype(np.uint8)).save(picture, "jpeg", quality=92)
    return _embedded(picture, "jpeg", f"slice {number}", "" if is_shown else "hidden")


def _listed(name: str, lines: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<h2>{name.capitalize()}</h2><ul id="{name}">{items}</ul>' if lines else ""


def write(path: Path, contents: Contents, name: str, notes: Sequence[str], warnings: Sequence[str]) -> None:
    numbers, levels, slider = list(contents.slices), png.levels(contents), ""
    if len(numbers) > 1:
        images = "".join(_slice(image, levels, k, k == contents.middle) for k, image in contents.slices.items())
        slider = (
            f'<h2>Slices</h2><p><input type="range" aria-label="slice" min="0" max="{len(numbers) - 1}" '
            f'value="{numbers.index(contents.middle)}"> <output></output></p><div id="slices">{images}</div>'
        )
    digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    text = (
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{escape(name)}</title>'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head>'
        f"<body><h1>{escape(name)}</h1>{_listed('warnings', warnings)}"
        f'<div id="panels">{"".join(map(_figure, png.panels(contents)))}</div>{slider}{_listed("notes", notes)}'
        f"<p>Made by twinart {__version__}.</p><script>{_SCRIPT}</script></body></html>\n"
    )
    with atomic(path) as temporary:
        temporary.write_bytes(text.encode(errors="replace"))
