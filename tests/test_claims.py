"""The paper's claims, on generated systems that include rank-deficient ones and zero rows."""

import numpy as np
import pytest
import scipy.sparse
from helpers import assert_close, row_by_row
from hypothesis import assume, given
from hypothesis import strategies as st

import twinart as ta
from twinart import testing

pytestmark = pytest.mark.filterwarnings("ignore::twinart.ConvergenceWarning")


def sweep_matrix(A, omega, order):
    """G, column by column, from the solver itself."""
    return ta.kaczmarz(A, np.zeros(A.shape), 1, omega, order, x0=np.eye(A.shape[1])).x


@given(testing.systems(), testing.relaxations())
def test_a_sweep_is_a_triangular_solve(system, omega):
    live = abs(system.A).sum(axis=1) > 0
    A, b, x = system.A.toarray()[live], system.b[live], system.x[::-1]
    L = np.tril(A @ A.T, -1) + np.diag(np.diag(A @ A.T)) / omega
    assert_close(ta.kaczmarz(system.A, system.b, 1, omega, x0=x).x, x + A.T @ np.linalg.solve(L, b - A @ x))


@given(testing.matrices(), testing.relaxations())
def test_the_up_sweep_is_the_transpose(A, omega):
    assert_close(sweep_matrix(A, omega, "up"), sweep_matrix(A, omega, "down").T)


@given(testing.matrices(), testing.relaxations(), st.sampled_from(["down", "up", "symmetric", "up-down"]))
def test_a_sweep_contracts_the_row_space(A, omega, order):
    G = sweep_matrix(A, omega, order)
    assert_close(ta.analysis.iteration_matrix(A, omega, order), G)
    assert np.linalg.norm(G @ np.linalg.pinv(A.toarray(), 1e-10) @ A.toarray(), 2) < 1
    spectrum = ta.analysis.spectrum(A, omega, order)
    assert len(spectrum) == np.linalg.matrix_rank(A.toarray())
    assert np.all(abs(spectrum) < 1)


@given(testing.systems(), testing.relaxations(), st.integers(0, 99))
def test_row_scaling_changes_nothing(system, omega, seed):
    rng = np.random.default_rng(seed)
    scale = rng.choice([-1, 1], len(system.b)) * 10 ** rng.uniform(-6, 6, len(system.b))
    scaled = ta.kaczmarz(scipy.sparse.diags_array(scale) @ system.A, scale * system.b, 5, omega)
    assert_close(scaled.x, ta.kaczmarz(system.A, system.b, 5, omega).x)


@given(testing.systems(consistent=True), testing.relaxations())
def test_consistent_systems_reach_the_least_norm_solution(system, omega):
    solution = np.linalg.pinv(system.A.toarray(), 1e-10) @ system.b
    assert_close(ta.analysis.limit(system.A, system.b, omega), solution, 1e-7)
    assume(abs(ta.analysis.spectrum(system.A, omega)).max(initial=0) < 0.98)
    assert_close(ta.kaczmarz(system.A, system.b, 1200, omega, threads=1).x, solution, 1e-7)


@given(testing.systems(), testing.relaxations(), st.sampled_from([None, (0, None), (-0.3, 0.3)]))
def test_the_mutual_step_gauge_never_rises(system, omega, bounds):
    result = ta.mutual_step(system.A, system.b, omega, bounds=bounds, max_iterations=40)
    assert np.all(np.diff(result.gauge) <= 1e-9 * max(1, abs(result.x).max()))
    assert result.gauge[-1] == pytest.approx(np.linalg.norm(np.subtract(*result.twins)), abs=1e-12)


@given(testing.systems(consistent=False), testing.relaxations())
def test_the_error_splits_and_its_noise_part_is_bounded_below(system, omega):
    split = ta.analysis.error_split(system.A, system.A @ system.x, system.b, 8, omega)
    x = ta.kaczmarz(system.A, system.b, 8, omega).x
    assert_close(split.iteration_error[-1] + split.noise_error[-1], x - split.solution, 1e-7)
    assert np.all(np.linalg.norm(split.noise_error, axis=1) >= split.noise_bound * (1 - 1e-6) - 1e-12)
    assert np.all(np.diff(np.linalg.norm(split.iteration_error, axis=1)) <= 1e-9)


@given(testing.geometries())
def test_project_and_backproject_are_adjoint(geometry):
    rng = np.random.default_rng(0)
    x, y = rng.random(geometry.image_shape), rng.random(geometry.sinogram_shape)
    assert np.vdot(geometry.project(x), y) == pytest.approx(np.vdot(x, geometry.backproject(y)), rel=1e-11)


@given(
    testing.geometries(max_size=20), st.sampled_from(["down", "up"]), st.sampled_from([(-np.inf, np.inf), (0.2, 0.7)])
)
def test_geometry_and_matrix_agree(geometry, order, bounds):
    assume(geometry.detectors > 1)
    rng, A = np.random.default_rng(0), geometry.to_sparse()
    x = rng.random(geometry.image_shape)
    b = geometry.project(x)
    assert_close(b, A @ x.ravel(), 1e-7)
    rows = np.arange(A.shape[0])[:: 1 if order == "down" else -1]
    expected = row_by_row(A, b, rows, damping=0.01, bounds=bounds, clip_every=geometry.detectors)
    for dtype, tolerance in ((np.float64, 1e-6), (np.float32, 1e-3)):
        assert_close(
            ta.kaczmarz(geometry, b.astype(dtype), 1, order=order, damping=0.01, bounds=bounds).x, expected, tolerance
        )


@given(testing.systems(), st.sampled_from([(0.1, 0.5), (-np.inf, 0), (0, np.inf)]))
def test_a_matrix_is_clipped_after_each_row(system, bounds):
    assume(system.A.nnz)
    expected = row_by_row(system.A, system.b, [*range(len(system.b))] * 2, x=system.x, bounds=bounds)
    assert_close(ta.kaczmarz(system.A, system.b, 2, bounds=bounds, x0=system.x).x, expected)


@given(testing.systems(max_rows=30, max_columns=40), st.sampled_from([1, 3]))
def test_a_block_sweep_is_the_row_sweep_in_the_same_order(system, threads):
    blocks = ta.blocks.colour(system.A)
    assert all(((system.A[block] != 0).sum(axis=0) <= 1).all() for block in blocks)
    expected = ta.kaczmarz(system.A, system.b, 2, order=np.concatenate(blocks)).x
    assert np.array_equal(ta.kaczmarz(system.A, system.b, 2, blocks="auto", threads=threads).x, expected)
