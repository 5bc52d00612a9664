"""λ, weights, bounds for each unknown and complex numbers state a problem, and every solver tends to its solution."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

import twinart as ta
from twinart import testing

SOLVERS = {
    "kaczmarz": lambda A, b, **more: ta.kaczmarz(A, b, 3000, **more),
    "column_action": lambda A, b, **more: ta.column_action(A, b, 3000, **more),
    "twin": lambda A, b, **more: ta.twin(A, b, max_iterations=3000, **more),
    "mutual_step": lambda A, b, **more: ta.mutual_step(A, b, max_iterations=3000, **more),
    "cgls": lambda A, b, **more: ta.cgls(A, b, 300, **more),
    "cgls on products": lambda A, b, **more: ta.cgls(aslinearoperator(A), b, 300, **more),
    "auto": lambda A, b, **more: ta.reconstruct(b, A, dtype="float64", **more),
    "auto on products": lambda A, b, **more: ta.reconstruct(b, aslinearoperator(A), dtype="float64", **more),
    "kaczmarz by name": lambda A, b, **more: ta.reconstruct(b, A, "kaczmarz", dtype="float64", **more),
}
BOUNDED = [name for name in SOLVERS if "cgls" not in name]


def solution(A, b, tikhonov, weights=None, bounds=None):
    scales = np.sqrt(np.ones(len(b)) if weights is None else weights)
    matrix = np.r_[scales[:, None] * A, np.sqrt(tikhonov) * np.eye(A.shape[1])]
    data = np.r_[np.where(scales > 0, scales * b, 0), np.zeros(A.shape[1])]
    if bounds is None:
        return np.linalg.lstsq(matrix, data, rcond=None)[0]
    return lsq_linear(np.r_[matrix.real, matrix.imag], np.r_[data.real, data.imag], bounds, "bvls", 1e-14).x


def problem(shape, is_complex=False):
    rng = np.random.default_rng(shape)
    A, b = (
        rng.standard_normal(own) + (1j * rng.standard_normal(own) if is_complex else 0) for own in (shape, shape[0])
    )
    weights = rng.uniform(0.2, 3, shape[0])
    weights[1] = 0
    return A, b, weights


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(9, 5), (5, 9), (20, 40)])
@pytest.mark.parametrize("name", SOLVERS)
def test_tikhonov_and_weights(name, shape, is_complex):
    A, b, weights = problem(shape, is_complex)
    b[1] = np.nan
    result = SOLVERS[name](A, b, tikhonov=2.0, data_weights=weights)
    assert_close(result.x, expected := solution(A, b, 2.0, weights), 1e-3)
    missed, data = (np.delete(np.sqrt(weights) * one, 1) for one in (b - A @ expected, b))
    assert result.tikhonov == 2 and result.residual == pytest.approx(
        np.linalg.norm(missed) / np.linalg.norm(data), 0.01
    )


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("for_each", [False, True])
@pytest.mark.parametrize("name", BOUNDED)
def test_tikhonov_within_bounds(name, for_each, is_complex):
    A, b, _ = problem((7, 10), is_complex)
    bounds = (np.tile([0, -np.inf], 5), np.linspace(0.02, 0.4, 10)) if for_each else (0, np.inf)
    x, expected = SOLVERS[name](A, b, tikhonov=1.5, bounds=bounds).x, solution(A, b, 1.5, bounds=bounds)
    assert_close(x, expected, 1e-3)
    assert x.dtype == np.float64 and not np.allclose(np.clip(solution(A, b, 1.5).real, *bounds), expected, atol=0.02)


@given(testing.systems(dtype=np.complex128), testing.relaxations(), st.sampled_from(["down", "up", "listed"]))
def test_a_complex_sweep_is_the_formula(system, omega, order):
    A, x = system.A.toarray(), np.zeros_like(system.x)
    rows = {"down": np.arange(len(A)), "up": np.arange(len(A))[::-1], "listed": np.roll(np.arange(len(A)), 2)}[order]
    for row in rows[A[rows].any(axis=1)]:
        x += omega * (system.b[row] - A[row] @ x) / np.vdot(A[row], A[row]) * A[row].conj()
    assert_close(ta.kaczmarz(system.A, system.b, 1, omega, rows if order == "listed" else order).x, x, 1e-10)


def test_complex_stacks_starts_rules_and_precision():
    A, x = problem((30, 6), True)[0], np.arange(6) * (1 - 2j)
    stack = ta.kaczmarz(np.complex64(A), np.complex64(np.c_[A @ x, 1j * A @ x]), 100)
    assert stack.x.dtype == np.complex64 and np.allclose(stack.x, np.c_[x, 1j * x], atol=1e-4)
    assert ta.cgls(A, A @ x, 1, x0=x).residual < 1e-12 and ta.sirt(A, A @ x, 300, "landweber").residual < 1e-6
    assert ta.kaczmarz(A, A @ x + 0.1, 99, stop=ta.stopping.Oracle(x)).stop_reason == "Oracle"
    assert_close(ta.cgls(aslinearoperator(A.real), A.real @ x, 20).x, x, 1e-8)
    found = ta.reconstruct(A @ x, A, estimate=True)
    assert found.x.dtype == np.complex64 and found.uncertainty.shape == (6,) and np.allclose(found.x, x, atol=1e-5)


@pytest.mark.parametrize("solve", [ta.kaczmarz, ta.twin, ta.mutual_step, ta.column_action, ta.sirt])
def test_bounds_for_each_unknown_on_a_geometry(small, solve):
    geometry, _, b = small
    A, high = geometry.to_sparse(), np.full((32, 32), 0.6)
    high[-1, -1] = 0.6001
    assert_close(solve(geometry, b, bounds=(0, high)).x.ravel(), solve(A, b.ravel(), bounds=(0, 0.6)).x, 1e-3)
    high[:, :16] = 0.1
    with warnings.catch_warnings(action="ignore", category=ta.ConvergenceWarning):
        x = solve(geometry, b, bounds=(0, high)).x
    assert x.min() >= 0 and x[:, :16].max() == 0.1 and x.max() > 0.5


def test_tikhonov_and_weights_on_a_geometry(small):
    geometry, _, b = small
    weights = np.random.default_rng(0).uniform(0.5, 2, b.shape)
    expected = solution(A := geometry.to_sparse().toarray(), b.ravel(), 30, weights.ravel()).reshape(32, 32)
    for solve in (ta.kaczmarz, ta.cgls):
        assert_close(solve(geometry, b, 300, tikhonov=30, data_weights=weights).x, expected, 1e-3)
    assert_close(ta.reconstruct(b, geometry, tikhonov=30).x.ravel(), solution(A, b.ravel(), 30), 1e-4)


def test_weights_reach_total_variation(small):
    geometry, truth, b = small
    spoilt, weights = b.copy(), np.ones(b.shape)
    spoilt[3], weights[3] = 1e3, 0
    x = ta.reconstruct(spoilt.ravel(), geometry.to_sparse(), shape=(32, 32), data_weights=weights.ravel()).x
    assert np.linalg.norm(x - truth) < 0.15 * np.linalg.norm(truth)


@pytest.mark.parametrize("shape", [(30, 6), (12, 40)])
@pytest.mark.parametrize("bounds", [None, (-0.1, 0.2)])
def test_the_extended_method_reaches_least_squares(shape, bounds):
    A, b, weights = problem(shape)
    A[-1] = A[0]
    expected = solution(A, b, 0, weights, bounds)
    x = ta.kaczmarz(A, b, 3000, data_weights=weights, bounds=bounds, extended=True).x
    assert_close((A @ x)[weights > 0] if bounds else x, (A @ expected)[weights > 0] if bounds else expected, 1e-6)
    assert not np.allclose(A @ ta.kaczmarz(A, b, 3000, bounds=bounds).x, A @ solution(A, b, 0, None, bounds), atol=0.01)


def test_a_diminishing_relaxation_reaches_least_squares_of_the_normalised_rows():
    A, b, _ = problem((30, 6))
    expected = solution(A, b, 0, 1 / np.square(A).sum(axis=1))
    assert_close(ta.kaczmarz(A, b, 20_000, "diminishing").x, expected, 0.02)
    two = ta.kaczmarz(A, b, 1, 0.25, x0=ta.kaczmarz(A, b, 1, 0.5).x).x
    assert np.array_equal(ta.kaczmarz(A, b, 2, lambda k: 0.5**k).x, two)
    assert ta.kaczmarz(A, b, 200, "diminishing", stop="gcv", extended=True).stop_reason == "GCV"


@pytest.mark.parametrize("method", ["kaczmarz", "cgls", "sirt"])
def test_a_tolerance_stops_at_the_first_such_residual(method):
    A = problem((60, 20))[0]
    b, solve = A @ np.ones(20), getattr(ta, method)
    result = solve(A, b, 5000, stop=ta.stopping.Residual(1e-4))
    assert result.stop_reason == "Residual" and result.residual <= 1e-4 < solve(A, b, result.iterations - 1).residual
    assert 1e-6 < ta.reconstruct(b, A, method, tolerance=1e-4).residual <= 1.01e-4


def test_weights_that_cancel_are_named():
    A, b, weights = problem((9, 5))
    assert np.array_equal(
        ta.kaczmarz(A, b, data_weights=weights > 0).x, ta.kaczmarz(np.delete(A, 1, 0), np.delete(b, 1)).x
    )
    with pytest.warns(UserWarning, match="only leaves out the rows of weight 0"):
        ta.kaczmarz(A, b, data_weights=weights)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda A, b: ta.kaczmarz(A, b, tikhonov=-1), "tikhonov must be"),
        (lambda A, b: ta.cgls(A, b, tikhonov="best"), "a number or 'auto'"),
        (lambda A, b: ta.cgls(A, b, data_weights=np.ones(4)), "one for each row"),
        (lambda A, b: ta.cgls(A, b, data_weights=-np.ones(9)), "cannot be negative"),
        (lambda A, b: ta.kaczmarz(A, b, bounds=(np.zeros(4), None)), r"shape \(4,\)"),
        (lambda A, b: ta.kaczmarz(A, b, bounds=(np.arange(5), 2)), "unknown 3"),
        (lambda A, b: ta.kaczmarz(A, b, bounds=(np.full(5, np.nan), 2)), "low <= high"),
        (lambda A, b: ta.kaczmarz(A, b, tikhonov=1, x0=np.ones(5)), "x0 cannot go with tikhonov"),
        (lambda A, b: ta.kaczmarz(A, 1j * b, blocks=[[k] for k in range(9)]), "complex"),
        (lambda A, b: ta.kaczmarz(A, b, 3, lambda k: k), "relaxation must lie"),
        (lambda A, b: ta.reconstruct(b, A, relaxation="diminishing"), "belongs to method='kaczmarz'"),
        (lambda A, b: ta.reconstruct(1j * b, A, shape=(1, 5)), "needs a real image"),
    ],
)
def test_what_cannot_be_stated_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(*problem((9, 5))[:2])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("kind", ["short", "scattered", "large", "large and wide", "dense", "banded"])
def test_each_kernel_is_the_formula_with_the_bits_of_a_batch(kind, index, dtype):
    rng, width = np.random.default_rng(0), {"large": 40_000, "large and wide": 66_000}.get(kind, 150)
    dense = np.zeros((40, width))
    for k, row in enumerate(dense[1:]):
        count = {"short": 1 + k % 7, "dense": width, "banded": 20 + k}.get(
            kind, 1 + k * (400 if "large" in kind else 1)
        )
        columns = np.r_[k : k + count, 140] if kind == "banded" else rng.choice(width, count, replace=False)
        row[columns] = rng.uniform(-1, 2, len(columns))
    A, b, x = scipy.sparse.csr_array(dense.astype(dtype)), rng.standard_normal((40, 5)).astype(dtype), np.zeros(width)
    A.indices, A.indptr = A.indices.astype(index), A.indptr.astype(index)
    for row in [*range(1, 40)] * 2:
        x = np.clip(x + 0.7 * (b[row, 0] - dense[row] @ x) / (dense[row] @ dense[row]) * dense[row], -0.05, 0.3)
    alone, batch = (ta.kaczmarz(A, own, 2, bounds=(-0.05, 0.3), threads=1).x for own in (b[:, 0], b))
    assert_close(alone, x, 100 * np.finfo(dtype).eps)
    assert np.array_equal(alone, batch[:, 0])
    gradient = dense.T @ b[:, 0]
    assert_close(ta.cgls(A, b[:, 0], 1).x, gradient * (gradient @ gradient) / np.sum((dense @ gradient) ** 2), 1e-5)
