"""Nothing is added to an even body, and what is really there gets its contrast back."""

import numpy as np
import pytest
from scipy import ndimage

import twinart as ta
from twinart._plan import outline
from twinart._solvers import restoration

SIDE = 256
RADIUS = np.hypot(*(np.indices((SIDE, SIDE)) - (SIDE - 1) / 2))


def noises(kind, seed=0):
    """Two samples of one noise."""
    rng = np.random.default_rng(seed)
    pair = rng.standard_t(3, (2, SIDE, SIDE)) if kind == "heavy tails" else rng.standard_normal((2, SIDE, SIDE))
    pair = ndimage.gaussian_filter(pair, (0, 1.2, 1.2)) if kind == "blurred" else pair
    return np.float32(pair / pair.std() * (np.exp(-RADIUS / 100) if kind == "uneven" else 1))


def size(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("kind", ["white", "blurred", "uneven", "heavy tails"])
@pytest.mark.parametrize("bands", [4, 6])
def test_noise_is_not_given_back(kind, bands):
    image = np.float32(20 * (RADIUS < 110) + 40 * (RADIUS < 12))
    given = restoration.given_back(image, *noises(kind), (0.0,) * bands)
    assert size(given[(RADIUS > 40) & (RADIUS < 85)]) < 0.005


def test_dense_inclusions_do_not_pass_for_texture():
    y, x = np.indices((SIDE, SIDE))
    distances = np.min([np.hypot(y - row, x - column) for row in (60, 125, 190) for column in (60, 125, 190)], axis=0)
    given = restoration.given_back(np.float32(5 * (distances < 8)), *noises("white"), (0.0,) * 6)
    assert size(given[distances > 16]) < 0.005


def test_a_texture_is_given_back_where_it_is():
    texture = ndimage.gaussian_filter(noises("white", 1)[0], 1.5)
    texture *= (np.arange(SIDE) < SIDE // 2) * 0.6 / texture.std()
    removed, noise = noises("white")
    given = restoration.given_back(np.ones_like(noise), removed + texture, noise, (0.0,) * 6)
    assert size((texture - given)[:, :110]) < 0.75 * size(texture[:, :110]) and size(given[:, 200:]) < 0.01


def test_a_noisy_texture_keeps_more_contrast_than_the_least_error_would(monkeypatch):
    texture, (removed, noise) = ndimage.gaussian_filter(noises("white", 1)[0], 1.5), noises("white")
    texture *= 0.4 / texture.std()

    def kept():
        given = restoration.given_back(np.ones_like(noise), removed + texture, noise, (0.0,) * 6)
        return np.sum(given * texture) / np.sum(texture**2)

    with_it = kept()
    monkeypatch.setattr(restoration, "_for_contrast", lambda signal, _: 0 * signal)
    assert with_it > kept() + 0.05


def test_nothing_is_given_back_if_views_share_their_noise(monkeypatch):
    monkeypatch.setattr(outline, "_SMALL", 0)
    for kind, is_given_back in (("white", True), ("afterglow", False)):
        geometry, b = cylinder(300, SIDE, kind)
        assert ("restored" in ta.reconstruct(b, geometry).protocol.settings) == is_given_back


def test_a_clear_pore_is_refitted_and_noise_is_not():
    (removed, noise), pore = noises("white"), RADIUS < 3
    added = restoration.refitted(np.float32(-2 * pore), removed - 2 * pore, noise)
    assert added[pore].mean() < -0.3 and size(added[RADIUS > 12]) < 1e-3


def cylinder(views, detectors, kind):
    geometry, rng = ta.ParallelBeam(np.arange(views) * np.pi / views, detectors), np.random.default_rng(0)
    noise = rng.standard_normal((views, detectors))
    noise = ndimage.gaussian_filter1d(noise, 0.8) if kind == "blurred" else noise
    noise += 0.25 * np.roll(noise, 1, axis=0) * (kind == "afterglow")
    places = np.arange(detectors) - geometry.center
    return geometry, 2 * np.sqrt(np.maximum(0, (0.45 * detectors) ** 2 - places**2)) + noise * views**0.5 / noise.std()


@pytest.mark.parametrize(("views", "kind"), [(300, "white"), (300, "blurred"), (300, "afterglow"), (110, "afterglow")])
def test_an_even_cylinder_comes_out_even(views, kind, monkeypatch):
    monkeypatch.setattr(outline, "_SMALL", 0 if views > 200 else outline._SMALL)
    geometry, b = cylinder(views, SIDE, kind)
    x = np.float64(ta.reconstruct(b, geometry).x)
    roughness = np.sqrt(np.abs(ndimage.uniform_filter((x - ndimage.gaussian_filter(x, 2)) ** 2, 15)))[RADIUS < 100]
    assert np.percentile(roughness, 99.5) < 2.2 * max(np.median(roughness), 0.02)


@pytest.mark.parametrize("method", ["auto", "learned"])
def test_a_whole_run_gets_contrast_back(method, monkeypatch):
    """From a texture under `auto`, and from pores under `learned`."""
    monkeypatch.setattr(outline, "_SMALL", 0)
    geometry, b = cylinder(300, SIDE, "white")
    rng, detail = np.random.default_rng(1), np.zeros((SIDE, SIDE))
    if method == "auto":
        detail = ndimage.gaussian_filter(rng.standard_normal(detail.shape), 1.5) * (RADIUS < 100) * 0.9
    else:
        detail[20::30, 20::30] = 1
        detail = -1.6 * ndimage.binary_dilation(detail, iterations=2) * (RADIUS < 100)

    def kept():
        x = ta.reconstruct(b + geometry.project(detail), geometry, method).x
        return np.sum((x - 1) * detail) / np.sum(detail**2)

    with_it = kept()
    monkeypatch.setattr(restoration, "given_back" if method == "auto" else "refitted", lambda image, *_: 0 * image)
    assert with_it > kept() + 0.03
