"""What `auto` tunes on: views that are independent of the fit, and slices that hold the object."""

import balls
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import twinart as ta
from twinart._operators import as_operator


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


TURN = np.arange(120) * np.pi / 60


@pytest.mark.parametrize(
    "geometry",
    [
        ta.ParallelBeam(TURN, 64),
        ta.ParallelBeam(np.repeat(TURN[:60], 3) + np.tile([0, 1e-4, 2e-4], 60), 64),
        ta.ParallelBeam(np.arange(900) * np.pi / 900, 64),
        ta.FanBeam(TURN, 64, 400, 800),
        balls.cone(32, np.degrees(TURN), 3),
        ta.VectorBeam(balls.cone(32, np.degrees(TURN), 3).vectors, 32, 32, (32, 32, 32)),
    ],
    ids=["opposite", "repeated", "close", "fan", "cone", "vectors"],
)
def test_no_fitted_view_measures_the_lines_of_a_held_one(geometry):
    stack = np.ones((len(geometry.angles), 1, geometry.detectors))
    fitted, held = as_operator(geometry).subsets.independent(stack)
    apart = np.abs(np.sin(geometry.angles[fitted][:, None] - geometry.angles[held]))
    assert apart.min() > 0.7 / 64 and fitted.mean() > 0.7 and held.sum() >= 8


@pytest.mark.parametrize(("blur", "least", "most"), [(0, 0, 0), (0.45, 1, 1), (1.2, 2, 3)])
def test_noise_that_views_share_is_noticed(blur, least, most):
    geometry = ta.ParallelBeam(np.arange(400) * np.pi / 400, 128)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((400, 3, 128)), (blur, 0, 0))
    stack = geometry.project(ta.phantoms.grains(128))[:, None] + noise
    assert least <= as_operator(geometry).subsets.noise_overlap(stack) <= most


def test_a_quiet_full_turn_is_no_worse_than_its_half():
    fine = ta.phantoms.shepplogan(256)
    clean = ta.ParallelBeam(TURN, 256, detector_spacing=1).project(fine).reshape(120, 64, 4).mean(axis=2) / 4
    b, truth = ta.noise.gaussian(clean, 1e-4), fine.reshape(64, 4, 64, 4).mean(axis=(1, 3))
    full, half = (ta.reconstruct(b[:views], ta.ParallelBeam(TURN[:views], 64)).x for views in (120, 60))
    assert error(full, truth) < 1.05 * error(half, truth)


@pytest.fixture(scope="module")
def on_a_stage():
    """Counts of air, of an object in slices 28 to 39, and of a dense stage below it."""
    geometry, body = ta.ParallelBeam(np.arange(72) * np.pi / 72, 64), ta.phantoms.grains(64)
    radius, images = np.hypot(*(np.indices((64, 64)) - 31.5)), np.zeros((48, 64, 64))
    images[28:40], images[40:] = 0.02 * body * (radius < 24), 0.085 * (radius < 29)
    return ta.Scan(ta.noise.poisson(geometry.project(images), 3000), geometry)


def test_the_stage_does_not_set_the_weight(on_a_stage):
    alone = ta.Scan(on_a_stage.sinogram[:, 28:40], on_a_stage.geometry)
    assert 0.6 < ta.reconstruct(on_a_stage).weight / ta.reconstruct(alone).weight < 1.6


def test_a_preview_has_the_pixels_of_the_whole(on_a_stage, tmp_path):
    whole, preview = ta.reconstruct(on_a_stage), ta.reconstruct(on_a_stage.select(slices=np.s_[38:44]))
    assert (preview.method, preview.weight) == (whole.method, whole.weight) and error(preview.x, whole.x[38:44]) < 0.01
    again = ta.reconstruct(on_a_stage.select(slices=np.s_[38:44]), protocol=preview.protocol)
    assert np.array_equal(again.x, preview.x)
    ta.reconstruct_volume(on_a_stage, tmp_path / "a.png")
    assert np.corrcoef(np.ravel(Image.open(tmp_path / "a.png").convert("L")), whole.x[34].ravel())[0, 1] > 0.9


def test_the_centre_of_a_full_turn_is_not_misled_by_stripes_and_drift():
    geometry, rng = ta.ParallelBeam(TURN, 48, 96, 20.3), np.random.default_rng(0)
    image = 1 + ndimage.gaussian_filter(rng.standard_normal((96, 96)), 2)
    b = geometry.project(image * (np.hypot(*(np.indices((96, 96)) - 47.5)) < 46))
    b = b + ndimage.gaussian_filter1d(rng.normal(0, 6, 48), 3) + np.linspace(0, 12, 120)[:, None]
    assert ta.preprocess.find_center(b, TURN) == pytest.approx(20.3, abs=0.1)


def test_an_objects_width_is_judged_alike_for_either_side_of_the_middle():
    y, x = np.indices((96, 96)) - 47.5
    b = ta.ParallelBeam(TURN[:60], 56, 96).project(np.float64(np.hypot(x, y - 8) < 38))[:, None]
    margins = [
        as_operator(ta.ParallelBeam(TURN[:60], 56, center=one)).margin(b, 1, always=True) for one in (27.45, 27.55)
    ]
    assert abs(margins[0] - margins[1]) <= 1 and 7 <= margins[0] <= 16
