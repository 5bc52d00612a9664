"""The cone beam: its matrix, its methods, and its volumes in parts."""

import json
import pickle

import balls
import numpy as np
import pytest
from helpers import assert_close, assert_sweeps_are_transposes, error
from hypothesis import given

import twinart as ta
from twinart import testing
from twinart._prepare.pipeline import Pipeline


@pytest.fixture(scope="module")
def noisy():
    geometry = balls.cone()
    return geometry, balls.volume(geometry), ta.noise.gaussian(balls.scan(geometry), 0.03)


@given(testing.cone_beams())
def test_products_are_those_of_the_matrix(geometry):
    A, rng = geometry.to_sparse(), np.random.default_rng(0)
    x, y = rng.random(geometry.image_shape), rng.random(geometry.sinogram_shape)
    for dtype, tolerance in ((np.float64, 1e-7), (np.float32, 1e-5)):
        assert_close(geometry.project(x.astype(dtype)), A @ x.ravel(), tolerance)
        assert_close(geometry.backproject(y.astype(dtype)), A.T @ y.ravel(), tolerance)
    assert pickle.loads(pickle.dumps(geometry)) == geometry == geometry.replace()


@given(testing.cone_beams(max_size=6), testing.relaxations())
def test_the_up_sweep_is_the_transpose_and_never_expands(geometry, relaxation):
    assert_sweeps_are_transposes(geometry, relaxation)


def test_blocks_of_neighbours_are_symmetric_too():
    geometry = balls.cone(6, np.arange(0, 360, 1.3))
    assert_sweeps_are_transposes(geometry, 1.9)


def test_shuffled_rows_are_those_of_the_matrix():
    geometry = balls.cone(8, np.arange(0, 360, 40))
    b = balls.scan(geometry)
    found, expected = (
        ta.kaczmarz(A, data, 2, order="shuffle").x for A, data in ((geometry, b), (geometry.to_sparse(), b.ravel()))
    )
    assert_close(found, expected)


@pytest.mark.parametrize("more", [{}, {"rows": 50, "row_spacing": 3, "center_row": 22.3, "center": 33.2, "slices": 61}])
def test_projections_are_near_exact_line_integrals(more):
    geometry, large = (
        balls.cone(64, np.arange(5, 360, 30), **more),
        [(0, 0.01, 0.02, 0.4, 1), (0.08, 0.08, 0.14, 0.13, 1)],
    )
    assert error(geometry.project(balls.volume(geometry, large)), balls.scan(geometry, large)) < 0.02


@given(testing.fan_beams(20))
def test_one_row_is_a_fan(fan):
    names = (
        "angles",
        "detectors",
        "source_origin",
        "source_detector",
        "size",
        "center",
        "detector_spacing",
        "pixel_size",
    )
    image, cone = (
        np.random.default_rng(0).random(fan.image_shape),
        ta.ConeBeam(rows=1, slices=1, **{name: getattr(fan, name) for name in names}),
    )
    assert_close(cone.project(image[None]), fan.project(image), 1e-7)


@pytest.mark.parametrize(
    ("method", "most"),
    [
        ("auto", 0.13),
        ("tv3d", 0.13),
        ("mutual-step", 0.2),
        ("twin", 0.2),
        ("kaczmarz", 0.2),
        ("sirt", 0.13),
        ("fbp", 0.2),
    ],
)
def test_every_method(noisy, method, most):
    geometry, truth, b = noisy
    found = ta.reconstruct(b, geometry, method, threads=2)
    assert found.x.shape == truth.shape and error(found.x, truth) < most
    if method in ("twin", "tv3d", "fbp"):
        assert np.array_equal(found.x, ta.reconstruct(b, geometry, method, threads=3).x)


def test_the_twins_stop_near_the_best_iterate(noisy):
    geometry, truth, _ = noisy
    b, options = ta.noise.gaussian(geometry.project(truth), 0.05), {"damping": 0.1, "bounds": (0, None)}
    best = error(ta.kaczmarz(geometry, b, 100, stop=ta.stopping.Oracle(truth), **options).x, truth)
    twin, mutual = ta.twin(geometry, b, **options), ta.mutual_step(geometry, b, **options)
    assert error(twin.x, truth) < 1.1 * best and error(mutual.x, truth) < 1.1 * best
    assert np.all(np.diff(mutual.gauge) <= 1e-9 * mutual.gauge[0])


@pytest.mark.parametrize(
    ("degrees", "more"),
    [
        (np.arange(0, 360, 3), {}),
        (np.arange(0, 204, 3), {}),
        (np.arange(0, 360, 3), {"detectors": 22, "center": 5.3}),
        (
            np.arange(0, 360, 3),
            {"detectors": 64, "rows": 48, "detector_spacing": 1, "row_spacing": 1.5, "pixel_size": 1, "slices": 32},
        ),
    ],
)
def test_fdk_of_full_short_offset_and_fine_scans(degrees, more):
    geometry = balls.cone(32, degrees, 8, **more)
    found, truth = ta.reconstruct(balls.scan(geometry), geometry, "fbp").x, balls.volume(geometry)
    inside = np.hypot(*(np.indices((32, 32)) - 15.5)) < 15
    assert error(found[:, inside], truth[:, inside]) < 0.17
    assert found[truth == 1].mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("method", ["tv", "mutual-step", "sirt", "fbp"])
def test_a_tall_object_has_no_caps(method):
    geometry, disc = balls.cone(), np.hypot(*(np.indices((32, 32)) - 15.5))
    b = ta.noise.gaussian(geometry.replace(slices=64).project(np.broadcast_to(disc < 12, (64, 32, 32))), 0.005)
    levels = ta.reconstruct(b, geometry, method).x[:, disc < 10].mean(axis=1)
    # The outermost slices are seen in few views, and SIRT is slow to fill them.
    assert levels.max() < 1.15 and levels[1:-1].min() > 0.9
    assert method == "fbp" or ta.reconstruct(b, geometry, method, pad=False).x[:, disc < 10].mean(axis=1).max() > 1.2


def test_slices_read_only_their_rows(tmp_path, monkeypatch, cli):
    geometry = balls.cone(48, half_angle=6)
    path = balls.save(tmp_path / "a.npz", geometry, ta.noise.gaussian(balls.scan(geometry), 0.01))
    scan, options = ta.load(path, beam="cone", center=23.5), {"method": "tv", "weight": 1, "pad": None}
    whole, rows, read = ta.reconstruct(scan, **options).x, [], Pipeline.read
    monkeypatch.setattr(Pipeline, "read", lambda self, *given: rows.extend(given[:2]) or read(self, *given))
    for slices in (slice(28, 32), 30, [31, 27]):
        found = ta.reconstruct(scan.select(slices=slices), **options).x
        assert found.shape == whole[slices].shape and error(found, whole[slices]) < 0.02
    assert min(rows) > 18 and max(rows) < 42
    some = scan.select(slices=slice(28, 32))
    assert some.sinogram.shape == some.shape == some.geometry.sinogram_shape and some.geometry.slices == 4
    assert "(48 × 48)" in cli("reconstruct", path, "--beam", "cone", "-o", "look.png", "--weight", 1)


@pytest.mark.parametrize("options", [{"method": "tv", "weight": 1}, {"method": "fbp"}])
def test_parts_leave_no_seam_and_resume(tmp_path, options):
    geometry = balls.cone(48, half_angle=6)
    scan, memory = (
        ta.Scan(ta.noise.gaussian(balls.scan(geometry), 0.01), geometry),
        "5.5M" if "weight" in options else "2.2M",
    )
    whole, parts = ta.reconstruct(scan, **options).x, ta.reconstruct(scan, memory=memory, **options)
    assert np.linalg.norm(parts.x - whole, axis=(1, 2)).max() < 0.02 * np.linalg.norm(whole, axis=(1, 2)).max()

    def interrupt(done, total):
        if done > total / 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, tmp_path / "x.npy", memory=memory, progress=interrupt, **options)
    assert json.loads((tmp_path / "x.npy.partial/run.json").read_text())["plan"]["part"] <= 16
    assert ta.reconstruct_volume(scan, tmp_path / "x.npy", memory=memory, resume=True, **options).resumed
    assert np.array_equal(np.load(tmp_path / "x.npy"), parts.x)
    with pytest.warns(UserWarning, match="more than --memory"):
        ta.reconstruct(scan, memory="10k", **options)


def test_parts_on_a_cluster(tmp_path, noisy):
    from distributed import Client

    geometry, _, b = noisy
    fans = ta.FanBeam(geometry.angles, 32, geometry.source_origin, geometry.source_detector, detector_spacing=2)
    with Client(processes=False, n_workers=2, dashboard_address="127.0.0.1:0") as client:
        for beam, memory in ((geometry, "3.2M"), (fans, "1.6M")):
            scan, options = ta.Scan(b, beam), {"method": "tv3d", "weight": 1, "memory": memory}
            summary = ta.reconstruct_volume(scan, tmp_path / "x.npy", client=client, overwrite=True, **options)
            assert "parts of" in " ".join(summary.notes)
            assert np.array_equal(np.load(summary.path), ta.reconstruct(scan, **options).x)


def test_a_stack_of_fans_that_should_be_a_cone_warns(tmp_path, noisy):
    geometry, _, b = noisy
    path = balls.save(tmp_path / "a.npz", geometry, b)
    with pytest.warns(UserWarning, match="--beam cone"):
        assert isinstance(ta.load(path).geometry, ta.FanBeam)
    assert ta.load(path, beam="fan").warnings == () and ta.load(path, beam="cone", center=15.5).geometry == geometry
    binned = ta.load(path, beam="cone", binning=2).geometry
    assert (binned.image_shape, binned.center_row, binned.row_spacing) == ((16, 16, 16), 7.5, 4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--source-origin 120 --source-detector 60", "less than source_origin"),
        ("--source-origin 0.06 --source-detector 0.12", "one unit"),
        ("--source-origin 60000 --source-detector 120000", "one unit"),
        ("--size 200", "source inside"),
        ("--row-spacing 200", "one unit"),
    ],
)
def test_impossible_distances(cli, noisy, flags, cause):
    balls.save("a.npz", noisy[0], noisy[2])
    assert cause in cli("reconstruct", "a.npz", "--beam", "cone", "-o", "x.npy", *flags.split(), fails=True)


@pytest.mark.slow
def test_the_walnut(data):
    scan = ta.load(data("scans/walnut.npz"), beam="cone", binning=2)
    inside = np.hypot(*(np.indices((128, 128)) - 63.5)) <= 56
    reference = np.load(data("reference/walnut128_fdk.npz"))["volume"][14:114, inside].astype(float)
    assert scan.warnings == () and error(ta.reconstruct(scan, method="fbp").x[14:114, inside], reference) < 0.075
    for method, most in (("auto", 0.113), ("mutual-step", 0.2)):
        assert error(ta.reconstruct(scan.select(slice(0, 240, 8)), method=method).x[14:114, inside], reference) < most
