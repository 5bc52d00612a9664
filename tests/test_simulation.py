import numpy as np
import pytest
from helpers import error

import twinart as ta

LEVELS = {"shepplogan": 6, "binary": 2, "threephases": 3, "fourphases": 4, "grains": 34}


@pytest.mark.parametrize("name", ta.phantoms.NAMES)
def test_phantoms(name):
    image = ta.phantoms.make(name)
    assert image.shape == (128, 128) and image.min() >= 0 and image.max() == 1
    assert len(np.unique(image)) == LEVELS[name] if name in LEVELS else len(np.unique(image)) > 1000
    assert np.array_equal(image, getattr(ta.phantoms, name)(128, 0))
    assert np.array_equal(image, ta.phantoms.make(name, seed=1)) == (name == "shepplogan")
    assert error(ta.phantoms.make(name, 384)[1::3, 1::3], image) < 0.02
    assert np.isfinite(ta.phantoms.make(name, 1)).all()


def test_gaussian_noise_has_its_level():
    clean = np.linspace(0, 5, 100_000)
    assert error(ta.noise.gaussian(clean, 0.03), clean) == pytest.approx(0.03, rel=0.01)
    assert np.array_equal(ta.noise.gaussian(clean, 0.03, 4), ta.noise.gaussian(clean, 0.03, 4))


def test_poisson_noise_follows_the_counts():
    noisy = ta.noise.poisson(np.full(100_000, 2.0), 1e4)
    assert (noisy.mean(), noisy.std()) == pytest.approx((2, (1e4 * np.exp(-2)) ** -0.5), rel=0.01)
    assert ta.noise.poisson([1e3], 10) == pytest.approx(np.log(20))
