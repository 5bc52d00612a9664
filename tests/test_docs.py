"""Runs the examples of the manual, each page in a folder that holds a small scan."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import as_counts, simulate, write_exchange

import twinart as ta

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
EXAMPLES = {
    name: re.findall(r"```(python|sh)\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for name, page in PAGES.items()
}


@pytest.mark.parametrize("page", [name for name in PAGES if EXAMPLES[name]])
def test_examples(cli, page):
    degrees, _, sinogram = simulate()
    write_exchange("scan.h5", degrees, *as_counts(ta.noise.poisson(sinogram, 1e4)))
    tifffile.imwrite("sinogram.tif", sinogram[:, 0])
    np.savetxt("angles.txt", degrees)
    names = {"__name__": "example"}
    for language, code in EXAMPLES[page]:
        if language == "sh":
            for line in re.findall(r"^twinart (.*)", code, re.MULTILINE):
                assert cli(*shlex.split(line, comments=True))
            continue
        if "import astra" in code:
            pytest.importorskip("astra", reason="the rest of the page passed; its last example needs ASTRA")
        exec(compile(code, page, "exec"), names)


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", PAGES[page].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []
