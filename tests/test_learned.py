"""The learned prior: what it gains, what it must not invent, and that the rest of the package works with it."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import physics
import pytest
import tifffile
from defects import said
from helpers import error
from scipy.ndimage import gaussian_filter

import twinart as ta
from twinart import _core
from twinart._plan import outline

SIZE = 64
GEOMETRIES = {
    "dense": ta.ParallelBeam(np.linspace(0, np.pi, 80, endpoint=False), SIZE),
    "sparse": ta.ParallelBeam(np.linspace(0, np.pi, 24, endpoint=False), SIZE, detector_spacing=0.01),
    "fan": ta.FanBeam(np.linspace(0, 2 * np.pi, 120, endpoint=False), SIZE, 200, 400, detector_spacing=2),
    "cone": ta.ConeBeam(np.linspace(0, 2 * np.pi, 48, endpoint=False), SIZE, 12, 200, 400, detector_spacing=2),
}


@pytest.fixture(scope="module")
def rock():
    return gaussian_filter(physics.porous(12, SIZE, 3, 2.5, 0.5), 0.7)


def scan_of(rock, name, slices=np.s_[6], level=0.03):
    geometry = GEOMETRIES[name]
    truth = rock if name == "cone" else rock[slices]
    return np.float32(ta.noise.gaussian(geometry.project(truth), level)), geometry, truth


@pytest.mark.parametrize("name", GEOMETRIES)
def test_it_beats_tv_on_a_soft_object(rock, name):
    b, geometry, truth = scan_of(rock, name)
    learned, tv = (ta.reconstruct(b, geometry, method) for method in ("learned", "tv"))
    assert learned.method == "learned" and learned.x.shape == truth.shape and learned.x.min() >= 0
    assert error(learned.x, truth) < 0.95 * error(tv.x, truth)


@pytest.mark.parametrize("on_tiles", [False, True])
def test_auto_takes_it_and_says_so_and_the_estimate_holds(rock, monkeypatch, on_tiles):
    monkeypatch.setattr(outline, "_SMALL", 0 if on_tiles else outline._SMALL)
    b, geometry, truth = scan_of(rock, "dense", np.s_[:], 0.05)
    result = ta.reconstruct(b, geometry, estimate=True)
    assert result.method == "learned" and said(result.notes, "learned prior") == 1
    assert error(result.x, truth) < 0.9 * error(ta.reconstruct(b, geometry, "tv3d").x, truth)
    assert 0.5 < result.error / error(result.x, truth) < 2


def test_auto_keeps_tv_for_a_phantom_of_whole_pixels():
    geometry = GEOMETRIES["dense"]
    assert (
        ta.reconstruct(ta.noise.gaussian(geometry.project(ta.phantoms.shepplogan(SIZE)), 0.005), geometry).method
        == "tv"
    )


def test_neighbouring_slices_help(rock):
    b, geometry, truth = scan_of(rock, "dense", np.s_[:], 0.06)
    alone, together = (ta.reconstruct(own, geometry, "learned").x for own in (b[:, 6], b))
    assert error(together[6], truth[6]) < 0.9 * error(alone, truth[6])


@pytest.mark.parametrize("name", ["dense", "sparse"])
def test_scaling_the_data_scales_the_image_and_threads_change_no_bit(rock, name):
    b, geometry, _ = scan_of(rock, name, np.s_[::4])
    first = ta.reconstruct(b, geometry, "learned", threads=1)
    assert np.array_equal(ta.reconstruct(b, geometry, "learned", threads=3).x, first.x)
    assert np.array_equal(ta.reconstruct(b[:, 1], geometry, "learned", weight=first.weight).x, first.x[1])
    for factor in (3e-9, 7e11):
        assert error(ta.reconstruct(factor * b, geometry, "learned").x / factor, first.x) < 2e-3
    double = ta.reconstruct(b, geometry, "learned", dtype=np.float64).x
    assert double.dtype == np.float64 and error(double, first.x) < 5e-3
    assert not ta.reconstruct(0 * b, geometry, "learned").x.any()


def test_an_even_region_stays_even_and_a_faint_disc_stays():
    geometry, radius = ta.ParallelBeam(np.arange(144) * np.pi / 144, 96), np.hypot(*(np.indices((96, 96)) - 47.5))
    disc, even = radius < 3.5, (radius > 12) & (radius < 34)
    clean = geometry.project(gaussian_filter((radius < 44) + 0.1 * disc, 0.5))
    stack = ta.noise.gaussian(np.repeat(clean[:, None], 12, axis=1), 0.015)
    tv, learned = (
        ta.reconstruct(ta.Scan(stack, geometry).select(slices=np.s_[::2]), method=m).x for m in ("tv", "learned")
    )
    assert learned[:, even].std() < tv[:, even].std() and abs(learned[:, even].mean() - 1) < 0.003
    assert learned[:, disc].mean() - 1 > 0.95 * (tv[:, disc].mean() - 1)


def test_the_networks_reach_is_short():
    arrays = np.random.default_rng(0).standard_normal((3, 100 * 100), np.float32)
    before = _core.Network(None).refine((list(arrays), (1, 100, 100), 1.0, False), 1)
    arrays[:2, 50 * 100 + 50] += 5
    moved = np.abs(_core.Network(None).refine((list(arrays), (1, 100, 100), 1.0, False), 1) - before).reshape(100, 100)
    # Further off, it changes only the level of the noise that the network is told of.
    assert np.abs(np.argwhere(moved > 0.01 * moved.max()) - 50).max() <= 18
    assert np.sum(moved[42:59, 42:59] ** 2) > 0.95 * np.sum(moved**2)


def test_parts_resuming_a_cluster_and_the_report(rock, tmp_path):
    from distributed import Client

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    b, geometry, _ = scan_of(np.concatenate([rock] * 3), "dense", np.s_[:])
    scan, options = ta.Scan(b, geometry), {"method": "learned", "weight": 3.0}
    parts, whole = ta.reconstruct(scan, **options), ta.reconstruct(scan.select(slices=np.s_[8:]), **options)
    assert said(parts.notes, "2 parts") and error(parts.x[20:28], whole.x[12:20]) < 0.01
    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, tmp_path / "a.tif", progress=stop, **options)
    summary = ta.reconstruct_volume(scan, tmp_path / "a.tif", resume=True, report=tmp_path / "a.html", **options)
    assert summary.resumed and summary.method == "learned" and "by learned" in (tmp_path / "a.html").read_text("utf-8")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert np.array_equal(file.asarray(), parts.x)
        assert json.loads(file.pages[0].description)["settings"]["method"] == "learned"
    with Client(processes=False, dashboard_address="127.0.0.1:0") as client:
        ta.reconstruct_volume(scan, tmp_path / "b.npy", client=client, **options)
    assert np.array_equal(np.load(tmp_path / "b.npy"), parts.x)


def test_a_matrix_is_refused(small):
    with pytest.raises(ValueError, match="learned needs a ParallelBeam"):
        ta.reconstruct(small[2].ravel(), small[0].to_sparse(), "learned", shape=(32, 32))


def test_the_training_still_makes_its_examples():
    """Without JAX, which only the descent needs."""
    script = "import examples as e; one = e.example((0, 1), 4, 32, 'plain').after_a_pass(e._core.Network(None))"
    script += "; print(e._core.Network.channels(one.evidence.flat()).size)"
    out = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[1] / "training")
    assert int(out) == 4 * 16 * 16 * 32
