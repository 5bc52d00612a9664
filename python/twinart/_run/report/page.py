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

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 1.5rem auto; padding: 0 1rem; color: #1b1b1b }
h1, li { overflow-wrap: anywhere }
h2 { font-size: 1.15rem; margin-top: 1.8rem }
#warnings { background: #fff2ee; border-left: 4px solid #b3261e; padding: .6rem .8rem .6rem 2rem }
#panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(19rem, 1fr)); gap: 1rem }
figure { margin: 0 } figure img { width: 100% } figcaption { text-align: center }
th { text-align: left; vertical-align: top; padding-right: 1.2rem; white-space: nowrap }
#middle { display: flex; flex-wrap: wrap; gap: 1rem } #middle figure, #slices, [type=range] { width: min(100%, 35rem) }
.scaled { position: relative; line-height: 0 } .scaled img { width: 100%; image-rendering: pixelated }
.bar { position: absolute; left: 4%; bottom: 4%; border-bottom: 4px solid #fff; color: #fff; line-height: 1.4;
       white-space: nowrap; filter: drop-shadow(0 0 2px #000) }
"""
_SCRIPT = """
const slider = document.querySelector("[type=range]"), slices = document.querySelectorAll("#slices img");
const button = document.querySelector("button"), fbp = document.querySelector("#middle").lastElementChild;
function toggle() {
  fbp.hidden = !fbp.hidden;
  button.textContent = fbp.hidden ? "Show FBP beside it" : "Hide FBP";
}
function show() {
  slices.forEach((image, place) => { image.hidden = place != slider.value; });
  document.querySelector("output").textContent = slices[slider.value].alt;
}
if (button) { button.addEventListener("click", toggle); toggle(); }
if (slider) { slider.addEventListener("input", show); show(); }
"""


def _figure(panel: png.Panel) -> str:
    (page, (axes,)), picture = pictures.figure(1, 1, 4.6, 4.0), io.BytesIO()
    panel[1](axes)
    page.savefig(picture, format="png", dpi=100)
    return f"<figure>{web.embedded(picture, 'png', panel[0])}<figcaption>{escape(panel[0])}</figcaption></figure>"


def listed(name: str, lines: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<h2>{name.capitalize()}</h2><ul id="{name}">{items}</ul>' if lines else ""


def _with_bar(contents: Contents, images: str) -> str:
    share, label = png.scale_bar(contents, contents.step * contents.slices[contents.middle].shape[1])
    return f'<div class="scaled">{images}<div class="bar" style="width: {share:.2%}">{label}</div></div>'


def _middle(contents: Contents) -> str:
    levels = png.levels(contents)
    figures = "".join(
        f"<figure>{_with_bar(contents, web.grey(image, levels, 'png', title))}"
        f"<figcaption>{escape(title)}</figcaption></figure>"
        for title, image in png.middles(contents)
    )
    switch = "<button></button> " * (contents.fbp is not None)
    return f'<p>{switch}Greys run from {levels[0]:.3g} to {levels[1]:.3g}.</p><div id="middle">{figures}</div>'


def _slices(contents: Contents) -> str:
    numbers, levels = list(contents.slices), png.levels(contents)
    images = "".join(
        web.grey(image, levels, "jpeg", f"slice {k}", "hidden" * (k != contents.middle))
        for k, image in contents.slices.items()
    )
    return (
        f'<h2>Slices</h2><p><input type="range" aria-label="slice" min="0" max="{len(numbers) - 1}" '
        f'value="{numbers.index(contents.middle)}"> <output></output></p>'
        f'<div id="slices">{_with_bar(contents, images)}</div>'
    )


def write(path: Path, contents: Contents, name: str, notes: Sequence[str], warnings: Sequence[str]) -> None:
    facts = "".join(f"<tr><th>{key}</th><td>{escape(fact)}</td></tr>" for key, fact in contents.facts.items())
    body = (
        f'<h1>{escape(name)}</h1><table id="facts">{facts}</table>{listed("warnings", warnings)}{_middle(contents)}'
        f'<h2>Checks</h2><div id="panels">{"".join(map(_figure, png.panels(contents)))}</div>'
        f"{_slices(contents) if len(contents.slices) > 1 else ''}{listed('notes', notes)}"
        f"<p>Made by twinart {__version__}.</p>"
    )
    web.write(path, name, STYLE, body, _SCRIPT)
