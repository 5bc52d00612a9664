"""Every method on every geometry and shape: it gives an image, or is refused by its name."""

import balls
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import twinart as ta
from twinart._plan.options import CHOICES

KINDS = ["parallel", "fan", "cone", "helix", "laminography", "circular vectors", "turned vectors", "loose vectors"]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def turned(vectors):
    """With the detector turned by a quarter."""
    return np.c_[vectors[:, :6], vectors[:, 9:], -vectors[:, 6:9]]


def geometry_of(kind, views, shape, arc=360):
    degrees, (slices, _, size) = np.arange(views) * arc / views, shape
    if kind == "parallel":
        return ta.ParallelBeam(np.radians(degrees), 16, size)
    if kind == "fan":
        return ta.FanBeam(np.radians(degrees), 16, 40, 80, size, detector_spacing=2)
    more = {"helix": {"rise": 4.0}, "laminography": {"tilt": 0.5}}.get(kind, {})
    cone = balls.cone(16, degrees, rows=8, slices=slices, **more).replace(size=size, pixel_size=1)
    if "vectors" not in kind:
        return cone
    vectors = turned(cone.vectors) if kind == "turned vectors" else np.array(cone.vectors)
    if kind == "loose vectors":
        vectors[:, :3] += np.random.default_rng(0).normal(0, 2, (views, 3))
    return ta.VectorBeam(vectors, 16, 8, shape)


@settings(max_examples=2 * settings().max_examples)
@given(
    st.sampled_from(KINDS),
    st.sampled_from([1, 2, 3, 5, 12, 13, 30, 49, 64]),
    st.tuples(*[st.sampled_from([1, 2, 7, 16])] * 3),
    st.sampled_from([100, 180, 360, 720]),
    st.sampled_from(["auto"] * 6 + list(CHOICES)),
    st.booleans(),
)
@example("laminography", 30, (7, 16, 16), 360, "auto", False)
@example("circular vectors", 30, (7, 16, 16), 360, "auto", False)
@example("circular vectors", 64, (7, 16, 7), 360, "auto", False)
@example("circular vectors", 64, (7, 1, 1), 360, "learned", False)
@example("circular vectors", 3, (2, 7, 1), 720, "learned", True)
@example("helix", 3, (7, 16, 16), 360, "auto", True)
def test_an_image_or_a_refusal_by_name(kind, views, shape, arc, method, estimate):
    geometry = geometry_of(kind, views, shape, arc)
    image = np.random.default_rng(0).uniform(0.5, 1, geometry.image_shape)
    b = ta.noise.gaussian(geometry.project(image), 0.01)
    try:
        result = ta.reconstruct(b, geometry, method, estimate=estimate)
    except ValueError as refusal:
        is_named = method != "auto" and method.removeprefix("fast-") in str(refusal).lower()
        assert is_named or (estimate and "estimat" in str(refusal)), refusal
    else:
        assert result.x.shape == image.shape and np.isfinite(result.x).all()


def test_a_turned_detector_loses_nothing():
    upright = balls.cone(24)
    truth, errors = balls.volume(upright), []
    for vectors in (upright.vectors, turned(upright.vectors)):
        geometry = ta.VectorBeam(vectors, 24, 24, truth.shape)
        b = ta.noise.gaussian(balls.along_vectors(geometry, balls.sized(24)), 0.02)
        errors.append(np.linalg.norm(ta.reconstruct(b, geometry, "tv").x - truth))
    assert errors[1] < 1.05 * errors[0]


@pytest.mark.parametrize("shape", [(2, 20), (2, 5, 20)])
def test_two_views_of_which_one_is_lost(shape):
    b = np.random.default_rng(0).uniform(0.5, 1, shape)
    b[1] = np.nan
    try:
        assert np.isfinite(ta.load(b, angles="0:90").sinogram).all()
    except ta.ScanError as refusal:
        assert "view" in str(refusal)
