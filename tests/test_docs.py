"""Runs the examples of the manual, each page in a folder that holds a small scan."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.axes
import mrcfile
import numpy as np
import pytest
import SimpleITK
import tifffile
from filming import filmed, invaded, turning
from helpers import as_counts, simulate, write_exchange
from PIL import Image

import twinart as ta

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
EXAMPLES = {
    name: re.findall(r"```(python|sh)\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for name, page in PAGES.items()
}
WAYS_IN = ("first-scan.md", "protocols.md", "systems.md")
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


def write_the_inputs(text):
    """Those that a page names. The three ways in write their own."""
    degrees, _, sinogram = simulate()
    write_exchange("scan.h5", degrees, *as_counts(ta.noise.poisson(sinogram, 1e4)))
    cone = ta.ConeBeam(np.radians(np.arange(0, 360, 10)), 28, 14, 90, 180, size=24, slices=12, detector_spacing=2)

    def views(geometry):
        z, y, x = np.indices(geometry.image_shape) - np.reshape(geometry.image_shape, (3, 1, 1, 1)) / 2 + 0.5
        body = (np.hypot(x, y) < 9) * (abs(z) < len(z) / 3) * (1 + (np.hypot(x - 3, y + 2 + z / 4) < 3))
        return np.float32(ta.noise.gaussian(geometry.project(0.05 * body), 0.01))

    if "frames/" in text:
        Path("frames").mkdir()
        for number, view in enumerate(views(cone)):
            tifffile.imwrite(f"frames/view{number}.tif", view)
        np.savetxt("vectors.txt", cone.vectors)
        lengths = {"source_origin": 90, "source_detector": 180, "detector_spacing": 2, "angles": cone.angles}
        np.savez("cone.npz", projections=views(cone), **lengths)
        np.savez(
            "board.npz",
            projections=views(cone.replace(tilt=np.radians(30), slices=6, rows=24, center_row=11.5)),
            **lengths,
        )
        np.save(
            "helix.npy",
            views(ta.ConeBeam(np.radians(np.arange(0, 1080, 10)), 28, 14, 90, 180, detector_spacing=2, rise=8)),
        )
    if "rtk.xml" in text:
        image = SimpleITK.GetImageFromArray(views(cone))
        image.SetSpacing((2, 2, 1))
        image.SetOrigin((-27, -13, 0))
        SimpleITK.WriteImage(image, "views.mha")
        turns = "".join(f"<Projection><GantryAngle>{angle}</GantryAngle></Projection>" for angle in range(0, 360, 10))
        distances = "".join(
            f"<SourceTo{to}Distance>{mm}</SourceTo{to}Distance>" for to, mm in (("Isocenter", 90), ("Detector", 180))
        )
        Path("rtk.xml").write_text(
            f'<RTKThreeDCircularGeometry version="3">{distances}{turns}</RTKThreeDCircularGeometry>'
        )
    if "tilts.mrc" in text:
        mrcfile.write("tilts.mrc", np.float32(sinogram))
        np.savetxt("tilts.tlt", degrees)
    if "film.npz" in text:
        geometry = ta.ParallelBeam(turning(4, 24), 32)
        body = np.float32(0.05 * ta.phantoms.shepplogan(64))
        np.savez(
            "film.npz", sinogram=filmed(geometry, lambda time: invaded(body, time), 4)[0], angles_rad=geometry.angles
        )


def run_in_bash(code):
    """Installing and testing are checked elsewhere, and a scheduler here listens to this machine alone."""
    code = re.sub(r"^(pip|make) .*", "", code, flags=re.MULTILINE)
    code = re.sub(
        r"dask (scheduler|worker)", r"\g<0> --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0", code
    )
    code = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n" + code.replace(
        "dask scheduler", "dask scheduler --port 0"
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", code], env=os.environ | {"PATH": path}, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="the examples are for bash")
@pytest.mark.parametrize("page", [name for name in EXAMPLES if EXAMPLES[name]])
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page not in WAYS_IN:
        write_the_inputs("".join(code for _, code in EXAMPLES[page]))
    names = {"__name__": "example"}
    for language, code in EXAMPLES[page]:
        if language == "sh":
            assert "warning" not in run_in_bash(code) or page not in WAYS_IN
            continue
        if "import astra" in code:
            pytest.importorskip("astra", reason="the rest of the page passed; its last example needs ASTRA")
        exec(compile(code, page, "exec"), names)


def test_every_command_is_in_a_block_that_runs():
    kinds = {
        kind for page in PAGES.values() for kind in re.findall(r"^```(\w+)", page.read_text("utf-8"), re.MULTILINE)
    }
    assert kinds == {"python", "sh", "py", "toml"}


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", PAGES[page].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []
