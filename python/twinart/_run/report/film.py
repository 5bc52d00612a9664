"""The report of a series: one slice of each member beside its FBP, as a page that plays them or as a sheet."""

from __future__ import annotations

import textwrap
from dataclasses import replace
from html import escape
from itertools import islice
from pathlib import Path
from warnings import catch_warnings

import numpy as np

from ..._core import __version__
from ..._plan.plan import Plan
from ..._plan.survey import place_to_show
from ..._scan.series import TIME
from ..._support import pictures
from ..._support.sampling import spread
from ..._support.types import Array
from ..series.job import SeriesJob
from ..summary import Summary
from . import page, web
from .contents import by_fbp, shrunk_to_fit

#: The most members on a page, and on a sheet.
_PLAYED, _PRINTED = 60, 6
_STYLE = "#film figure { display: flex; gap: 1rem } #film figure[hidden] { display: none } #film img { width: 48% }"
_SCRIPT = """
const slider = document.querySelector("[type=range]"), frames = document.querySelectorAll("#film figure");
const button = document.querySelector("button");
let timer = null;
function show() {
  frames.forEach((frame, place) => { frame.hidden = place != slider.value; });
  document.querySelector("output").textContent = frames[slider.value].firstChild.alt;
}
function play(isOn) {
  clearInterval(timer);
  timer = isOn ? setInterval(() => { slider.value = (Number(slider.value) + 1) % frames.length; show(); }, 200) : null;
  button.textContent = isOn ? "Pause" : "Play";
}
button.addEventListener("click", () => play(timer === null));
slider.addEventListener("input", () => { play(false); show(); });
show();
"""

#: A member's label, its slice and FBP's if there is one, and the values of black and white.
Shot = tuple[str, list[Array], tuple[float, float]]


def write(path: Path, job: SeriesJob, plan: Plan, summary: Summary, threads: int) -> None:
    is_page, place = path.suffix.lower() == ".html", place_to_show(job.first.scan, threads)
    shots = _shots(job, replace(plan, memory=job.first.plan.memory), place, _PLAYED if is_page else _PRINTED, threads)
    greys = (
        "Greys run from {:.3g} to {:.3g}.".format(*shots[0][2])
        if job.series.axis == TIME
        else "Each has its own greys."
    )
    title = f"Slice {job.first.scan.slices[place]} by {plan.name}, with plain FBP beside it. {greys}"
    (_page if is_page else _sheet)(path, shots, title, (*job.series.leader.notes, *summary.notes), summary)


def _shots(job: SeriesJob, plan: Plan, place: int, most: int, threads: int) -> list[Shot]:
    series, shots = job.series, []
    for member in spread(len(series), most):
        [scan], label = series.members(range(member, member + 1)), f"{series.noun} {series.labels[member]}"
        label += f", {series.times[member] - series.times[0]:.4g} s" if series.times else ""
        fbp = by_fbp(place, scan.to_solve(*job.options.of_the_system), plan, threads)
        images = [next(islice(job.images(member), place, None)), *([] if fbp is None else [job.output.crop(fbp)])]
        shots.append((label, list(map(shrunk_to_fit, images))))
    shared = pictures.window(np.concatenate([images[0][::2, ::2].ravel() for _, images in shots]))
    return [(label, images, shared if series.axis == TIME else pictures.window(images[0])) for label, images in shots]


def _page(path: Path, shots: list[Shot], title: str, notes: tuple[str, ...], summary: Summary) -> None:
    figures = "".join(
        "<figure>"
        + "".join(web.grey(image, levels, "jpeg", label + " by plain FBP" * k) for k, image in enumerate(images))
        + "</figure>"
        for label, images, levels in shots
    )
    body = (
        f"<h1>{escape(summary.path.name)}</h1><p>{' × '.join(map(str, summary.shape))}. {escape(title)}</p>"
        f"{page.listed('warnings', summary.warnings)}<p><button>Play</button> "
        f'<input type="range" aria-label="frame" min="0" max="{len(shots) - 1}" value="0"> <output></output></p>'
        f'<div id="film">{figures}</div>{page.listed("notes", notes)}<p>Made by twinart {__version__}.</p>'
    )
    web.write(path, summary.path.name, page.STYLE + _STYLE, body, _SCRIPT)


def _sheet(path: Path, shots: list[Shot], title: str, notes: tuple[str, ...], summary: Summary) -> None:
    sheet, panels = pictures.figure(len(shots[0][1]), len(shots), 3.0, 3.6)
    doubts = (
        line for doubt in summary.warnings for line in textwrap.wrap(f"warning: {doubt}", 36 * len(shots), max_lines=2)
    )
    sheet.suptitle("\n".join([summary.path.name, title, *islice(doubts, 6)]), fontsize=10, parse_math=False)
    for column, (label, images, levels) in enumerate(shots):
        for row, image in enumerate(images):
            pictures.show(panels[row * len(shots) + column], image, label + " by plain FBP" * row, levels)
    with catch_warnings(action="ignore", category=UserWarning):  # A name may have letters that the font lacks.
        pictures.save(sheet, path)
