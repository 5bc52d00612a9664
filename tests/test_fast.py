"""Dense scans: the fast transforms, TV in the image, and `auto`'s way to them."""

import balls
import numpy as np
import pytest
from helpers import error
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import twinart as ta
from twinart import testing
from twinart._operators import as_operator
from twinart._plan import outline

SIZE = 64
RADIUS = np.hypot(*(np.indices((SIZE, SIZE)) - (SIZE - 1) / 2))
SMOOTH = gaussian_filter(ta.phantoms.grains(SIZE) * (RADIUS < 26), 1.2)
HALF, FULL = (np.linspace(0, turns * np.pi, 200 * turns, endpoint=False) for turns in (1, 2))
GEOMETRIES = {
    "parallel": ta.ParallelBeam(HALF, SIZE),
    "uneven angles": ta.ParallelBeam(np.random.default_rng(0).uniform(-1, 7, 500), 71, SIZE, center=31.3),
    "offset": ta.ParallelBeam(FULL, 44, SIZE, center=8.6),
    "fine detectors": ta.ParallelBeam(HALF, 160, SIZE, detector_spacing=0.01, pixel_size=0.025),
    "coarse detectors": ta.ParallelBeam(HALF, 50, SIZE, detector_spacing=1.4, pixel_size=1),
    "fan": ta.FanBeam(FULL, 80, 90, 180, SIZE, center=38.2, detector_spacing=2),
    "merged fan": ta.FanBeam(np.linspace(0, -2 * np.pi, 900), 80, 200, 400, SIZE, detector_spacing=2),
    "short fan": ta.FanBeam(np.linspace(2, 6.2, 700), 80, 120, 240, SIZE, detector_spacing=2),
    "offset fan": ta.FanBeam(FULL, 48, 200, 400, SIZE, center=37.5, detector_spacing=2),
}


@pytest.fixture
def always_dense(monkeypatch):
    """Small scans keep the sweeps, so lower that limit."""
    monkeypatch.setattr(outline, "_SMALL", 0)


@pytest.mark.parametrize("window", ["ramp", "hann"])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_fast_fbp_is_as_true_as_fbp(name, window):
    geometry, seen = GEOMETRIES[name], RADIUS < 30
    fast, plain = (
        ta.reconstruct(geometry.project(SMOOTH), geometry, method, filter=window).x for method in ("fast-fbp", "fbp")
    )
    assert error(fast[seen], SMOOTH[seen]) < 1.03 * error(plain[seen], SMOOTH[seen]) + 0.003
    for ring in (RADIUS < 10, abs(RADIUS - 20) < 3):
        assert fast[ring].mean() == pytest.approx(plain[ring].mean(), rel=0.003), "no cupping"


def test_a_truncated_scan_gets_no_rim():
    geometry = ta.ParallelBeam(HALF, 40)
    b, seen = geometry.replace(size=SIZE).project(SMOOTH + (RADIUS < 30)), RADIUS[12:-12, 12:-12] < 19
    fast, plain = (ta.reconstruct(b, geometry, method).x for method in ("fast-fbp", "fbp"))
    assert error(fast[seen], plain[seen]) < 0.01


@pytest.mark.parametrize(("views", "half_angle", "more"), [(60, 15, {}), (700, 12, {"center_row": 12.3, "center": 21})])
def test_cones_are_as_true_as_by_fdk_and_in_parts(views, half_angle, more):
    cone = balls.cone(40, np.arange(views) * 360 / views, half_angle, **more)
    b, seen = balls.scan(cone), np.s_[8:-8] if not more else np.s_[12:-4]
    fast, truth = ta.reconstruct(b, cone, "fast-fbp").x, balls.volume(cone)
    assert error(fast[seen], truth[seen]) < 1.03 * error(ta.reconstruct(b, cone, "fbp").x[seen], truth[seen])
    assert error(ta.reconstruct(ta.Scan(b, cone).select(slices=slice(26, 29)), method="fast-fbp").x, fast[26:29]) < 1e-3


@pytest.mark.filterwarnings("ignore:the angles span")
@settings(max_examples=30)
@given(st.integers(24, 70), st.floats(-6, 6), st.floats(0.5, 1.2), st.integers(0, 99))
@example(24, 0.0, 1.0625, 1)
def test_gridding_projects_as_the_matrix_does(size, offset, spacing, seed):
    rng = np.random.default_rng(seed)
    geometry = ta.ParallelBeam(
        np.r_[np.arange(4) * np.pi / 2 + 0.3, rng.uniform(-7, 7, 9)], 90, size, 44.5 + offset, spacing, 1
    )
    image = np.float32(gaussian_filter(np.pad(rng.random((size - 16, size - 16)), 8), 3))
    # Gridding leaves out the steps between the pixels, so both are blurred along the detector.
    # Near an axis, single rays may miss or double a column of pixels, so each detector is the mean of eight.
    fine = ta.ParallelBeam(geometry.angles, 8 * 90, size, 8 * geometry.center + 3.5, spacing / 8, 1).project(image)
    views = as_operator(geometry).fast.project(image[None], 1)[:, 0], fine.reshape(-1, 90, 8).mean(axis=2)
    assert error(*(gaussian_filter(one, (0, 1.5)) for one in views)) < 0.01


@pytest.mark.parametrize("method", ["fast-fbp", "fast-tv"])
@pytest.mark.parametrize("name", ["parallel", "fan"])
def test_threads_slabs_and_scale_change_no_bit(name, method, tmp_path):
    geometry, weight = GEOMETRIES[name], {"weight": 30.0} if method == "fast-tv" else {}
    b = np.float32(ta.noise.gaussian(geometry.project(np.stack([SMOOTH * k for k in range(1, 6)])), 0.03))
    whole = ta.reconstruct(b, geometry, method, threads=1, **weight).x
    ta.reconstruct_volume(ta.Scan(b, geometry), tmp_path / "x.npy", method=method, slab=2, threads=3, **weight)
    assert np.array_equal(np.load(tmp_path / "x.npy"), whole)
    scaled = {key: value * 2.0**-80 for key, value in weight.items()}
    assert np.array_equal(ta.reconstruct(b * 2.0**-80, geometry, method, **scaled).x * 2.0**80, whole)


@pytest.mark.parametrize("name", ["parallel", "fine detectors", "fan", "offset"])
def test_fast_tv_takes_the_weight_of_tv(name):
    geometry, truth = GEOMETRIES[name], gaussian_filter(ta.phantoms.threephases(SIZE) * (RADIUS < 26), 0.7)
    b = ta.noise.gaussian(geometry.project(truth), 0.06)
    swept = ta.reconstruct(b, geometry, "tv")
    assert (
        error(ta.reconstruct(b, geometry, "fast-tv", weight=swept.weight).x[RADIUS < 32], swept.x[RADIUS < 32]) < 0.08
    )
    tuned = ta.reconstruct(b, geometry, "fast-tv")
    assert error(tuned.x, truth) < 1.15 * error(swept.x, truth) and tuned.x.min() >= 0


def test_tiles_leave_no_seam():
    geometry = ta.ParallelBeam(np.linspace(0, np.pi, 300, endpoint=False), 340)
    disc = 1.0 * (np.hypot(*(np.indices((340, 340)) - 169.5)) < 150)
    x = ta.reconstruct(ta.noise.gaussian(geometry.project(disc), 0.02), geometry, "fast-tv", weight=300).x
    steps = np.abs(np.diff(x[90:250, 70:270])).mean(axis=0)
    assert steps.max() < 2.5 * np.median(steps)


def test_auto_couples_the_slices_of_a_dense_stack_and_resumes(always_dense, tmp_path):
    geometry, truth = GEOMETRIES["parallel"], np.stack([SMOOTH] * 84)
    scan = ta.Scan(ta.noise.gaussian(geometry.project(truth), 0.1), geometry)
    result = ta.reconstruct(scan, estimate=True)
    assert any("across slices too" in note for note in result.notes) and 0.5 < result.error / error(result.x, truth) < 2
    assert error(result.x, truth) < 0.9 * error(ta.reconstruct(scan, method="fast-tv").x, truth)

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, tmp_path / "x.npy", progress=stop)
    assert ta.reconstruct_volume(scan, tmp_path / "x.npy", resume=True, threads=1).resumed in (28, 56)
    assert np.array_equal(np.load(tmp_path / "x.npy"), result.x)


def test_auto_on_a_dense_cone(always_dense):
    cone = balls.cone(40, np.arange(0, 360, 3), half_angle=6)
    b, truth = ta.noise.gaussian(balls.scan(cone), 0.1), balls.volume(cone)
    result = ta.reconstruct(b, cone, estimate=True)
    assert result.method == "fast-tv" and error(result.x, truth) < 0.8 * error(ta.reconstruct(b, cone, "fbp").x, truth)
    assert (
        error(ta.reconstruct(b, cone, memory="3M").x, result.x) < 0.02
        and 0.4 < result.error / error(result.x, truth) < 2
    )


@pytest.mark.parametrize("angles", [HALF[::12], HALF[:130], HALF[::7]], ids=["sparse", "wedge", "streaks"])
def test_other_scans_keep_the_sweeps(always_dense, angles):
    geometry = ta.ParallelBeam(angles, SIZE)
    b = ta.noise.gaussian(geometry.project(ta.phantoms.grains(SIZE) * (RADIUS < 30)), 0.003)
    assert ta.reconstruct(b, geometry).method in ("tv", "mutual-step")


def test_the_fast_methods_refuse_what_they_cannot_do(small):
    geometry, _, b = small
    with pytest.raises(ValueError, match="fast-fbp needs a ParallelBeam"):
        ta.reconstruct(b.ravel(), geometry.to_sparse(), "fast-fbp", shape=(32, 32))
    with pytest.raises(ValueError, match="check the centre"):
        ta.reconstruct(b, geometry.replace(center=1e8), "fast-fbp", pad=False)
    assert not ta.reconstruct(0 * b, geometry, "fast-tv").x.any()


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(testing.geometries(), st.sampled_from(["fast-fbp", "fast-tv"]))
def test_any_geometry_gives_a_finite_image(geometry, method):
    b = geometry.project(np.ones(geometry.image_shape))
    x = ta.reconstruct(b, geometry, method, **{"weight": 0.1, "iterations": 2} if method == "fast-tv" else {}).x
    assert x.shape == geometry.image_shape and np.isfinite(x).all()


def test_the_report_and_a_cluster_take_the_fast_methods(always_dense, tmp_path):
    from distributed import Client

    geometry = GEOMETRIES["parallel"]
    scan = ta.Scan(ta.noise.gaussian(geometry.project(np.stack([SMOOTH, SMOOTH.T])), 0.05), geometry)
    with Client(processes=False, dashboard_address="127.0.0.1:0") as client:
        summary = ta.reconstruct_volume(scan, tmp_path / "x.npy", client=client, slab=1, report=tmp_path / "x.html")
    assert np.array_equal(np.load(tmp_path / "x.npy"), ta.reconstruct(scan).x)
    assert summary.method in ("fast-tv", "learned") and "Chose fast-tv" in (tmp_path / "x.html").read_text("utf-8")
