import pickle

import numpy as np
import pytest
from helpers import assert_close
from scipy.sparse.linalg import lsqr

import twinart as ta

BEAMS = [
    ta.ParallelBeam(np.linspace(0, 3, 20), 15, 8, 7.3, 0.4, 0.5),
    ta.FanBeam(np.linspace(0, 6, 20), 15, source_origin=20, source_detector=30, size=8),
]


def test_rays_on_grid_lines_belong_to_the_right_and_above():
    sinogram = ta.ParallelBeam(np.deg2rad([0, 90, 180, 270]), 3, 2).project([[1, 2], [4, 8]])
    assert sinogram.tolist() == [[5, 10, 0], [12, 3, 0], [0, 10, 5], [0, 3, 12]]


@pytest.mark.parametrize("geometry", BEAMS)
def test_pickle_repr_and_lsqr(geometry):
    copy = pickle.loads(pickle.dumps(geometry))
    assert copy == geometry and hash(copy) == hash(geometry) and copy != geometry.replace(size=9)
    assert repr(copy).startswith(f"{type(geometry).__name__}(20 views from 0°") and "size=8" in repr(copy)
    truth = ta.phantoms.smooth(8)
    assert_close(lsqr(copy, geometry.project(truth).ravel(), atol=1e-12, btol=1e-12, iter_lim=999)[0], truth, 1e-6)


@pytest.mark.parametrize("geometry", BEAMS)
def test_stacks_keep_their_axes_and_precision(geometry):
    images = np.random.default_rng(0).random((3, 8, 8), np.float32)
    stack = geometry.project(images)
    assert (stack.shape, stack.dtype) == ((20, 3, 15), np.float32)
    assert np.array_equal(stack[:, 1], geometry.project(images[1]))
    assert np.array_equal(geometry.backproject(stack)[2], geometry.backproject(stack[:, 2]))


def test_mistakes_are_noticed():
    with pytest.warns(UserWarning, match="look like degrees"):
        ta.ParallelBeam(np.arange(180), 8)
    with pytest.raises(ValueError, match="transposed"):
        ta.reconstruct(np.ones((15, 20)), BEAMS[0])
    with pytest.raises(ValueError, match="inside the image"):
        ta.FanBeam([0], 100, 50, 50)
    with pytest.raises(ValueError, match="past the limit"):
        ta.ParallelBeam([0], 8, 10**6)
    with pytest.raises(MemoryError, match="GB"):
        ta.twin(ta.ParallelBeam([0], 8, 30_000), np.ones((1, 1000, 8)))
