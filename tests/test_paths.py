"""Helices, laminography, curved detectors and vectors: their matrices, and the methods on them."""

import pickle
import warnings

import balls
import numpy as np
import pytest
from helpers import assert_close, assert_sweeps_are_transposes, error
from hypothesis import given
from hypothesis import strategies as st

import twinart as ta
from twinart import testing


@st.composite
def bent_cones(draw, max_size=12):
    """On a helix, curved, or both; or else tilted."""
    cone = draw(testing.cone_beams(max_size))
    rise = draw(st.sampled_from([0, 0.3, -1, 2.6])) * cone.rows * cone.pixel_size
    can_curve = cone.detectors * cone.detector_spacing < 1.3 * cone.source_detector
    if can_curve and draw(st.booleans()):
        return cone.replace(rise=rise, curved=True)
    return cone.replace(
        rise=rise or cone.pixel_size,
        tilt=draw(st.sampled_from([0, 0, 0.5, -1.2]))
        * (cone.slices <= cone.size < cone.source_origin / cone.pixel_size),
    )


def paths(max_size=12):
    return testing.vector_beams(max_size) | bent_cones(max_size)


def vectors_of(cone, parallel=False):
    vectors = cone.vectors.copy()
    if parallel:
        vectors[:, :3] *= -1
        vectors[:, 3:] *= cone.source_origin / cone.source_detector
    return ta.VectorBeam(vectors, cone.detectors, cone.rows, cone.image_shape, cone.pixel_size, parallel)


def named(name, size=32, step=6):
    """A geometry of unit voxels, and balls for it."""
    turn, own = np.arange(0, 360, step), balls.board(size) if "tilt" in name else balls.sized(size)
    more = {"curved": "curved" in name, "slices": size}
    if "helix" in name:
        turn, more = np.arange(0, 1800, 2 * step), more | {"rows": size * 5 // 16, "rise": size / 5}
    if "tilt" in name:
        more |= {"tilt": np.pi / 6, "slices": size // 4}
    cone = balls.cone(size, turn, 12, detectors=size * 9 // 8, **more)
    return vectors_of(cone, "parallel" in name) if "vectors" in name else cone, own


@given(paths())
def test_products_are_those_of_the_matrix(geometry):
    A, rng = geometry.to_sparse(), np.random.default_rng(0)
    x, y = rng.random(geometry.image_shape), rng.random(geometry.sinogram_shape)
    for dtype, tolerance in ((np.float64, 1e-7), (np.float32, 1e-5)):
        assert_close(geometry.project(x.astype(dtype)), A @ x.ravel(), tolerance)
        assert_close(geometry.backproject(y.astype(dtype)), A.T @ y.ravel(), tolerance)
    assert np.vdot(geometry.project(x), y) == pytest.approx(np.vdot(x, geometry.backproject(y)), rel=1e-12)
    assert pickle.loads(pickle.dumps(geometry)) == geometry == geometry.replace() and A.min() >= 0


@given(paths(6), testing.relaxations())
def test_the_up_sweep_is_the_transpose_and_never_expands(geometry, relaxation):
    assert_sweeps_are_transposes(geometry, relaxation)


@given(testing.angles(4), st.floats(4, 25), st.floats(0.7, 1.3), st.floats(-3, 3), st.sampled_from([0, 9.3]))
def test_a_cones_vectors_agree_with_the_cone(angles, half_angle, pitch, shift, rise):
    more = {"center": 15.5 + shift, "center_row": 15.5 - shift, "center_slice": 13 + shift, "slices": 28, "rise": rise}
    cone = balls.cone(32, np.degrees(angles), half_angle, detector_spacing=2 * pitch, pixel_size=1, **more)
    z, y, x = np.indices(cone.image_shape) - np.reshape([13, 17, 14], (3, 1, 1, 1))
    smooth = np.exp(-(x**2 + y**2 + z**2) / 50)
    # A cone's rays take each voxel for a box, whose steps are up to 4% of this bump.
    assert error(vectors_of(cone).project(smooth), cone.project(smooth)) < 0.04


@pytest.mark.parametrize("name", ["curved helix", "tilt", "parallel tilt vectors"])
def test_threads_change_no_bit(name):
    geometry = named(name, 88, 60)[0]
    b = np.random.default_rng(0).random(geometry.sinogram_shape, np.float32)
    for method, options in (("kaczmarz", {"iterations": 1}), ("tv", {"weight": 1, "iterations": 1}), ("fbp", {})):
        with warnings.catch_warnings(action="ignore", category=ta.ConvergenceWarning):
            one, three = (
                ta.reconstruct(b, geometry, method, bounds=None, pad=False, threads=n, **options).x for n in (1, 3)
            )
        assert np.array_equal(one, three)


def leaning(vectors):
    """With a detector that is rolled and leans, and a path that wobbles."""
    from scipy.spatial.transform import Rotation

    turns = Rotation.from_rotvec(np.random.default_rng(0).uniform(-0.35, 0.35, (len(vectors), 3)))
    return np.hstack([vectors[:, :6], turns.apply(vectors[:, 6:9].copy()), turns.apply(vectors[:, 9:].copy())])


@pytest.mark.parametrize(
    "make",
    [
        lambda cone: cone.replace(curved=True, center=33.2),
        lambda cone: cone.replace(rise=-31.7, rows=24, curved=True),
        lambda cone: cone.replace(tilt=1.0),
        lambda cone: vectors_of(cone.replace(tilt=-0.6), parallel=True),
        lambda cone: vectors_of(cone).replace(vectors=leaning(cone.vectors)),
        lambda cone: vectors_of(cone).replace(
            vectors=cone.vectors * np.repeat([0.4, 0, 0.5, 0.5], 3), rows=120, detectors=120
        ),
    ],
)
def test_a_ball_of_40_voxels_is_within_3_percent_of_its_line_integrals(make):
    geometry, ball = make(balls.cone(64, np.arange(0, 720, 45) + 0.5 * np.arange(16))), [(3, -4, 2, 20, 1)]
    assert error(geometry.project(balls.voxels(geometry.image_shape, ball)), balls.along_vectors(geometry, ball)) < 0.03


@pytest.mark.parametrize("size", [64, 160])
@pytest.mark.parametrize("method", ["fbp", "fast-fbp", "fast-tv", "learned", "twin"])
def test_a_curved_fan(size, method):
    fan, b, truth = balls.curved_fan(size, 2 * size)
    found = ta.reconstruct(b, fan, method).x
    assert error(found, truth) < 0.1 and found[truth == 1].mean() == pytest.approx(1, abs=0.02)


def test_auto_on_a_curved_fan():
    fan, b, truth = balls.curved_fan(64, 120)
    assert error(ta.reconstruct(b, fan).x, truth) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("helix", 0.05), ("tilt", 0.12)])
def test_auto_on_clean_balls(name, most):
    geometry, own = named(name, 64, 3)
    assert (
        error(ta.reconstruct(balls.along_vectors(geometry, own), geometry).x, balls.voxels(geometry.image_shape, own))
        < most
    )


@pytest.mark.parametrize("name", ["curved", "curved helix", "tilt", "helix vectors", "parallel tilt vectors"])
def test_every_method_and_the_estimate(name):
    geometry, own = named(name)
    truth = balls.voxels(geometry.image_shape, own)
    b, most = ta.noise.gaussian(geometry.project(truth), 0.02), 0.3 if "tilt" in name else 0.16
    best = ta.reconstruct(b, geometry, estimate=True)
    assert error(best.x, truth) < 0.6 * most and 0.25 < best.error / error(best.x, truth) < 3
    assert ("directions unseen" in best.notes[-1]) == ("tilt" in name)
    for method in ("twin", "mutual-step", "sirt", "cgls"):
        assert error(ta.reconstruct(b, geometry, method).x, truth) < most * (
            1.7 if method in ("sirt", "cgls") else 1
        ), method


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("curved", {}),
        ("helix", {}),
        ("curved helix", {"rise": -15.0, "center": 16.8}),
        ("vectors", {}),
        ("parallel vectors", {}),
        ("tilt", {}),
        ("parallel tilt vectors", {}),
    ],
)
def test_fbp_has_the_value_of_a_ball(name, changes):
    """Laminography misses a cone of frequencies, which leaves cos(tilt) of it."""
    geometry, ball = named(name, step=2)[0].replace(**changes), [(2, -1, 0, 9, 1)]
    if "tilt" in name:
        geometry = geometry.replace(**{"shape": (32, 32, 32)} if "vectors" in name else {"slices": 32})
    b, truth = balls.along_vectors(geometry, ball), balls.voxels((32, 32, 32), ball)
    found = ta.reconstruct(b, geometry, "fbp").x
    assert found[13:19, 14:20, 15:21].mean() == pytest.approx(np.cos(np.pi / 6 * ("tilt" in name)), abs=0.015)
    assert error(found, truth) < (0.35 if "tilt" in name else 0.12)
    assert_close(ta.reconstruct(b, geometry, "fast-fbp").x, found, 1e-4)


def test_fbp_is_refused_where_there_is_no_formula():
    helix, short = named("helix vectors")[0], named("tilt")[0]
    for geometry, cause in (
        (helix, "not one view turned"),
        (short.replace(angles=short.angles[:30]), "short of a full turn"),
    ):
        with pytest.raises(ValueError, match=f"no formula for FBP.*{cause}"):
            ta.reconstruct(np.ones(geometry.sinogram_shape), geometry, "fbp")


@pytest.mark.parametrize(
    ("columns", "values", "cause"),
    [
        (slice(4, 5), np.nan, "not finite"),
        (slice(9, 12), [0, 0, 0], "parallel or zero"),
        (slice(6, 12), [1, 0, 1, -2, 0, -2], "parallel or zero"),
        (slice(0, 3), [3, 0, 1], "source is inside"),
        (slice(3, 6), [0, 500, 900], "rays all miss"),
    ],
)
def test_bad_vectors_name_their_view(columns, values, cause):
    good = named("vectors")[0]
    vectors = good.vectors.copy()
    vectors[7, columns] = values
    with pytest.raises(ValueError, match=f"view 7: .*{cause}"):
        good.replace(vectors=vectors)


def test_other_bad_arguments():
    cone = balls.cone()
    for changes, cause in (
        ({"tilt": 30}, "radians"),
        ({"tilt": 0.3, "curved": True}, "cannot be tilted"),
        ({"rise": np.inf}, "rise"),
    ):
        with pytest.raises(ValueError, match=cause):
            cone.replace(**changes)
    steep = cone.replace(rise=100.0)
    with pytest.warns(UserWarning, match="helix rises by 3.1 times"):
        ta.reconstruct(np.ones(steep.sinogram_shape), steep, "fbp")


def test_a_helixs_views_stay_where_they_are_when_some_are_taken():
    geometry = named("helix")[0]
    some = ta.Scan(np.zeros(geometry.sinogram_shape), geometry).select(views=slice(20, 70)).geometry
    assert_close(some.vectors, geometry.vectors[20:70])
    assert geometry.vectors[:, 2].mean() == pytest.approx(0, abs=1e-9) and geometry.vectors[-1, 2] > 0
