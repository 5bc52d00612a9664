"""The looks of `twinart try` on one grey scale: as a page to step through, or as a labelled sheet."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from pathlib import Path
from warnings import catch_warnings

import numpy as np

from ..._support import pictures
from ..trying import Look
from . import web

_CHOSEN = "twinart's choice"
#: The most pixels along a side: of a sheet's panel, and of a page's picture that is stored without loss.
_PANEL, _LOSSLESS = 1024, 1024
_STYLE = """
html, body { height: 100%; margin: 0 }
body { display: flex; flex-direction: column; font: 15px/1.4 system-ui, sans-serif; background: #1b1b1b; color: #eee }
header { display: flex; flex-wrap: wrap; gap: .3rem 1rem; align-items: center; padding: .5rem 1rem }
h1 { font-size: 1rem; margin: 0; overflow-wrap: anywhere } header p { margin: 0; color: #aaa }
input { width: 18rem } output { min-width: 20rem; font-weight: 600 } output.own { color: #7ddc8a }
#warnings { margin: 0 1rem .5rem; color: #ffb4a8 }
main { flex: 1; position: relative; overflow: hidden; background: #000; cursor: grab; touch-action: none }
#looks { position: absolute; inset: 0; transform-origin: 0 0; pointer-events: none }
#looks img { width: 100%; height: 100%; object-fit: contain; image-rendering: pixelated }
"""
_SCRIPT = """
const slider = document.querySelector("input"), label = document.querySelector("output");
const frame = document.querySelector("main"), stage = document.querySelector("#looks");
let scale = 1, left = 0, top_ = 0, held = null;
function show() {
  [...stage.children].forEach((image, place) => { image.hidden = place != slider.value; });
  label.textContent = stage.children[slider.value].alt;
  label.className = stage.children[slider.value].className;
  stage.style.transform = `translate(${left}px, ${top_}px) scale(${scale})`;
}
function zoom(factor, x = frame.clientWidth / 2, y = frame.clientHeight / 2) {
  factor = Math.min(64, Math.max(1, scale * factor)) / scale;
  scale *= factor;
  [left, top_] = scale > 1 ? [x - factor * (x - left), y - factor * (y - top_)] : [0, 0];
  show();
}
const keys = {
  ArrowLeft: () => slider.stepDown(), ArrowDown: () => slider.stepDown(),
  ArrowRight: () => slider.stepUp(), ArrowUp: () => slider.stepUp(),
  "+": () => zoom(1.5), "=": () => zoom(1.5), "-": () => zoom(1 / 1.5), "0": () => zoom(0),
};
addEventListener("keydown", event => {
  if (!Object.hasOwn(keys, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  keys[event.key]();
  show();
});
frame.addEventListener("wheel", event => {
  event.preventDefault();
  const box = frame.getBoundingClientRect();
  zoom(1.25 ** -Math.sign(event.deltaY), event.clientX - box.left, event.clientY - box.top);
}, { passive: false });
frame.addEventListener("pointerdown", event => { held = [event.clientX - left, event.clientY - top_]; });
addEventListener("pointermove", event => {
  if (held) { [left, top_] = [event.clientX - held[0], event.clientY - held[1]]; show(); }
});
for (const name of ["pointerup", "pointercancel"]) addEventListener(name, () => { held = null; });
frame.addEventListener("dblclick", () => zoom(0));
slider.addEventListener("input", show);
show();
"""


def write(path: Path, looks: Sequence[Look], name: str, warnings: Sequence[str]) -> None:
    step = 1 + min(len(look.image) for look in looks) // 256
    # The middle of the looks' own windows, so that one wild value does not flatten the rest.
    low, high = np.median([pictures.window(look.image[::step, ::step]) for look in looks], axis=0)
    (_page if path.suffix.lower() == ".html" else _sheet)(path, looks, (float(low), float(high)), name, warnings)


def _label(look: Look) -> str:
    return f"{look.label}: {_CHOSEN}" if look.is_chosen else look.label


def _page(path: Path, looks: Sequence[Look], levels: tuple[float, float], name: str, warnings: Sequence[str]) -> None:
    kind = "png" if max(looks[0].image.shape) <= _LOSSLESS else "jpeg"
    images = (
        web.grey(look.image, levels, kind, _label(look), 'class="own"' if look.is_chosen else "hidden")
        for look in looks
    )
    first = next((place for place, look in enumerate(looks) if look.is_chosen), 0)
    doubts = "".join(f"<li>{escape(one)}</li>" for one in warnings)
    body = (
        f'<header><h1>{escape(name)}</h1><input type="range" aria-label="value" min="0" max="{len(looks) - 1}" '
        f'value="{first}"><output></output><p>Arrow keys step. The wheel, + and − zoom. Drag to pan, and 0 resets. '
        f'Greys run from {levels[0]:.3g} to {levels[1]:.3g}.</p></header><ul id="warnings">{doubts}</ul>'
        f'<main><div id="looks">{"".join(images)}</div></main>'
    )
    web.write(path, name, _STYLE, body, _SCRIPT)


def _sheet(path: Path, looks: Sequence[Look], levels: tuple[float, float], name: str, _: Sequence[str]) -> None:
    columns, (height, width) = math.ceil(math.sqrt(len(looks))), looks[0].image.shape
    inches = min(_PANEL, max(360, height, width)) / 100 / max(height, width)
    size = max(3.6, inches * width), inches * height + 0.6
    page, panels = pictures.figure(-(-len(looks) // columns), columns, *size)
    page.suptitle(f"{name}; greys from {levels[0]:.3g} to {levels[1]:.3g}", parse_math=False)
    for axes in panels:
        axes.set_axis_off()
    for axes, look in zip(panels, looks, strict=False):
        pictures.show(axes, look.image, "", levels)
        style = {"color": "green", "weight": "bold"} if look.is_chosen else {}
        axes.set_title(_label(look), fontsize=6 + 1.4 * size[0], **style)
    with catch_warnings(action="ignore", category=UserWarning):  # A name may have letters that the font lacks.
        pictures.save(page, path)
