"""`twinart try`."""

import base64
import io
import re
from pathlib import Path

import balls
import numpy as np
import pytest
from browser import seen_in
from defects import Beamline, specimen
from PIL import Image

import twinart as ta
from twinart._plan.options import Options
from twinart._prepare.pipeline import Pipeline
from twinart._run.trying import Preview
from twinart._scan.scan import sinograms_of
from twinart._support import memory

OPTICS = {"energy": 20, "distance": 10, "pixel_size": 0.002}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return Beamline.of([specimen(radius=25 + k) for k in range(9)]).save(tmp_path_factory.mktemp("scan"))


def labels(page):
    return re.findall(r'<img alt="(.*?)"', Path(page).read_text("utf-8").replace("&#x27;", "'"))


@pytest.mark.parametrize(
    ("setting", "value", "loaded"),
    [
        ("center", 47.0, {"center": 47.0}),
        ("roll", 2.0, {"roll": np.radians(2)}),
        ("hardening", 0.2, {"hardening": 0.2}),
        ("phase", 300.0, {"phase": 300, **OPTICS}),
    ],
)
def test_a_look_is_what_the_flag_gives(path, setting, value, loaded):
    fixed = {"center": 48.7} if setting == "roll" else {}
    scan = ta.load(path, **fixed, **({"phase": "auto", **OPTICS} if setting == "phase" else {})).select(slices=4)
    looks = Preview.of(sinograms_of(scan), Options(method="fast-fbp"), 1).looks(setting, [value])
    (other,), (own,) = ([look.image for look in looks if look.is_chosen == wanted] for wanted in (False, True))
    expected = ta.reconstruct(ta.load(path, **fixed, **loaded).select(slices=4), method="fast-fbp").x
    assert np.allclose(other, expected, atol=1e-4 * expected.max()) and not np.allclose(other, own, rtol=0.01)
    assert np.array_equal(own, ta.reconstruct(scan, method="fast-fbp").x)


def test_no_row_is_read_twice(path, monkeypatch):
    scan, rows, read = sinograms_of(ta.load(path).select(slices=4)), [], Pipeline.read
    monkeypatch.setattr(Pipeline, "read", lambda self, a, b, threads: rows.extend(range(a, b)) or read(self, a, b))
    Preview.of(scan, Options(method="fast-fbp"), 1).looks("roll", [-1, 0.5, 1])
    assert len(rows) == len(set(rows)) > 1


def test_the_page_has_each_value_on_one_grey_scale(cli, path):
    out = cli("try", path, "--hardening", "0:0.4:0.2", "--region", "20:70,30:60", "-o", "a.html")
    assert labels("a.html")[0] == "hardening 0: twinart's choice" and "(3 looks)" in out
    images = pictures("a.html")
    assert images[0].shape == (50, 30) and np.all(np.diff([image.mean() for image in images]) > 5)


def test_weights_methods_and_a_sheet(cli, path):
    cli("try", path, "--weight", "0.001,10", "-o", "a.html")
    assert [label.endswith("choice") for label in labels("a.html")] == [False, True, False]
    cli("try", path, "--method", "fbp,fast_fbp", "-o", "a.html", "--overwrite", "--weight", "1", fails=True)
    cli("try", path, "--method", "fbp,fast_fbp", "-o", "a.html", "--overwrite")
    assert [label.split()[1] for label in labels("a.html")] == ["fbp", "fast-fbp", "auto"]
    cli("try", path, "--roll", "-1:1:1", "--center", "48.7", "--slices", "2", "-o", "a.png")
    assert min(Image.open("a.png").size) >= 720


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "just one of"),
        ("--center 1,2 --roll 1,2", "just one of"),
        ("--size 20,30 --center 1,2", "just one of"),
        ("--size 0,30", "size must be"),
        ("--filter hann,soft", "'soft' is none"),
        ("--center 5:1:1", "lead to its end"),
        ("--center 1:5000:1", "at most 64"),
        ("--center 1:5", "1270:1280:1"),
        ("--center nan,1", "expected numbers"),
        ("--phase auto", "numbers to try"),
        ("--weight 1,2 --method fbp", "weight belongs"),
        ("--method fbp,art", "'art' is none"),
        ("--center 40,400", "off the detector"),
        ("--phase 10,100", "--energy"),
        ("--center 1,2 -o a.tif", ".html or a .png"),
    ],
)
def test_bad_requests_name_their_cause(cli, path, flags, cause):
    assert cause in cli("try", path, "-o", "a.html", *flags.split(), fails=True) and not list(Path().iterdir())


def test_the_page_in_a_browser(cli, path, tmp_path):
    cli("try", path, "--center", "46:50:1", "-o", "a.html")
    script = """
        const frame = page.querySelector('main'), slider = page.querySelector('input'), seen = [];
        const shown = () => [...page.images].filter(i => i.offsetWidth && i.naturalWidth);
        const note = () => seen.push([shown().map(i => i.alt), shown()[0].getBoundingClientRect()]);
        const send = (to, kind, name, facts) => to.dispatchEvent(new kind(name, { bubbles: true, ...facts }));
        const press = key => { send(page.body, KeyboardEvent, 'keydown', { key }); note(); };
        note();
        ['ArrowLeft', 'ArrowRight', 'ArrowRight', '+'].forEach(press);
        send(frame, WheelEvent, 'wheel', { deltaY: -100, clientX: 50, clientY: 200 }); note();
        send(frame, PointerEvent, 'pointerdown', { clientX: 50, clientY: 200 });
        send(frame, PointerEvent, 'pointermove', { clientX: 80, clientY: 190 });
        send(frame, PointerEvent, 'pointerup', {});
        send(frame, PointerEvent, 'pointermove', { clientX: 0, clientY: 0 }); note();
        slider.value = 0; send(slider, Event, 'input', {}); note();
        press('0');"""
    names, boxes = zip(*seen_in(tmp_path / "a.html", script), strict=True)
    (own,) = names[0]
    assert re.fullmatch(r"center 48\.\d+: twinart's choice", own)
    assert names[1:4] == (["center 48"], [own], ["center 49"]) and names[-1] == ["center 46"]
    assert [box["width"] / boxes[0]["width"] for box in boxes[3:6]] == pytest.approx([1, 1.5, 1.875])
    assert (boxes[6]["x"] - boxes[5]["x"], boxes[6]["y"] - boxes[5]["y"]) == pytest.approx((30, -10))
    assert boxes[7] == boxes[6] and boxes[8] == boxes[0] and boxes[0]["height"] > 200


def pictures(page):
    found = re.findall(r"base64,(.*?)\"", Path(page).read_text("utf-8"))
    return [np.float64(Image.open(io.BytesIO(base64.b64decode(one)))) for one in found]


@pytest.mark.parametrize(
    ("flags", "values"),
    [
        ("--angles 0:170,0:178", ["angles 0:170", "angles 0:178"]),
        ("--size 40:48:8", ["size 40", "size 48"]),
        ("--filter shepp-logan,hann", ["filter shepp-logan", "filter hann"]),
        ("--skip-views 0,1 --skip-views 20:40", ["skip-views 0,1", "skip-views 20:40"]),
        ("--no-pad --pad", ["pad off", "pad on"]),
        ("--iterations 1,3 --method sirt", ["iterations 1", "iterations 3"]),
    ],
)
def test_any_flag_can_be_tried(cli, path, flags, values):
    cli("try", path, *flags.split(), "-o", "a.html")
    assert labels("a.html") == [f"{values[0].split()[0]} not given: twinart's choice", *values]
    assert not np.array_equal(*pictures("a.html")[1:])


@pytest.mark.parametrize(
    ("more", "flags", "right"),
    [
        ({}, "--source-origin 30,60,100 --size 32", 1),
        ({"tilt": 0.4}, "--source-origin 60 --tilt -23,23,60", 1),
        ({"rise": 12.0}, "--source-origin 60 --rise 4,12,20", 1),
    ],
)
def test_the_right_value_of_a_geometry_looks_most_like_the_object(cli, more, flags, right):
    turns = 2 if "rise" in more else 1
    geometry = balls.cone(32, np.arange(0, 360 * turns, 5), slices=32, **more)
    np.save("a.npy", balls.along_vectors(geometry, balls.sized(32)))
    known = f"--beam cone --source-detector 120 --detector-spacing 2 --angles 0:{360 * turns - 5} --center 15.5"
    known += " --no-corrections --values line-integrals --pixel-size 1" + " --volume 32,32,32" * bool(more)
    cli("try", "a.npy", *f"{known} {flags} --slices 15 -o a.html".split())
    truth = balls.voxels((32, 32, 32), balls.sized(32))[15].ravel()
    assert np.argmax([np.corrcoef(one.ravel(), truth)[0, 1] for one in pictures("a.html")[-3:]]) == right


def test_vectors_that_have_no_fbp(cli):
    vectors = balls.cone(16).vectors
    vectors[:, :6] += np.tile(np.random.default_rng(0).normal(0, 3, (60, 3)), 2)
    np.save("v.npy", vectors)
    np.save("a.npy", balls.along_vectors(ta.VectorBeam(vectors, 16, 16, (16, 16, 16)), balls.sized(16)))
    assert "(3 looks)" in cli("try", "a.npy", "--vectors", "v.npy", "--center", "6,9", "-o", "a.png")


def test_looks_that_would_not_fit_are_refused_before_any_is_made(cli, path, monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 3e9)
    words = ["try", path, "--center", "20:80:1", "--size", "4000", "-o", "a.html"]
    assert "62 looks needs about" in cli(*words, fails=True)
