"""The front door: its methods, and what it decides."""

import numpy as np
import pytest
import scipy.optimize
from helpers import error, htc_error

import twinart as ta
from twinart._solvers.loop import run
from twinart._solvers.system import System
from twinart._solvers.tv import TotalVariation

METHODS = ["auto", "mutual-step", "twin", "kaczmarz", "tv", "sirt", "fbp"]
TURN = np.linspace(0, 2 * np.pi, 180, endpoint=False)
BEAMS = {
    "parallel": ta.ParallelBeam(TURN[:90], 100, 64, 48.2, 0.5),
    "fan": ta.FanBeam(TURN, 130, 50, 100, 64, pixel_size=0.5),
    "short fan": ta.FanBeam(TURN[:135], 130, 50, 100, 64, pixel_size=0.5),
    "offset axis": ta.ParallelBeam(TURN, 60, 64, 10.3),
}


def blob():
    return ta.phantoms.smooth(64) * np.clip((30 - np.hypot(*(np.indices((64, 64)) - 31.5))) / 8, 0, 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("beam", BEAMS)
def test_every_method_on_every_beam(method, beam):
    geometry = BEAMS[beam]
    result = ta.reconstruct(ta.noise.gaussian(geometry.project(blob()), 0.002), geometry, method)
    assert result.x.dtype == np.float32 and error(result.x, blob()) < (0.15 if method == "kaczmarz" else 0.04)
    assert result.method == method or method == "auto"


@pytest.mark.parametrize("method", ["auto", "mutual-step", "fbp"])
def test_the_order_of_the_views_does_not_matter(small, method):
    geometry, _, b = small
    expected = ta.reconstruct(b, geometry, method).x
    for order in (np.arange(30)[::-1], np.random.default_rng(0).permutation(30)):
        assert np.array_equal(
            ta.reconstruct(b[order], geometry.replace(angles=geometry.angles[order]), method).x, expected
        )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("gain", "length"), [(1e-3, 1), (7, 0.013), (1e30, 1), (1e-30, 1), (1, 1e12)])
def test_scaling_scales_the_image(small, method, gain, length):
    geometry, _, b = small
    expected = ta.reconstruct(b, geometry, method)
    scaled = ta.reconstruct(gain * b, geometry.replace(detector_spacing=length, pixel_size=length), method)
    assert (scaled.method, scaled.iterations) == (expected.method, expected.iterations)
    assert error(scaled.x.astype(float) * length / gain, expected.x) < 1e-3


def test_tv_minimises_its_objective():
    geometry, weight = ta.ParallelBeam(np.linspace(0, 3, 14), 12, 8, detector_spacing=0.5), 0.05
    A, b = geometry.to_sparse().toarray(), ta.noise.gaussian(geometry.project(ta.phantoms.grains(8)), 0.05)

    def objective(flat):
        x = flat.reshape(8, 8)
        across, down = np.diff(x, axis=1, append=x[:, -1:]), np.diff(x, axis=0, append=x[-1:])
        return np.sum((A @ flat - b.ravel()) ** 2) / 2 + weight * np.sqrt(across**2 + down**2 + 1e-10).sum()

    converged = run(TotalVariation(System(geometry, b, 1, images_per_member=1), (0, None), weight, 1e-9), 20_000).x
    polished = scipy.optimize.minimize(objective, converged.ravel(), method="L-BFGS-B", bounds=[(0, None)] * 64)
    assert objective(converged.ravel()) < 1.00001 * polished.fun
    assert error(ta.reconstruct(b, geometry, "tv", weight=weight).x, converged) < 0.02


def test_auto_says_what_it_chose(small):
    geometry, _, b = small
    result = ta.reconstruct(b, geometry)
    assert result.method == "tv" and "Chose TV" in result.notes[0]
    assert np.array_equal(result.x, ta.reconstruct(b, geometry, "tv", weight=result.weight).x)
    few = ta.reconstruct(ta.Scan(b, geometry).select(views=slice(0, 30, 5)))
    assert few.method == "mutual-step" and "too few" in few.notes[0]
    assert ta.reconstruct(b.ravel(), geometry.to_sparse()).method == "mutual-step"
    assert not ta.reconstruct(0 * b, geometry).x.any()


def test_the_bound_can_be_switched_off(small):
    geometry, truth, b = small
    assert ta.reconstruct(b, geometry).x.min() >= 0
    assert error(ta.reconstruct(-b, geometry, bounds=None).x, -truth) < 0.15


def test_a_tall_stack_is_tuned_once_and_on_the_object(small):
    geometry, truth, b = small
    air = ta.noise.sigma(b, 0.02) * np.random.default_rng(0).standard_normal((30, 34, 45))
    result = ta.reconstruct(np.concatenate([air, np.stack([b] * 6, axis=1)], axis=1), geometry)
    assert result.x.shape == (40, 32, 32) and len(result.stop_reason) == 40
    assert np.array_equal(result.x[-1], ta.reconstruct(b, geometry).x)
    assert abs(result.x[:34]).max() < 0.1 * truth.max()


@pytest.mark.parametrize("method", ["auto", "mutual-step", "fbp"])
def test_a_wide_object_leaves_no_rim(method):
    radius = np.hypot(*(np.indices((128, 128)) - 63.5))
    b = ta.noise.gaussian(ta.ParallelBeam(TURN[:90], 64, 128).project(radius < 50), 0.005)
    radius = radius[32:96, 32:96]
    for pad, least, most in ((None, 0.9, 1.1), (False, 1.5, 9)):
        x = ta.reconstruct(b, ta.ParallelBeam(TURN[:90], 64), method, pad=pad).x
        assert least < x[(radius > 29) & (radius < 32)].mean() / x[radius < 12].mean() < most


def test_an_image_that_fills_its_square_is_not_padded():
    geometry = ta.ParallelBeam(TURN[:90], 64)
    assert not ta.reconstruct(geometry.project(ta.phantoms.grains(64)), geometry, "fbp").notes


@pytest.mark.slow
@pytest.mark.parametrize(("level", "most"), [(0.008, 0.042), (0.04, 0.123)])
def test_auto_on_the_phantoms(paper, paper_phantoms, level, most):
    errors = []
    for truth in paper_phantoms.values():
        b = ta.noise.gaussian(paper.project(truth), level)
        errors.append(error(ta.reconstruct(b, paper).x, truth))
        assert errors[-1] < 1.05 * error(ta.reconstruct(b, paper, "mutual-step").x, truth)
    assert np.mean(errors) <= most


@pytest.mark.slow
@pytest.mark.parametrize(("step", "most"), [(12, 0.038), (24, 0.048)])
def test_auto_on_the_helsinki_discs(data, step, most):
    errors = []
    for name in ("ta", "tb"):
        scan = ta.load(data(f"scans/htc2022_{name}_full.mat")).select(views=slice(0, 720, step))
        errors.append(htc_error(ta.reconstruct(scan).x, data(f"scans/htc2022_{name}_full_recon_fbp.mat")))
    assert np.mean(errors) <= most


@pytest.mark.slow
@pytest.mark.parametrize(("method", "step", "most"), [("mutual-step", 12, 0.065), ("fbp", 1, 0.01)])
def test_orientation_and_unit_of_a_fan_scan(data, method, step, most):
    scan = ta.load(data("scans/htc2022_ta_full.mat")).select(views=slice(0, 720, step))
    assert htc_error(ta.reconstruct(scan, method=method).x, data("scans/htc2022_ta_full_recon_fbp.mat")) <= most
