"""How far to trust a result, and the tuned relaxation."""

import json
import pickle

import balls
import numpy as np
import pytest
import tifffile
from helpers import error

import twinart as ta
from twinart._plan import estimate


@pytest.fixture(scope="module")
def problem():
    geometry, truth = ta.ParallelBeam(np.arange(90) * np.pi / 90, 91, 64), ta.phantoms.threephases(64)
    return geometry, truth, geometry.project(truth)


@pytest.mark.parametrize("method", ["auto", "mutual-step", "twin", "kaczmarz", "fbp", "cgls"])
def test_the_estimate_is_near_the_true_error(problem, method):
    geometry, truth, clean = problem
    b = ta.noise.gaussian(clean, 0.03)
    found = pickle.loads(pickle.dumps(ta.reconstruct(b, geometry, method, estimate=True)))
    assert 0.5 < found.error / error(found.x, truth) < 2 and f"{found.error:.1%}" in found.notes[-1]
    assert np.linalg.norm(found.uncertainty) / np.linalg.norm(found.x) == pytest.approx(found.error, rel=0.15)
    plain = ta.reconstruct(b, geometry, method)
    assert found.uncertainty.shape == truth.shape and np.array_equal(found.x, plain.x) and plain.error is None


def test_the_resolution_follows_the_noise_and_the_unit(problem):
    geometry, _, clean = problem

    def resolution(level, pitch=1):
        scaled = geometry.replace(detector_spacing=pitch, pixel_size=pitch)
        return ta.reconstruct(ta.noise.gaussian(clean, level), scaled, "fbp", estimate=True).resolution

    assert 2 <= resolution(0.001) < resolution(0.1) < resolution(0.5)
    assert resolution(0.1, 0.01) == pytest.approx(0.01 * resolution(0.1), rel=1e-3)


def test_volumes_are_estimated_on_a_sample(monkeypatch, tmp_path):
    monkeypatch.setattr(estimate, "_PIXELS", 1)
    cone = balls.cone(half_angle=3)
    b, truth = ta.noise.gaussian(balls.scan(cone), 0.05), balls.volume(cone)
    for geometry, method in (
        (cone, "tv"),
        (ta.ParallelBeam(cone.angles, 32), "tv3d"),
        (ta.ParallelBeam(cone.angles, 32), "sirt"),
    ):
        found = ta.reconstruct(b, geometry, method, estimate=True)
        assert found.uncertainty.shape == (16, 32, 32) and len(found.sampled) == 16
        assert 0.4 < found.error / error(found.x, truth) < 2
    summary = ta.reconstruct_volume(ta.Scan(b, geometry), tmp_path / "x.tif", method=method, estimate=True)
    with tifffile.TiffFile(summary.path) as file:
        assert json.loads(file.pages[0].description)["estimate"]["error"] == summary.error == found.error


def test_a_matrix_has_an_estimate(small):
    geometry, truth, b = small
    found = ta.reconstruct(np.stack([b.ravel()] * 3, axis=1), geometry.to_sparse(), estimate=True)
    assert found.uncertainty.shape == found.x.shape and found.resolution is None
    assert 0.5 < found.error / error(found.x[:, 0], truth) < 2


def test_dense_scans_get_a_smaller_relaxation(tmp_path):
    geometry, truth = ta.ParallelBeam(np.arange(900) * np.pi / 900, 67, 48), ta.phantoms.grains(48)
    scan = ta.Scan(ta.noise.gaussian(geometry.project(truth), 0.05), geometry)
    errors = [error(ta.reconstruct(scan, method="mutual-step", relaxation=0.7 / 2**k).x, truth) for k in range(6)]
    found = ta.reconstruct(scan, method="mutual-step", relaxation="auto")
    assert error(found.x, truth) < 1.05 * min(errors) < 0.8 * errors[0] and found.relaxation < 0.3
    assert np.array_equal(
        np.load(ta.reconstruct_volume(scan, tmp_path / "x.npy", method="mutual-step", relaxation="auto").path), found.x
    )
    with pytest.raises(ValueError, match="a number or 'auto'"):
        ta.reconstruct(scan, relaxation="best")
