"""Column action, and the test problems."""

import numpy as np
import pytest
import scipy.optimize
from helpers import assert_close, error
from hypothesis import given
from hypothesis import strategies as st

import twinart as ta
from twinart import stopping, testing


@given(testing.systems(), testing.relaxations(), st.sampled_from(["down", "up"]))
def test_sweeps_are_the_dense_formula(system, omega, order):
    """A sweep is one of successive over-relaxation on the normal equations."""
    A, x = system.A.toarray(), np.zeros(system.A.shape[1])
    normal = A.T @ A
    diagonal = np.diag(np.where(np.diag(normal) > 0, np.diag(normal), 1)) / omega
    triangle = diagonal + (np.tril(normal, -1) if order == "down" else np.triu(normal, 1))
    for _ in range(3):
        x += np.linalg.solve(triangle, A.T @ (system.b - A @ x))
    assert_close(ta.column_action(system.A, system.b, 3, omega, order=order).x, x)


@given(testing.systems(), testing.relaxations(), st.sampled_from([(0, None), (0.2, 0.5)]), st.sampled_from([0, 0.3]))
def test_bounds_damping_and_a_start(system, omega, bounds, damping):
    A, x = system.A.toarray(), system.x.copy()
    norms = np.sum(A**2, axis=0)
    for j in [*range(len(x))] * 2:
        step = omega * A[:, j] @ (system.b - A @ x) / (norms[j] + damping * norms.max()) if norms[j] else 0
        x[j] = np.clip(x[j] + step, *bounds)
    assert_close(ta.column_action(system.A, system.b, 2, omega, bounds=bounds, damping=damping, x0=system.x).x, x)


def test_it_reaches_least_squares_where_kaczmarz_does_not():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)
    best = np.linalg.lstsq(A, b, rcond=None)[0]
    assert error(ta.column_action(A, b, 200).x, best) < 1e-9 < 0.1 < error(ta.kaczmarz(A, b, 200).x, best)
    assert_close(ta.column_action(A, b, 200, bounds=(0, None)).x, scipy.optimize.nnls(A, b)[0])


@pytest.mark.parametrize("name", ["Oracle", "HeldOut", "UPRE", "GCV", "CDP", "Discrepancy", "NCP"])
def test_every_stopping_rule(name):
    geometry, truth = ta.ParallelBeam(np.linspace(0, np.pi, 60, endpoint=False), 45, 32), ta.phantoms.smooth(32)
    b, sigma = ta.noise.gaussian(clean := geometry.project(truth), 0.05), ta.noise.sigma(clean, 0.05)
    rule = getattr(stopping, name)(
        *{"Oracle": [truth], "UPRE": [sigma], "CDP": [sigma], "Discrepancy": [sigma]}.get(name, [])
    )
    found, late = (ta.column_action(geometry, b, 400, 0.1, stop) for stop in (rule, None))
    assert found.stop_reason == name and error(found.x, truth) < 0.8 * error(late.x, truth)


def test_a_stack_gives_each_member_alone(small):
    geometry, _, b = small
    stack = np.float32(np.stack([b, 2 * b[::-1], 0 * b], axis=1))
    together = ta.column_action(geometry, stack, 3, threads=2).x
    assert together.dtype == np.float32
    assert all(np.array_equal(own, ta.column_action(geometry, stack[:, k], 3).x) for k, own in enumerate(together))


@pytest.mark.parametrize("wavelength", [None, 1e-4, 3.0])
def test_seismic_times_in_even_ground_are_the_distances(wavelength):
    problem = ta.problems.seismic(12, 5, 8, wavelength, noise=0)
    starts, ends = ((np.arange(count) + 0.5) * 12 / count for count in (5, 8))
    assert_close(problem.A.sum(axis=1), np.hypot(12, starts[:, None] - ends))
    assert np.array_equal(problem.b, problem.A @ problem.x) and problem.shape == (12, 12)


def test_straight_rays_are_those_of_a_fine_sampling():
    A, _, x = ta.problems.seismic(9, 3, 4)
    along, starts, ends = (np.arange(20000) + 0.5) / 20000, *((np.arange(n) + 0.5) * 9 / n for n in (3, 4))
    times = [
        np.hypot(9, a - z) * x.reshape(9, 9)[np.int_(a + along * (z - a)), np.int_(9 * along)].mean()
        for a in starts
        for z in ends
    ]
    assert_close(A @ x, np.array(times), 1e-3)


def test_fresnel_zones_widen_with_the_wavelength_and_can_be_solved():
    counts = [ta.problems.seismic(24, wavelength=length).A.nnz for length in (None, 1.0, 4.0)]
    assert counts[0] < counts[1] < 0.6 * counts[2]
    A, b, x = problem = ta.problems.seismic(24, wavelength=1.0)
    assert error(ta.reconstruct(b, A, shape=problem.shape).x, x) < 0.1


def test_the_papers_problem(paper):
    A, b, x = problem = ta.problems.paper("shepplogan")
    assert (paper.to_sparse() != A).nnz == 0 and error(b, A @ x) == pytest.approx(8e-3, rel=0.03)
    assert np.std(b - A @ x) == pytest.approx(problem.sigma, rel=0.03)
