"""Runs the examples of the manual, each page in a folder that holds a small scan."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import matplotlib.axes
import numpy as np
import pytest
import tifffile
from helpers import as_counts, simulate, write_exchange
from PIL import Image

import twinart as ta

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
EXAMPLES = {
    name: re.findall(r"```(python|sh)\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for name, page in PAGES.items()
}


GALLERY = {re.search(r'savefig\("(.*)"', code)[1]: code for _, code in EXAMPLES.pop("gallery.md")}


@pytest.mark.parametrize("picture", GALLERY)
def test_the_gallery(picture, data, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    if "crosshole/" in GALLERY[picture]:
        shutil.copytree(data("scans/crosshole"), "crosshole", copy_function=shutil.copyfile)
    images, imshow = [], matplotlib.axes.Axes.imshow
    monkeypatch.setattr(
        matplotlib.axes.Axes, "imshow", lambda own, x, *a, **k: images.append(x) or imshow(own, x, *a, **k)
    )
    exec(compile(GALLERY[picture], picture, "exec"), {})
    assert all(np.isfinite(image).all() and np.ptp(image) > 0 for image in images)
    with Image.open(picture) as drawn, Image.open(ROOT / "docs/images/gallery" / picture) as shown:
        assert drawn.size == shown.size
        first, second = (np.float64(one.convert("L").reduce(8)) for one in (drawn, shown))
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] > 0.9


@pytest.mark.parametrize("page", [name for name in EXAMPLES if EXAMPLES[name]])
def test_examples(cli, page):
    degrees, _, sinogram = simulate()
    write_exchange("scan.h5", degrees, *as_counts(ta.noise.poisson(sinogram, 1e4)))
    write_exchange("second.h5", degrees, *as_counts(ta.noise.poisson(sinogram, 1e4, seed=1)))
    tifffile.imwrite("sinogram.tif", sinogram[:, 0])
    np.savetxt("angles.txt", degrees)
    names = {"__name__": "example"}
    for language, code in EXAMPLES[page]:
        if language == "sh":
            # The paper's experiments have tests of their own.
            for line in re.findall(r"^twinart (?!reproduce)(.*)", code, re.MULTILINE):
                assert cli(*shlex.split(line, comments=True))
            continue
        if "import astra" in code:
            pytest.importorskip("astra", reason="the rest of the page passed; its last example needs ASTRA")
        exec(compile(code, page, "exec"), names)


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", PAGES[page].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []
