"""SIRT's kinds, CGLS, held-out data, and what matrices and linear operators get."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from helpers import assert_close, error
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import twinart as ta
from twinart import testing

KINDS = ["landweber", "cimmino", "cav", "drop", "sart"]


def dense_gains(A, kind):
    counts, squares, (m, n) = (A != 0).sum(axis=0), A**2, A.shape
    divisors = {
        "landweber": (np.ones(m), np.ones(n)),
        "cimmino": (m * squares.sum(axis=1), np.ones(n)),
        "cav": (squares @ counts, np.ones(n)),
        "drop": (squares.sum(axis=1), counts),
        "sart": (abs(A).sum(axis=1), abs(A).sum(axis=0)),
    }[kind]
    return [np.linalg.pinv(np.diag(own)) for own in divisors]


@given(testing.systems(), st.sampled_from(KINDS), st.sampled_from([None, 0.3, 1.9]))
def test_sirt_is_its_formula(system, kind, share):
    A = system.A.toarray()
    M, D = dense_gains(A, kind)
    radius = max(abs(np.linalg.eigvals(D @ A.T @ M @ A))) or 1
    step, x = share / radius if share else 1 if kind == "sart" else 1.5 / radius, np.zeros(A.shape[1])
    for _ in range(4):
        x = np.clip(x + step * D @ A.T @ M @ (system.b - A @ x), -1, 2)
    assert_close(ta.sirt(system.A, system.b, 4, kind, relaxation=share and step, bounds=(-1, 2)).x, x, 1e-6)
    if A.any():
        with pytest.raises(ValueError, match="relaxation must be below"):
            ta.sirt(system.A, system.b, 4, kind, relaxation=2.1 / radius)


@given(testing.systems(), st.integers(1, 3))
def test_cgls_is_least_in_its_krylov_space_and_ends_at_least_squares(system, count):
    A = system.A.toarray()
    space = np.transpose([np.linalg.matrix_power(A.T @ A / 100, k) @ A.T @ system.b for k in range(count)])
    expected = space @ np.linalg.lstsq(A @ space, system.b, rcond=1e-11)[0]
    assert_close(A @ ta.cgls(system.A, system.b, count).x, A @ expected, 1e-6)
    assert_close(ta.cgls(system.A, system.b, 200).x, np.linalg.pinv(A, rcond=1e-12) @ system.b, 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_geometry_is_its_matrix(small, kind):
    geometry, _, b = small
    assert_close(ta.sirt(geometry, b, 3, kind).x, ta.sirt(geometry.to_sparse(), b.ravel(), 3, kind).x, 1e-7)


@pytest.mark.parametrize("solve", [ta.sirt, ta.cgls])
@pytest.mark.parametrize("name", ["GCV", "UPRE", "CDP", "Discrepancy", "NCP", "HeldOut"])
def test_every_rule_stops_them(small, solve, name):
    geometry, truth, _ = small
    clean = geometry.project(truth)
    b, sigma = ta.noise.gaussian(clean, 0.06), ta.noise.sigma(clean, 0.06)
    rule = getattr(ta.stopping, name)(*[sigma] * (name in ("UPRE", "CDP", "Discrepancy")))
    found, best = (solve(geometry, b, 2000, stop=own) for own in (rule, ta.stopping.Oracle(truth)))
    assert found.stop_reason == name and error(found.x, truth) < 1.6 * error(best.x, truth)
    stack = solve(geometry, np.stack([clean + (b - clean) / 2, b], axis=1), 2000, stop=rule)
    assert_close(stack.x[1], found.x)


@pytest.mark.parametrize("level", [0.008, 0.04])
def test_held_out_views_stop_shuffled_sweeps(paper, level):
    truth = ta.phantoms.threephases(128)
    b = np.float32(ta.noise.gaussian(paper.project(truth), level))
    found, best = (
        ta.kaczmarz(paper, b, 99, order="shuffle", stop=rule).x
        for rule in (ta.stopping.HeldOut(slack=2), ta.stopping.Oracle(truth, slack=2))
    )
    assert error(found, truth) < 1.1 * error(best, truth)


def test_held_out_rows_follow_any_order(small):
    geometry, truth, b = small
    A, few = geometry.to_sparse(), geometry.replace(angles=geometry.angles[::4])
    for system, data, way in (
        (A, b.ravel(), {"order": np.random.default_rng(0).permutation(b.size)}),
        (A, b.ravel(), {"blocks": ta.blocks.part(geometry)}),
        (few, ta.noise.gaussian(b[::4], 0.2), {}),
    ):
        assert ta.kaczmarz(system, data, 300, damping=0.1, stop=ta.stopping.HeldOut(), **way).stop_reason == "HeldOut"
    with pytest.raises(ValueError, match="too few"):
        ta.cgls(np.eye(3), truth[0, :3] + 1, stop=ta.stopping.HeldOut())


class Bare:
    """What PyLops offers, without being a SciPy operator."""

    def __init__(self, A):
        self.shape, self.dtype, self.matvec, self.rmatvec = A.shape, A.dtype, A.dot, A.T.dot


@pytest.mark.parametrize("wrap", [aslinearoperator, Bare])
def test_a_linear_operator_serves_for_products(small, wrap):
    geometry, truth, b = small
    A, b = geometry.to_sparse(), b.ravel()
    for solve in (lambda A: ta.cgls(A, b, 5), lambda A: ta.sirt(A, b, 5, "landweber"), lambda A: ta.sirt(A, b, 5)):
        assert_close(solve(wrap(A)).x, solve(A).x, 1e-3)
    found = ta.reconstruct(b, wrap(A), shape=(32, 32), estimate=True)
    assert (found.method, found.x.shape) == ("least-squares", (32, 32)) and error(found.x, truth) < 0.2
    assert ta.reconstruct(b, wrap(A), "cgls").stop_reason == "HeldOut"
    for refused in (
        lambda A: ta.kaczmarz(A, b),
        lambda A: ta.sirt(A, b, kind="cav"),
        lambda A: ta.reconstruct(b, A, "tv", shape=(32, 32)),
    ):
        with pytest.raises(TypeError, match="needs the rows"):
            refused(wrap(A))
    with pytest.raises(TypeError, match="adjoint"):
        ta.cgls(LinearOperator(A.shape, A.dot, dtype=float), b)


def test_tv_on_a_matrix_is_tv_on_its_geometry(small):
    geometry, truth, b = small
    A = geometry.to_sparse()
    for scale in (1, 1e-3):
        found = ta.reconstruct(b.ravel(), scale * A, "tv", weight=scale * 1.5, shape=(32, 32)).x * scale
        assert error(found, ta.reconstruct(b, geometry, "tv", weight=1.5, pad=False).x) < 0.015
    plain, shaped = ta.reconstruct(b.ravel(), A), ta.reconstruct(np.stack([b.ravel()] * 2, 1), A, shape=(32, 32))
    assert (plain.method, shaped.method, shaped.x.shape) == ("mutual-step", "tv", (2, 32, 32))
    assert error(shaped.x[1], truth) < 0.8 * error(plain.x, truth)
    with pytest.raises(ValueError, match="1024 columns"):
        ta.reconstruct(b.ravel(), A, shape=(30, 30))


def test_one_wild_row_does_not_flatten_a_matrix_image():
    truth = np.pad(np.ones((2, 4, 5)), [(1, 2), (1, 3), (1, 3)])
    for seed in range(24):
        rng = np.random.default_rng(seed)
        A = scipy.sparse.csr_array(rng.standard_normal((200, truth.size)) * (rng.random((200, truth.size)) < 0.1))
        found = ta.reconstruct(ta.noise.gaussian(A @ truth.ravel(), 0.02), A, shape=truth.shape)
        assert error(found.x.ravel(), truth.ravel()) < 0.1, seed


@pytest.mark.parametrize("shape", [(12, 30), (5, 8, 9)])
def test_any_matrix_and_any_grid(cli, shape):
    truth = np.zeros(shape)
    truth[tuple(slice(1, 2 * count // 3) for count in shape)] = 1
    A = scipy.sparse.random(
        200, truth.size, 0.1, "csr", random_state=0, data_rvs=np.random.default_rng(0).standard_normal
    )
    b = ta.noise.gaussian(A @ truth.ravel(order="F"), 0.02)
    scipy.io.savemat("a.mat", {"A": A, "b": b})
    cli("reconstruct", "a.mat", "--shape", ",".join(map(str, shape)), "-o", "x.tif", "--report", "x.html")
    assert tifffile.imread("x.tif").shape == shape and error(tifffile.imread("x.tif"), truth) < 0.1
